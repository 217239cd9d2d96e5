"""`evaluate` and `Results`, from Python."""

import json
import math
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import jicd
from jicd import JicdError, Results
from jicd.evaluation.measurements import Measured, Measurements, Result


def mae(decoded, reference):
    return np.abs(decoded.astype(float) - reference).mean()


@pytest.fixture
def pictures(clean):
    return {"a": clean[:48, 40:104], "grey": clean[60:108, 40:104, 1]}


@pytest.fixture
def results(pictures):
    codecs = {"Ours $1_2$": "webp", "λ=0.1": "jpeg"}
    quality = {"Ours $1_2$": np.arange(2, 8, 2), "λ=0.1": [2, 4, 6]}
    metrics = {"psnr": "psnr", "mae": mae}
    return jicd.evaluate(pictures, "awgn:3", codecs, quality=quality, metrics=metrics)


def test_each_row_is_of_the_pictures_that_are_saved(pictures, tmp_path, psnr):
    options = {"quality": [3, 6], "metrics": ["psnr", mae], "seed": 2, "cache": tmp_path / "cache"}
    for place in ("first", "from the cache"):
        saved = tmp_path / place
        table = jicd.evaluate(
            pictures, "awgn:9", ["jpeg"], save_pictures=saved, **options
        ).to_pandas()
        assert list(table) == ["codec", "point", "picture", "bpp", "psnr", "mae"]
        assert len(table) == 4
        for row in table.itertuples():
            clean, point = pictures[row.picture], row.point.replace(" ", "-")
            decoded = jicd.read_image(saved / f"decoded/jpeg/{point}/{row.picture}.png")
            assert (row.psnr, row.mae) == pytest.approx((psnr(clean, decoded), mae(decoded, clean)))
            noisy = jicd.add_noise(clean, "awgn:9", seed=2, name=row.picture)
            assert np.array_equal(jicd.read_image(saved / f"noisy/{row.picture}.png"), noisy)
    paired = jicd.evaluate(saved, "paired", ["jpeg"], **options).to_pandas()
    assert list(paired.psnr) == list(table.psnr)
    with pytest.raises(JicdError, match="exists already"):
        jicd.evaluate(pictures, "awgn:5", ["jpeg"], save_pictures=saved)


def test_pairs_may_be_arrays(clean, noisy, psnr):
    data = {"clean": {"x": clean}, "noisy": {"x": noisy}}
    assert jicd.evaluate(data, "paired", ["png"]).curve("png")[1] == [
        pytest.approx(psnr(clean, noisy))
    ]


def test_an_error_is_better_when_lower_even_where_it_rises_with_the_rate(pictures):
    metrics = {"mae": mae, "gain": lambda *pair: -mae(*pair)}
    found = jicd.evaluate(pictures, "awgn:30", ["jpeg"], quality=[3, 5, 7, 9], metrics=metrics)
    assert found.curve("jpeg", "mae")[1][0] < found.curve("jpeg", "mae")[1][-1]
    directions = [metric.lower_is_better for metric in found._measurements.metrics.values()]
    assert directions == [True, False]


def test_the_bd_rate_is_that_of_the_mean_curves(results):
    table = results.to_pandas().groupby(["codec", "point"])[["bpp", "mae"]].mean()
    curves = ((table.loc[name].bpp, table.loc[name].mae) for name in ("λ=0.1", "Ours $1_2$"))
    assert results.bd_rate("Ours $1_2$", "λ=0.1", "mae") == pytest.approx(jicd.bd_rate(*curves))
    with pytest.raises(JicdError, match="name the anchor"):
        results.bd_rate("λ=0.1")
    with pytest.raises(JicdError, match="Did you mean 'mae'"):
        results.bd_rate("Ours $1_2$", "λ=0.1", "mea e")


def test_results_load_again_from_their_folder(results, tmp_path, undrawn):
    results.save(tmp_path / "out")
    again = Results.load(tmp_path / "out")
    assert again.to_pandas().equals(results.to_pandas())
    assert again.to_latex("λ=0.1") == results.to_latex("λ=0.1")
    assert repr(again) == repr(results)
    with pytest.raises(JicdError, match="exists already"):
        results.save(tmp_path / "out")

    (tmp_path / "out/pictures.csv").unlink()
    means = Results.load(tmp_path / "out")
    assert means.to_latex("λ=0.1") == results.to_latex("λ=0.1")
    with pytest.raises(JicdError, match="only means"):
        means.bd_rate_interval("Ours $1_2$", "λ=0.1")


