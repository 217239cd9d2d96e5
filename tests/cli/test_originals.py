"""`--keep original`, as a user meets it."""

import hashlib
import io
import json
import shutil
import struct
import subprocess
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import jicd
from jicd import JicdError
from jicd.coding import originals
from jicd.core import container
from jicd.core.spans import Span
from jicd.layers import original

KEEP = ("--keep", "original", "--codec", "spiht")
GOLDEN = Path(__file__).parents[1] / "golden" / "originals"


def turned_jpeg(path, pixels):
    exif = Image.Exif()
    exif[0x010F], exif[0x0112] = "Maker", 6
    Image.fromarray(pixels).save(path, quality=95, exif=exif)
    return Path(path).read_bytes()


@pytest.fixture
def jpeg(cli, noisy):
    data = turned_jpeg("in.jpg", noisy)
    finished = cli("encode", "in.jpg", "-o", "a.jicd", *KEEP, "--quality", 1)
    assert (finished.status, finished.err) == (0, "")
    return data


def test_a_jpeg_comes_back_from_fewer_bytes_with_its_hash(cli, jpeg):
    assert Path("a.jicd").stat().st_size < len(jpeg)
    digest = hashlib.sha256(jpeg).hexdigest()
    assert digest in cli("info", "a.jicd").out
    assert json.loads(cli("info", "a.jicd", "--json").out)["original"]["sha256"] == digest
    assert cli("verify", "a.jicd").out == "a.jicd: ok (denoised, original)\n"
    for output in ("b.jpg", "b.JPEG", "b.bin --layer original", "b --layer original"):
        assert cli("decode", "a.jicd", "-o", *output.split()).status == 0
        assert Path(output.split()[0]).read_bytes() == jpeg


def test_its_pixels_are_the_originals_and_its_preview_is_upright_too(cli, jpeg):
    expected, data = jicd.read_image("in.jpg"), Path("a.jicd").read_bytes()
    assert expected.shape == (160, 128, 3)
    for layer in (None, "noisy", "exact", "original"):
        assert np.array_equal(jicd.decode(data, layer), expected)
    cli("decode", "a.jicd", "-o", "b.png")
    assert np.array_equal(Image.open("b.png"), expected)
    assert Image.open("b.png").getexif()[0x010F] == "Maker"
    cli("decode", "a.jicd", "-o", "preview.jpg", "--layer", "denoised")
    assert Image.open("preview.jpg").size == (128, 160)
    assert list(jicd.info(jicd.strip(data))["layers"]) == ["denoised"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("decode a.jicd -o x.png --layer original", "its original is a .jpg file"),
        ("decode a.jicd -o x.jpg --layer exact", "would lose"),
        ("decode bare.jicd -o x.jpg --layer original", "has no 'original' layer"),
        ("encode in.jpg -o x.jicd --keep original --strip-metadata", "--strip-metadata"),
        ("encode in.jpg -o x.jicd --keep original --max-error 1", "--keep exact"),
    ],
)
def test_what_would_mislead_is_refused(cli, jpeg, command, cause):
    cli("strip", "a.jicd", "-o", "bare.jicd")
    finished = cli(*command.split())
    assert finished.status == 1
    assert cause in finished.err
    assert not list(Path().glob("x.*"))


def test_pixels_have_no_original(noisy):
    with pytest.raises(JicdError, match="encode_file"):
        jicd.encode(noisy, "spiht", keep="original")


def test_a_file_that_grows_says_so(cli, jpeg, noisy):
    grown = cli("encode", "in.jpg", "-o", "b.jicd", "--codec", "spiht", "--keep", "exact")
    assert "--keep original" in grown.err
    Image.fromarray(noisy).save("in.webp")
    assert "in.webp: it grew" in cli("encode", "in.webp", "-o", "c.jicd", *KEEP).err
    Image.fromarray(noisy).save("in.bmp")
    assert not cli("encode", "in.bmp", "-o", "d.jicd", "--codec", "spiht", "--keep", "exact").err


