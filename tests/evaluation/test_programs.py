import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import jicd
from jicd import JicdError, Program
from jicd.core.codec import Layout
from jicd.evaluation.outside import exchange

needs_cjxl = pytest.mark.skipif(not shutil.which("cjxl"), reason="needs libjxl's tools")
COPY = "cp {input} {output}"


@needs_cjxl
def test_cjxl_gives_the_bytes_and_pixels_that_it_gives_by_hand(evaluate, folder, psnr):
    Path("cjxl.yaml").write_text(
        "encode: cjxl {input} {output} -d {quality} -e 3\n"
        "decode: djxl {input} {output}\nqualities: [1, 12.5]\nsuffix: .jxl\n"
    )
    row = evaluate("--codec", "cjxl.yaml", "jpeg", "--quality", "3", noise="none").rows[0]
    subprocess.run(["cjxl", folder / "a.png", "a.jxl", "-d", "12.5", "-e", "3"], check=True)
    subprocess.run(["djxl", "a.jxl", "a.png"], check=True)
    expected = psnr(jicd.read_image(folder / "a.png"), np.array(Image.open("a.png")))
    assert (row["codec"], row["setting"]) == ("cjxl", "quality 12.5")
    assert int(row["bytes"]) == Path("a.jxl").stat().st_size
    assert float(row["psnr-rgb"]) == pytest.approx(expected)


@needs_cjxl
@pytest.mark.parametrize("form", ["png", "pnm"])
def test_cjxl_gives_deep_pictures_back_on_their_own_scale(clean, form):
    pictures = {
        "grey": clean[:32, :40, 0] * np.uint16(15),
        "colour": clean[:32, :40] * np.uint16(3),
    }
    commands = "cjxl {input} {output} -d 0 -e 1", "djxl {input} {output}"
    cjxl = Program(*commands, suffix=".jxl", format=form, lossless=True)
    found = jicd.evaluate(pictures, "none", {"x": cjxl}, keep="exact")
    assert found.curve("x", "mse")[1] == [0]


@pytest.mark.parametrize("form", exchange.FORMATS)
@pytest.mark.parametrize(("channels", "depth"), [(1, 8), (3, 8), (1, 13)])
def test_exchanged_pictures_lose_nothing(form, channels, depth):
    layout = Layout(9, 7, channels, depth, "uint16")
    pixels = np.random.default_rng(0).integers(2**depth, size=layout.shape, dtype=np.uint16)
    assert np.array_equal(exchange.read(form, exchange.write(form, pixels, layout), layout), pixels)


def test_yuv_is_bt709_in_ten_bits():
    red = exchange.write("yuv", np.array([[[255, 0, 0]]], np.uint8), Layout(1, 1, 3))
    assert np.frombuffer(red, "<u2").tolist() == [217, 395, 1023]


def test_a_program_is_cached_by_its_version_and_the_files_that_it_names(cli, clean):
    def run(**options):
        program = Program("sh ./code.sh {input} {output}", COPY, **options)
        jicd.evaluate({"a": clean[:16, :16]}, "none", {"x": program}, cache="cache")
        return len(list(Path("cache").glob("*/*.record")))

    Path("code.sh").write_text('cp "$1" "$2"\n')
    assert (run(), run(version="1"), run(version="1")) == (0, 1, 1)
    Path("code.sh").write_text('cat "$1" > "$2"\n')
    assert run(version="1") == 2


@pytest.mark.parametrize(
    ("encode", "decode", "message"),
    [
        ("no-such-coder {input} {output}", COPY, "there is no program 'no-such-coder'"),
        ("cp {input} {output} --nonsense", COPY, "cp ended with status .*nonsense"),
        ("true {input} {output}", COPY, "true wrote nothing"),
        ("cat {input} > {output}", COPY, "'>' needs a shell"),
        ("cp {input} {ouptut}", COPY, "Did you mean 'output'"),
        ("cp {input}", COPY, "must name"),
        ("cp '{input} {output}", COPY, "no closing quotation"),
        (COPY, "cp {input} {output} {quality}", "cannot be told the {quality}"),
        (COPY, "dd if={input} of={output} bs=40 count=1", "not a PNG file of this picture"),
        ("sh -c 'exec sleep 9' {input} {output}", COPY, "took more than 0.5 s"),
    ],
)
def test_a_program_that_fails_says_how(clean, encode, decode, message):
    timeout = 0.5 if "sleep" in encode else None
    with pytest.raises(JicdError, match=message):
        jicd.evaluate({"a": clean[:16, :16]}, "none", [Program(encode, decode, timeout=timeout)])
