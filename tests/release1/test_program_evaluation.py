"""`jicd eval`, `bdrate` and `tables`, as release 1's docs/evaluation.md has them."""

import csv
import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from PIL import Image
from skimage.metrics import structural_similarity

import jicd

CONFIGS = Path(__file__).parents[1] / "golden" / "release1" / "configs"


@pytest.fixture
def curves(run):
    """The curves of `jicd eval OPTIONS`, by name."""
    line = "eval -o out --force --crops 0 --json"
    return lambda options, *more: run(f"{line} {options}", *more).json["curves"]


@pytest.fixture
def ffdnet(tmp_path, monkeypatch):
    """JICD_WEIGHTS, with networks in FFDNet's form that give their input back."""
    (folder := tmp_path / "ffdnet").mkdir()
    monkeypatch.setenv("JICD_WEIGHTS", str(folder))

    def identity(channels):
        state = {}
        for index, inputs in ((0, 4 * channels + 1), (2, 4 * channels)):
            weight = torch.nn.init.dirac_(torch.empty(4 * channels, inputs, 3, 3))
            state |= {f"model.{index}.weight": weight}
            state |= {f"model.{index}.bias": torch.zeros(4 * channels)}
        return state

    torch.save(identity(3), folder / "ffdnet_color_clip.pth")
    safetensors.torch.save_file(identity(1), folder / "ffdnet_clip_gray.safetensors")


def test_eval_writes_its_folder(run, ffdnet):
    options = "--data pictures --only '[01].*' --noise awgn:25 --seed 1 --jobs 1 --device cpu"
    options += " --codec compact avif+ffdnet ffdnet --anchor ffdnet+avif --cache kept --crops 1"
    run(f"eval -o out {options} --quality 2,5 --quality avif=1,2.5,4 --set ffdnet.sigma=15")
    written = {"report.html", "pictures.csv", "bd-rate.csv", "ffdnet+avif.json"}
    written |= {f"{plot}.{kind}" for plot in ("psnr", "ssim", "ms-ssim") for kind in ("svg", "png")}
    assert written <= {path.name for path in Path("out").iterdir()}
    assert any(Path("kept").iterdir())

    compact, avif, alone = (
        json.loads(Path(f"out/{name}.json").read_text())["results"]
        for name in ("compact", "avif+ffdnet", "ffdnet")
    )
    assert compact.keys() >= {"ssim-rgb", "max-error", "encoding_time", "decoding_time"}
    assert (len(compact["bpp"]), len(avif["bpp"]), alone["bpp"]) == (2, 3, [None])
    assert compact["ms-ssim-rgb"] == [None, None]
    assert alone["psnr-rgb"] == pytest.approx([20.6], abs=0.6)
    assert compact["psnr-rgb"][1] > compact["psnr-rgb"][0] > 24
    rows = list(csv.DictReader(Path("out/pictures.csv").read_text().splitlines()))
    assert {row["picture"] for row in rows} == {"0.png", "1.png"}
    assert len(rows) == 2 * (2 + 3 + 1 + 3)


def test_paired_pictures_are_measured_by_the_documented_metrics(curves, photo, night, decibels):
    for name, pixels in {"clean": photo, "noisy": night}.items():
        Path("pairs", name).mkdir(parents=True)
        Image.fromarray(pixels).save(f"pairs/{name}/a.png")
    found = curves("--data pairs --noise paired --codec yu --bpp 0.5")["yu"]
    decoded = jicd.decode(jicd.encode(night, "yu", bpp=0.5))
    window = {"gaussian_weights": True, "use_sample_covariance": False}
    ssim = structural_similarity(photo, decoded, data_range=255, channel_axis=2, **window)
    assert found["bpp"] == pytest.approx([0.5], rel=0.03)
    assert found["psnr-rgb"] == pytest.approx([decibels(decoded, photo)])
    assert found["ssim-rgb"] == pytest.approx([ssim], abs=1e-5)
    assert found["max-error"] == [np.abs(decoded.astype(int) - photo).max()]


def test_the_standard_codecs_take_their_settings(curves):
    names = ["avif", "jpeg", "jpeg2000", "jxl", "webp"]
    settings = "--set avif.speed=8 --set avif.subsampling=4:2:0 --set jxl.effort=3"
    found = curves(f"--data one --noise none --quality 2,7 {settings} --codec", *names)
    for name in names:
        assert found[name]["bpp"][0] < found[name]["bpp"][1], name
        assert found[name]["psnr-rgb"][0] < found[name]["psnr-rgb"][1], name