def test_a_folder_comes_back_with_its_names(cli, noisy):
    Path("shots/sub").mkdir(parents=True)
    small = noisy[:48, :64]
    for name in ("a.JPG", "a.png", "b.bmp", "c.ppm", "sub/d.webp"):
        Image.fromarray(small).save(f"shots/{name}")
    stack = np.moveaxis(small, 2, 0).astype(np.float32)
    stack[0, 0, :2] = np.array([0x7FC01234, 0x80000000], np.uint32).view(np.float32)
    tifffile.imwrite("shots/sub/e.tiff", stack, photometric="minisblack", byteorder=">")
    assert cli("encode", "shots", "-o", "archive", *KEEP).status == 0
    assert cli("decode", "archive", "-o", "back").status == 0

    def contents(folder):
        return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*.*")}

    assert contents("back") == contents("shots")
    for name in ("b", "c", "sub/e"):
        layers = jicd.info(Path(f"archive/{name}.jicd").read_bytes())["layers"]
        assert list(layers) == ["denoised", "exact", "original"]
        assert layers["original"]["bytes"] < 500


def test_a_mask_that_deflates_well_gets_no_exact_layer(cli):
    tifffile.imwrite(
        "a.tif", np.tile(np.random.default_rng(0).integers(0, 2**16, 99, "u2"), (99, 1))
    )
    cli("encode", "a.tif", "-o", "a.jicd", *KEEP)
    facts = jicd.info(Path("a.jicd").read_bytes())
    assert (list(facts["layers"]), facts["original"]["packing"]) == (
        ["denoised", "original"],
        "deflated",
    )


@pytest.mark.skipif(not shutil.which("jpegtran"), reason="needs jpegtran")
@pytest.mark.parametrize("option", ["-arithmetic", "-progressive", "-restart 1B", "-grayscale"])
def test_other_kinds_of_jpeg_come_back_with_what_follows_them(cli, jpeg, option):
    command = ["jpegtran", "-copy", "all", *option.split(), "in.jpg"]
    Path("b.jpg").write_bytes(data := subprocess.check_output(command) + b"\0trailer\xff\xd9")
    assert cli("encode", "b.jpg", "-o", "b.jicd", *KEEP).status == 0
    cli("decode", "b.jicd", "-o", "c.jpg")
    assert Path("c.jpg").read_bytes() == data


def test_nothing_is_written_if_the_original_does_not_come_back(cli, jpeg, monkeypatch):
    def faulty(*arguments):
        payload = encode(*arguments)
        arguments[-1].seek(20)  # In its hash.
        arguments[-1].write(b"oops")
        return payload

    encode = original.encode
    monkeypatch.setattr(original, "encode", faulty)
    assert "does not come back" in cli("encode", "in.jpg", "-o", "b.jicd", *KEEP).err
    assert sorted(path.name for path in Path().iterdir()) == ["a.jicd", "in.jpg"]


def with_original(data, layer):
    file = container.unpack(data)
    return container.pack(replace(file, chunks={**file.chunks, "original": layer}))


def test_verify_checks_the_hash_and_not_only_the_checksums(cli, jpeg):
    data, digest = Path("a.jicd").read_bytes(), hashlib.sha256(jpeg).digest()
    layer = container.unpack(data).layer("original").replace(digest, bytes(32))
    Path("a.jicd").write_bytes(with_original(data, layer))
    for command in ("verify a.jicd", "decode a.jicd -o b.jpg", "decode a.jicd -o b.png"):
        assert "SHA-256" in cli(*command.split()).err
    assert not list(Path().glob("b.*"))
    assert cli("decode", "a.jicd", "-o", "b.png", "--layer", "denoised").status == 0