def test_a_folder_gives_its_last_run_and_refuses_damage(evaluate):
    evaluate("--codec", "jpeg", "png", "--quality", "3")
    evaluate("--codec", "webp", "png", "--quality", "3", "--force")
    assert Results.load("out").codecs == ["webp", "png"]
    rows = Path("out/pictures.csv").read_text().splitlines()
    Path("out/pictures.csv").write_text("\n".join(rows[:-1]))
    with pytest.raises(JicdError, match=r"png\.json: it is damaged, or does not fit"):
        Results.load("out")


def test_a_folder_of_release_1_loads(evaluate):
    evaluate("--codec", "jpeg", "webp", "--quality", "3,5", noise="none")
    expected = Results.load("out").bd_rate("webp", "jpeg")
    for path in Path("out").glob("*.json"):
        content = json.loads(path.read_text())
        content["run"] = {
            k: content["run"][k] for k in ("jicd", "noise", "seed", "keep", "pictures")
        }
        path.write_text(json.dumps(content))
    assert Results.load("out").bd_rate("webp", "jpeg") == expected


def test_names_are_text_in_latex_plots_and_notebooks(results):
    rate = results.bd_rate("Ours $1_2$", "λ=0.1")
    assert rf"Ours \$1\_2\$ & $-${-rate:.1f}\% & " in results.to_latex("λ=0.1")
    assert "<td>Ours $1_2$</td>" in results._repr_html_()
    figure = results.plot("mae", xlim=(0, 2), ylim=(1, 9), title=r"costs $\x$ or $_$ " * 9)
    (axes,) = figure.axes
    assert (axes.get_xlim(), axes.get_ylim(), axes.get_xscale()) == ((0, 2), (1, 9), "linear")
    assert list(axes.lines[0].get_ydata()) == results.curve("Ours $1_2$", "mae")[1]
    assert figure._repr_png_().startswith(b"\x89PNG")


def shifted(factors):
    """Each picture's curve is the anchor's at its own factor of the rate."""

    def curve(name, factors):
        rows = (
            {f"p{n}": {"bpp": rate * f, "psnr-rgb": db} for n, f in enumerate(factors)}
            for rate, db in ((1, 30), (2, 33), (4, 36))
        )
        return Result(name, name, [Measured.over("", row) for row in rows])

    curves = curve("anchor", [1] * len(factors)), curve("test", factors)
    return Results(Measurements("", curves, "anchor", pictures=list(curves[0].points[0].pictures)))


def test_each_picture_has_its_own_bd_rate():
    assert shifted([0.5, 0.9]).bd_rate_by_picture("test") == pytest.approx({"p0": -50, "p1": -10})


def test_the_interval_is_that_of_a_mean():
    factors = np.linspace(0.5, 0.9, 30)
    half = 100 * 1.96 * factors.std() / math.sqrt(30)
    found = shifted(factors).bd_rate_interval("test", resamples=400)
    assert found == pytest.approx((-30 - half, -30 + half), abs=0.15 * half)
    with pytest.raises(JicdError, match="two pictures"):
        shifted([0.5]).bd_rate_interval("test")