def test_second_layers_and_lossless_modes(curves):
    options = "--data one --noise awgn:10"
    lossless = ["png", "jxl", "webp", "jpeg2000"]
    found = curves(f"{options} --keep exact --max-error 0,2 --codec spiht", *lossless)
    assert sorted(found["spiht"]["max-error"]) == [0, 2]
    assert all(found[name]["max-error"] == [0] for name in lossless)
    assert found["png"]["psnr-rgb"] == [None]

    noisy = curves(f"{options} --keep noisy --noise-bpp 1,2 --codec compact")["compact"]
    assert np.subtract(noisy["bpp"], noisy["base-bpp"]) == pytest.approx([1, 2], rel=0.05)


def test_restorers_labels_and_checkpoints(curves, photo, weights):
    Path("scenes").mkdir()
    Image.fromarray(photo[:48, :48, 1].astype(np.uint16) * 16).save("scenes/a.png")
    Path("ladder").mkdir()
    shutil.copy(weights / "paper.safetensors", "ladder")
    restored = ["forward+bpe", "bpe+shearlet", "stein+bpe", "bpe+packet", "cnes"]
    others = ["bpe", "bpe+tv-durand", "bpe+tv-weiss", "bpe+stamm", "best=stein", "paper"]
    options = "--data scenes --noise satellite:62 --depth 12 --bpp 4 --checkpoint paper=ladder"
    options += " --set best.oracle=true --set forward.threshold=3 --set shearlet.op=62"
    options += " --set tv-durand.iterations=5 --set tv-weiss.iterations=5 --set stamm.seed=1"
    found = curves(f"{options} --codec", *restored, *others)
    psnr = {name: curve["psnr-rgb"][0] for name, curve in found.items()}
    assert len(set(psnr.values())) >= len(restored + others) - 1  # `cnes` is `bpe+packet`.
    assert all(psnr[name] > psnr["bpe"] + 3 for name in [*restored, "best"])
    assert "(oracle)" in json.loads(Path("out/best.json").read_text())["name"]


def test_restorers_that_need_more_say_what(run, monkeypatch):
    monkeypatch.delenv("JICD_WEIGHTS", raising=False)
    line = "eval --data one --noise awgn:25 -o out --crops 0 --codec"
    assert "JICD_WEIGHTS" in run(f"{line} ffdnet", status=1).err
    if importlib.util.find_spec("bm3d") is None:
        assert "pip install" in run(f"{line} bm3d", status=1).err


@pytest.mark.parametrize("method", ["pchip", "akima", "cubic"])
def test_half_the_rate_is_minus_fifty_percent(run, method):
    results = {"bpp": [0.2, 0.4, 0.8, 1.6], "psnr-rgb": [28, 31, 34, 37]}
    results |= {"ssim-rgb": [0.6, 0.7, 0.8, 0.9]}
    Path("a.json").write_text(json.dumps({"name": "anchor", "results": results}))
    Path("b.csv").write_text("bpp,psnr,ssim\n0.1,28,0.6\n0.2,31,0.7\n0.4,34,0.8\n0.8,37,0.9\n")
    assert "-50.00%" in run(f"bdrate a.json b.csv --method {method}").out
    found = run(f"bdrate a.json b.csv --method {method} --metric ssim --json").json
    assert (found["bd_rate"], found["bd_quality"]) == pytest.approx((-50, 0.1))


def test_tables_run_a_file_of_experiments(run, monkeypatch):
    monkeypatch.setenv("JICD_DATA", str(Path.cwd()))
    Path("tables.yaml").write_text(
        "data: [$JICD_DATA/pictures]\ncodec: bpe\nanchor: spiht\ncrops: 0\nseed: 1\n"
        "experiments:\n"
        "  - {title: Clean, noise: none, metric: [psnr, ssim], quality: {bpe: [3, 4, 5, 6]}}\n"
    )
    options = "--only 0.png --set spiht.arithmetic=true --device cpu --cache kept --jobs 1 --json"
    rows = run(f"tables tables.yaml -o out {options}").json["rows"]
    assert [(row["codec"], row["data"]) for row in rows] == [("bpe", "pictures")] * 2
    assert all(row["bd_rate"] > 0 for row in rows)
    written = {path.name for path in Path("out").iterdir()}
    assert written >= {"tables.md", "tables.csv", "report.html"}


@pytest.mark.parametrize("name", sorted(path.name for path in CONFIGS.glob("eval-*.yaml")))
def test_each_config_is_accepted_up_to_its_pictures(run, name, ffdnet, weights, monkeypatch):
    """Whole runs take minutes, so the one error must be that the pictures are missing."""
    monkeypatch.setenv("JICD_DATA", "absent")
    more = []
    if name == "eval-paper-sigma.yaml":
        more = [
            f"--checkpoint={each}={weights / each}.safetensors" for each in ("paper", "cheng2020")
        ]
    assert "absent" in run("tables -o out", CONFIGS / name, *more, status=1).err
    assert (CONFIGS.parents[3] / "configs" / name).is_file()