@pytest.mark.parametrize(("side", "cause"), [(9, "another picture"), (30000, "far more than")])
def test_an_original_that_is_another_picture_is_not_decoded(cli, jpeg, noisy, side, cause):
    Image.fromarray(noisy[:9, :9]).save(stream := io.BytesIO(), "PNG")
    png = bytearray(stream.getvalue())
    struct.pack_into(">II", png, 16, side, side)
    struct.pack_into(">I", png, 29, zlib.crc32(png[12:29]))
    original.encode(Span.of(io.BytesIO(png)), "a.png", {}, 1, None, layer := io.BytesIO())
    with pytest.raises(JicdError, match=cause):
        jicd.decode(with_original(Path("a.jicd").read_bytes(), layer.getvalue()))


def test_a_lean_input_gets_a_lean_preview_unless_the_user_chooses(cli, clean):
    assert [originals.preview_quality(bpp) for bpp in (0.1, 2.5, 5, 24)] == [1, 1, 3, 4]
    Image.fromarray(clean).save("in.jpg", quality=60)
    for extra, quality in [((), 1), (("--quality", 6), 6)]:
        cli("encode", "in.jpg", "-o", "a.jicd", "--keep", "original", "--force", *extra)
        assert jicd.info(Path("a.jicd").read_bytes())["quality"] == quality


@pytest.mark.parametrize("path", sorted(GOLDEN.glob("*.jicd")), ids=lambda path: path.name)
def test_stored_archives_still_give_their_files(tmp_path, path):
    """SHA256SUMS is what `sha256sum` printed for the inputs."""
    jicd.decode_file(path, tmp_path / "back", "original")
    digest = hashlib.sha256((tmp_path / "back").read_bytes()).hexdigest()
    assert f"{digest}  {path.stem}\n" in (GOLDEN / "SHA256SUMS").read_text()


def test_a_damaged_preview_does_not_take_the_original_with_it(cli, jpeg):
    data = bytearray(Path("a.jicd").read_bytes())
    data[data.index(container.unpack(data).layer("denoised")) + 20] ^= 1
    Path("a.jicd").write_bytes(data)
    for output in ("b.jpg", "b.bin --layer original", "folder/"):
        done = cli("decode", "a.jicd", "-o", *output.split())
        assert (done.status, "the preview in a.jicd is damaged" in done.err) == (0, True)
    assert {Path(name).read_bytes() for name in ("b.jpg", "b.bin", "folder/a.jpg")} == {jpeg}
    for refused in (
        "verify a.jicd",
        "strip a.jicd -o x.jicd",
        "decode a.jicd -o x.jpg --layer denoised",
        "decode a.jicd -o x.jpg --region 0,0,8,8",
    ):
        done = cli(*refused.split())
        assert (done.status, "Its original may be whole" in done.err) == (1, True)

    data[-20] ^= 1
    Path("a.jicd").write_bytes(data)
    assert cli("decode", "a.jicd", "-o", "x.jpg").status == 1
    assert not list(Path().glob("x.*"))


def test_without_its_model_an_original_comes_back_and_verify_says_so(cli, jpeg):
    file = container.unpack(Path("a.jicd").read_bytes())
    header = replace(file.header, model=container.ModelId("lost", b"1234"))
    Path("a.jicd").write_bytes(container.pack(replace(file, header=header)))
    done = cli("verify", "a.jicd")
    assert (done.status, "its original is whole, but its preview" in done.err) == (1, True)
    assert cli("decode", "a.jicd", "-o", "b.jpg").status == 0
    assert Path("b.jpg").read_bytes() == jpeg


def test_the_saving_is_shown_and_a_bare_name_gets_the_originals_extension_as_advice(cli, jpeg):
    line = cli("encode", "in.jpg", "-o", "b.jicd", *KEEP).out
    share = round(100 * Path("b.jicd").stat().st_size / len(jpeg))
    assert line.endswith(f", {share}% of the original\n")
    assert "End it in .jpg for the original" in cli("decode", "a.jicd", "-o", "restored").err
