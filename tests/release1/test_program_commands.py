"""Release 1's command line, but for `eval` and `train`: docs/cli.md, pictures.md and coset.md."""

import json
import re
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import jicd
import jicd.cli

WRITES = "--output -o --force -f"
WORKERS = "--device --cache --jobs -j --dask --json"
FLAGS = {
    "": "--version --install-completion --show-completion --help -h",
    "encode": f"{WRITES} --codec --quality --bpp --keep --noise-bpp --max-error --checkpoint "
    "--set --strip-metadata --device",
    "decode": f"{WRITES} --layer --format --checkpoint --device",
    "strip": WRITES,
    "info": "--json",
    "verify": "--checkpoint --device --json",
    "noise": f"{WRITES} --noise --seed",
    "demo": WRITES,
    "eval": f"{WRITES} {WORKERS} --data --noise --codec --anchor --keep --quality --bpp "
    "--noise-bpp --max-error --checkpoint --set --only --seed --depth --crops",
    "bdrate": "--metric --method --json",
    "tables": f"{WRITES} {WORKERS} --data --codec --anchor --checkpoint --set --only",
    "export": f"{WRITES} --name",
    "burst capture": f"{WRITES} --blurs --noise-variance --seed",
    "burst encode": f"{WRITES} --bpp --first --jpeg-quality --allocation --blurs",
    "burst decode": f"{WRITES} --blurs",
    "burst eval": f"{WRITES} --data --codec --anchor --blurs --seed --json",
}


@pytest.mark.parametrize("command", FLAGS)
def test_help_lists_every_flag(run, command):
    listed = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", run(f"{command} --help").out)
    assert set(FLAGS[command].split()) <= set(listed)


def test_the_console_script_is_main_and_knows_its_version(run):
    (script,) = metadata.entry_points(group="console_scripts", name="jicd")
    assert script.load() is jicd.cli.main
    assert re.match(r"jicd \d+\.\d+", run("--version").out)


def test_one_picture(run, photo, night, decibels):
    run("encode night.png -o night.jicd --keep noisy --quality 4.5 --noise-bpp 3 --device cpu")
    info = run("info night.jicd --json").json
    facts = [info[key] for key in ("codec", "width", "height", "channels", "quality", "bytes")]
    assert facts == ["compact", 80, 64, 3, 4.5, Path("night.jicd").stat().st_size]
    assert info["layers"]["noisy"]["bpp"] == pytest.approx(3, rel=0.03)
    assert info["model"] in run("info night.jicd").out

    run("decode night.jicd -o clean.png --layer denoised --device cpu")
    run("decode night.jicd -o grainy.png")
    clean = jicd.read_image("clean.png")
    assert decibels(clean, photo) > decibels(night, photo) + 5
    assert decibels(jicd.read_image("grainy.png"), night) > decibels(clean, night) + 1

    run("strip night.jicd -o small.jicd")
    assert np.array_equal(jicd.decode(Path("small.jicd").read_bytes()), clean)
    verdicts = run("verify night.jicd small.jicd --json --device cpu").json
    assert [each["layers"] for each in verdicts] == [["denoised", "noisy"], ["denoised"]]


def test_a_codec_takes_settings_a_rate_or_a_checkpoint(run, night, weights):
    run("encode night.png -o yu.jicd --codec yu --bpp 1 --set threshold=hard --set sigma=20")
    same = jicd.encode(night, "yu", bpp=1, settings={"threshold": "hard", "sigma": 20})
    assert np.array_equal(jicd.decode(Path("yu.jicd").read_bytes()), jicd.decode(same))

    checkpoint = "--checkpoint", weights / "paper.safetensors"
    run("encode night.png -o x.jicd --codec paper --keep noisy", *checkpoint)
    run("decode x.jicd -o out.png", *checkpoint)
    assert jicd.read_image("out.png").shape == night.shape
    assert run("verify x.jicd --json", *checkpoint).json[0]["ok"]


