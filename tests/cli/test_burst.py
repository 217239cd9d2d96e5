import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from jicd.baselines import coset


@pytest.fixture
def frames(cli, clean):
    """Those of scenes/a.png, which `burst capture` has also put into frames/."""
    Path("scenes").mkdir()
    Image.fromarray(clean[:64, :80, 1]).save("scenes/a.png")
    assert cli("burst", "capture", "scenes/a.png", "-o", "frames", "--seed", 3).status == 0
    return coset.capture(clean[:64, :80, 1], seed=3)


def test_a_folder_goes_to_one_file_and_on_through_a_tiff(cli, frames):
    done = cli("burst", "encode", "frames", "-o", "a.jicd", "--bpp", 8, "--first", "huffman")
    assert f"{Path('a.jicd').stat().st_size:,} bytes" in done.out
    assert cli("burst", "decode", "a.jicd", "-o", "back.tif").status == 0
    assert np.array_equal(tifffile.imread("back.tif"), frames)

    options = "--bpp", 0.5, "--jpeg-quality", 90, "--allocation", "even"
    assert cli("burst", "encode", "back.tif", "-o", "b.jicd", *options).status == 0
    expected = coset.encode(frames, 0.5, jpeg_quality=90, allocation="even")
    assert Path("b.jicd").read_bytes() == expected


def test_info_verify_and_decode_know_a_burst(cli, frames):
    cli("burst", "encode", "frames", "-o", "a.jicd", "--bpp", 1.5)
    info = cli("info", "a.jicd").out
    assert all(part in info for part in ("coset", "1.5", "gradient", "0.6, 0.8, 1, 1.2"))
    assert cli("verify", "a.jicd").status == 0
    assert "jicd burst decode" in cli("decode", "a.jicd", "-o", "a.png").err


def test_blurs_are_numbers_or_a_file_of_kernels(cli, frames):
    kernels = np.array([[[0, 1, 0]], [[0.5, 0.5, 0]]])
    np.save("kernels.npy", kernels)
    cli("burst", "capture", "scenes/a.png", "-o", "two.tif", "--blurs", "kernels.npy")
    cli("burst", "encode", "two.tif", "-o", "a.jicd", "--blurs", "0.5,1.25")
    data = Path("a.jicd").read_bytes()
    assert coset.describe(data)["blurs"] == "0.5, 1.25"
    cli("burst", "decode", "a.jicd", "-o", "back.tif", "--blurs", "kernels.npy")
    assert np.array_equal(tifffile.imread("back.tif"), coset.decode(data, blurs=kernels))


def test_frames_of_unequal_size_are_named(cli, frames):
    Image.fromarray(frames[2, :-1]).save("frames/frame3.png")
    done = cli("burst", "encode", "frames", "-o", "a.jicd")
    assert done.err.startswith("jicd: frames: frame3.png is 40×31 grey, but frame1.png is 40×32")
    assert done.status == 1
    assert not Path("a.jicd").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("encode frames -o scenes/a.png", "--force"),
        ("encode scenes/a.png -o out", "a.png: not a TIFF"),
        ("encode missing -o out", "missing: cannot read it"),
        ("encode . -o out", "all in subfolders"),
        ("encode frames -o out --bpp 9", "from 0 to 8"),
        ("encode frames -o out --blurs 1,2", "for each frame: 8, not 2"),
        ("encode frames -o out --blurs 1;2", "cannot read the blurs"),
        ("encode frames -o out --blurs text.npy", "cannot read the blurs"),
        ("decode scenes/a.png -o out", "a.png: not a .jicd file"),
        ("capture scenes/a.png -o frames", "--force"),
        ("capture scenes/a.png -o out.png", "a folder or a .tif"),
        ("capture scenes/a.png -o missing/out", "does not exist"),
        ("eval --data scenes -o out --codec cosett", "Did you mean 'coset'"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(cli, frames, arguments, message):
    Path("text.npy").write_text("1,2")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    done = cli("burst", *arguments.split())
    assert (done.status, done.out, done.err.count("\n")) == (1, "", 1)
    assert message in done.err
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_eval_writes_curves_of_real_files_and_a_report(cli, frames, psnr):
    command = "burst", "eval", "--data", "scenes", "-o", "out", "--codec", "coset", "--seed", 3
    summary = json.loads(cli(*command, "--json").out)
    results = json.loads(Path("out/coset.json").read_text())["results"]
    data = coset.encode(frames, 0)
    assert results["bpp"][0] == pytest.approx(8 * len(data) / frames.size)
    assert results["psnr-rgb"][0] == pytest.approx(psnr(coset.decode(data), frames))
    assert "BD-rate against jpeg" in Path("out/report.html").read_text(encoding="utf-8")

    from_files = json.loads(cli("bdrate", "out/jpeg.json", "out/coset.json", "--json").out)
    assert summary["bd_rate"]["coset"] == pytest.approx(from_files["bd_rate"])
    assert "--force" in cli(*command).err