def test_ms_ssim_in_decibels_is_that_of_the_mean(clean):
    picture = np.tile(clean[..., 1], (2, 2))[:168, :168]
    found = jicd.evaluate({"a": picture, "b": picture // 4}, "none", ["jpeg"], quality=3)
    (linear,), (decibels,) = (found.curve("jpeg", m)[1] for m in ("ms-ssim", "ms-ssim-db"))
    assert decibels == pytest.approx(-10 * math.log10(1 - linear))


def test_a_published_curve_is_an_anchor_and_is_never_written_over(evaluate):
    ours = evaluate("--codec", "webp", "--quality", "2,4,6", out="first").curves["webp"]["results"]
    rows = (f"{2 * bpp},{db}\n" for bpp, db in zip(ours["bpp"], ours["psnr-rgb"], strict=True))
    Path("out").mkdir()
    Path("out/a+b.csv").write_text(text := f"bpp,PSNR\n{''.join(rows)}")
    done = evaluate("--codec", "webp", "--quality", "2,4,6", "--anchor", "out/a+b.csv", crops=1)
    assert "a+b was not measured here" in done.err
    assert "a+b (published) has no SSIM" in done.err
    assert Path("out/a+b.csv").read_text() == text
    assert Results.load("out").bd_rate("webp") == pytest.approx(-50)
    Path("kbps.csv").write_text(text.replace("bpp", "kbps"))
    assert "in kbps" in evaluate("--codec", "webp", "theirs=kbps.csv", out="other").err


def test_a_curve_may_be_given_as_numbers(pictures):
    found = jicd.evaluate(pictures, "none", {"png": "png", "theirs": ([2, 1], np.array([35, 30]))})
    assert found.curve("theirs") == ([1, 2], [30, 35])


def test_the_plot_command_draws_folders_and_files(evaluate, cli):
    evaluate("--codec", "jpeg", "--quality", "2,4")
    Path("vtm.csv").write_text("bpp,psnr\n0.1,28\n1.5,37\n")
    assert cli("plot", "out", "vtm.csv", "-o", "a.svg", "--xlim", "0.1,", "--linear").status == 0
    texts = {element.text for element in ElementTree.parse("a.svg").iter()}
    assert {"jpeg", "vtm (published)"} <= texts
    assert Path("a.svg").read_text().count("\n") < 10
    assert cli("plot", "vtm.csv", "out/jpeg.json", "-o", "a.pdf").status == 0
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert "Write it like" in cli("plot", "out", "-o", "b.pdf", "--ylim", "30").err
    assert "above 0" in cli("plot", "out", "-o", "b.pdf", "--xlim", "0,1", "--log").err


def test_tables_are_made_again_from_the_curves_alone(cli, folder, undrawn):
    Path("x.yaml").write_text(
        "data: pictures\ncodec: webp\nanchor: jpeg\nnoise: [none, awgn:3]\n"
        "quality: [2, 4, 6]\ncrops: 0\nmetric: [psnr, mse]"
    )
    assert cli("tables", "x.yaml", "-o", "run").status == 0
    for path in Path("run").glob("1-*/*.json"):
        Path("kept", path.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, Path("kept", path.parent.name))
    shutil.rmtree(folder)
    assert cli("tables", "x.yaml", "--curves", "kept", "-o", "again").status == 0
    assert Path("again/tables.md").read_bytes() == Path("run/tables.md").read_bytes()
    assert len(list(Path("again").glob("*.svg"))) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": [np.zeros((8, 8), np.uint8)]}, "a mapping of names to arrays, not list"),
        ({"data": {"x": np.zeros((8, 8))}}, "pictures/x: pixels must be uint8 or uint16"),
        ({"data": {"x": Image.new("L", (8, 8))}}, "pictures/x: pixels must be a NumPy array"),
        ({"noise": lambda x, rng: np.random.default_rng().permutation(x)}, "does not draw from"),
        ({"codecs": {"x": 3}}, "int is no codec or restorer"),
        ({"codecs": {"x": []}}, "x: its list is empty"),
        ({"metrics": ["pnsr"]}, "Did you mean 'psnr'"),
        ({"metrics": {"bpp": mae}}, "cannot be a metric's label"),
        ({"quality": {"jpge": [1]}}, "Did you mean 'jpeg'"),
        ({"data": {"../x": np.zeros((8, 8), np.uint8)}, "save_pictures": "a"}, "cannot be saved"),
    ],
)
def test_mistakes_are_named(pictures, cli, options, message):
    with pytest.raises(JicdError, match=message):
        jicd.evaluate(**{"data": pictures, "noise": "none", "codecs": ["jpeg"]} | options)


def test_printing_says_why_a_bd_rate_is_missing(pictures):
    quality = {"jpeg": [4], "webp": [2, 4]}
    results = jicd.evaluate(pictures, "none", ["jpeg", "webp"], quality=quality, anchor="webp")
    assert "jpeg has 1. A model of one rate is one point" in str(results)
    with pytest.raises(JicdError, match=r"Its other 2 .* spends its bits on noise"):
        jicd.bd_rate(([1, 2], [30, 33]), ([1, 2, 3], [32, 31, 30]), lower_is_better=False)