def test_many_pictures_are_mirrored_and_a_bad_one_stops_nothing(run, photo):
    Path("shots/deep").mkdir(parents=True)
    for name in ("a.png", "a.tif", "deep/b.bmp", ".hidden.png"):
        Image.fromarray(photo).save(f"shots/{name}")
    Path("shots/bad.png").write_bytes(b"")
    assert "bad.png" in run("encode shots -o archive --codec spiht --max-error 1", status=1).err
    run("decode archive -o previews --layer denoised --format jpg")
    run("strip archive -o small/")
    for folder, suffix in {"archive": "jicd", "previews": "jpg", "small": "jicd"}.items():
        found = {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*")}
        assert found == {f"{name}.{suffix}" for name in ("a.png", "a.tif", "deep/b")}
    assert [each["ok"] for each in run("verify archive --json").json] == [True] * 3
    assert run("info archive/a.png.jicd --json").json["details"]["max_error"] == 1


def test_failures_have_their_statuses_and_overwrite_nothing(run):
    Path("x.jicd").write_bytes(b"mine")
    assert len(run("encode night.png -o x.jicd --codec spiht", status=1).err.splitlines()) == 1
    assert Path("x.jicd").read_bytes() == b"mine"
    run("info x.jicd", status=1)
    run("encode night.png -o x.jicd --no-such-option", status=2)
    run("encode night.png -o night.png --codec spiht --force", status=1)
    run("encode night.png -o x.jicd --codec spiht --keep exact --force")
    run("decode x.jicd -o lossy.jpg", status=1)
    assert not Path("lossy.jpg").exists()


def test_metadata_is_kept_unless_it_is_stripped(run, golden):
    for flag, kept in {"": True, "--strip-metadata": False}.items():
        run(f"encode -o x.jicd -f --codec spiht {flag}", golden / "metadata.png")
        run("decode x.jicd -o out.png -f")
        assert bool(run("info x.jicd --json").json["details"].get("location")) == kept
        with Image.open("out.png") as decoded:
            assert ("exif" in decoded.info, "icc_profile" in decoded.info) == (kept, kept)


def test_every_lossless_format_holds_the_picture(run, photo):
    colour = ["png", "tif", "tiff", "jxl", "jp2", "j2k", "j2c", "avif", "webp", "bmp", "pam", "ppm"]
    grey, bilevel = photo[..., 0], (photo[..., 0] >> 7) * np.uint8(255)
    for pixels, suffixes in ((photo, colour), (grey, ["pnm", "pgm"]), (bilevel, ["pbm"])):
        Path("x.jicd").write_bytes(jicd.encode(pixels[:16, :16], "spiht", keep="exact"))
        for suffix in suffixes:
            run(f"decode x.jicd -o out.{suffix}")
            assert np.array_equal(jicd.read_image(f"out.{suffix}"), pixels[:16, :16]), suffix
    run("decode x.jicd -o out.jpeg --layer denoised")
    assert Path("out.jpeg").read_bytes().startswith(b"\xff\xd8")


@pytest.mark.parametrize(
    ("spec", "least", "most"),
    [
        ("none", 0, 0),
        ("awgn:25", 24, 26),
        ("awgn:5-15", 4.8, 15.5),
        ("poisson-gaussian:0.01,0.001", 17.2, 18.6),  # 255·√(0.01·100/255 + 0.001) = 17.9
        ("practical", 0.5, 80),
        ("demosaiced:10", 9.3, 10.7),
        ("camera:6", 0.5, 20),
        ("speckle:16", 24, 26),
        ("satellite:62", 0.7, 0.95),  # √(3.2866² + 0.09778·1606) counts, of 16.06 to a level
    ],
)
def test_each_noise_has_its_strength_and_follows_its_seed(run, spec, least, most):
    Image.new("RGB", (64, 64), (100, 100, 100)).save("flat.png")
    for name, seed in {"a": 1, "b": 1, "c": 2}.items():
        run(f"noise flat.png -o {name}.png --noise {spec} --seed {seed}")
    a, b, c = (jicd.read_image(f"{name}.png") for name in "abc")
    assert least <= a.std() <= most
    assert np.array_equal(a, b)
    assert np.array_equal(a, c) == (spec == "none")


def test_the_demo_prints_figures_and_writes_a_picture(run):
    assert "PSNR" in run("demo").out
    assert jicd.read_image("jicd-demo.png").shape[1] > 512


def test_a_burst_goes_through_its_commands(run, photo):
    run("burst capture photo.png -o frames --blurs 0.6,1,1.4 --noise-variance 1 --seed 3")
    frames = [jicd.read_image(f"frames/frame{number}.png") for number in (1, 2, 3)]
    assert frames[0].shape == (32, 40, 3)
    np.save("kernels.npy", np.full((3, 3, 3), 1 / 9))
    options = "--bpp 8 --first huffman --allocation even --blurs kernels.npy"
    run(f"burst encode frames -o burst.jicd {options}")
    assert run("info burst.jicd --json").json["frames"] == 3
    assert run("verify burst.jicd --json").json[0]["ok"]
    run("burst decode burst.jicd -o back --blurs 0.6,1,1.4")
    assert np.array_equal([jicd.read_image(f"back/frame{n}.png") for n in (1, 2, 3)], frames)

    run("burst decode burst.jicd -o frames.tif")
    run("burst encode frames.tif -o small.jicd --bpp 1 --jpeg-quality 80 --blurs 0.6,1,1.4")
    assert Path("small.jicd").stat().st_size < Path("burst.jicd").stat().st_size / 3


def test_burst_eval_writes_curves_that_bdrate_reads(run):
    names = ["coset", "coset-even", "coset-huffman", "coset-raw", "jpeg-differences"]
    options = "--data one -o out --anchor jpeg --blurs 0.6,1 --seed 1 --json"
    means = run(f"burst eval {options}", *(f"--codec={name}" for name in names)).json
    assert means.keys() >= {"bd_rate", "size_ratio"}
    written = {"points.csv", "psnr.svg", "report.html", *(f"{name}.json" for name in names)}
    assert written <= {path.name for path in Path("out").iterdir()}
    assert len(json.loads(Path("out/coset.json").read_text())["results"]["bpp"]) > 3
    delta = run("bdrate out/jpeg.json out/coset.json --json").json
    assert delta["bd_rate"] == pytest.approx(means["bd_rate"]["coset"], abs=0.1)
