import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps

from jicd import JicdError
from jicd.images import Metadata, Picture, check_format, is_lossless, read_picture, write_picture

ANY = (1, 2, 3, 4)
HOLDS = {
    **dict.fromkeys((".png", ".tif", ".jxl", ".jp2", ".j2k", ".pam"), (ANY, (8, 10, 12, 16))),
    ".avif": (ANY, (8, 10, 12)),
    ".webp": ((3, 4), (8,)),
    ".bmp": ((1, 3, 4), (8,)),
    ".pnm": ((1, 3), (8, 12, 16)),
}


@pytest.mark.parametrize("suffix", HOLDS)
def test_lossless_formats_keep_every_sample(suffix, samples, script, tmp_path):
    assert is_lossless(f"a{suffix}")
    path, (channel_counts, depths) = tmp_path / f"a{suffix}", HOLDS[suffix]
    for channels in channel_counts:
        for bits in depths:
            for size in ((11, 13), (1, 2), (3, 5)):
                pixels = samples(channels, bits, size)
                assert write_picture(path, Picture(pixels), force=True) == []
                back = read_picture(path)
                np.testing.assert_array_equal(back.pixels, pixels, strict=True)
                assert (back.metadata.exif, back.metadata.icc) == (None, None)
                by_pillow = suffix in (".avif", ".jp2", ".j2k")
                if not by_pillow or (bits == 8 and channels != 2):
                    found = script.reference(path)[0]
                    np.testing.assert_array_equal(found, np.atleast_3d(pixels))


@pytest.mark.parametrize("suffix", HOLDS)
def test_pure_noise_in_a_strided_view_is_written(suffix, samples, tmp_path):
    pixels = samples(3, 8, (150, 400))[::-1, ::2]
    write_picture(tmp_path / f"a{suffix}", Picture(pixels))
    back = read_picture(tmp_path / f"a{suffix}").pixels
    np.testing.assert_array_equal(back, pixels)
    assert back.flags.c_contiguous
    assert back.flags.writeable


def test_jpeg_is_lossy_but_close(clean, psnr, tmp_path):
    assert not is_lossless("A.JPG")
    write_picture(tmp_path / "A.JPG", Picture(clean))
    assert 38 < psnr(np.asarray(Image.open(tmp_path / "A.JPG")), clean) < 60


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".webp", ".avif"])
def test_pillow_finds_the_metadata(suffix, order, samples, camera_exif, icc, tmp_path):
    pixels = samples(3 if suffix == ".jpg" else 4)
    write_picture(tmp_path / f"a{suffix}", Picture(pixels, Metadata(camera_exif(order=order), icc)))
    image = Image.open(tmp_path / f"a{suffix}")
    exif = image.getexif()
    assert image.info["icc_profile"] == icc
    assert (exif[271], exif[282]) == ("Acme", 300)
    assert exif.get_ifd(34665)[34855] == 6400
    assert exif.get_ifd(40965) == {1: "R98"}
    assert exif.get_ifd(34853)[2] == (49, 16, 41)
    assert suffix == ".jpg" or np.array_equal(image, pixels)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".avif", ".jxl", ".jp2"])
def test_metadata_comes_back_byte_for_byte(suffix, samples, camera_exif, icc, tmp_path):
    wide = icc.replace(b"\x00\x00\x6f\xa0", b"\x00\x00\x83\xdf")  # A redder red than sRGB's.
    assert wide != icc
    write_picture(tmp_path / f"a{suffix}", Picture(samples(), Metadata(camera_exif(), wide)))
    back = read_picture(tmp_path / f"a{suffix}")
    assert (back.metadata.exif, back.metadata.icc) == (camera_exif(), wide)
    assert suffix == ".jpg" or np.array_equal(back.pixels, samples())


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("form", ["PNG", "TIFF", "JPEG", "WEBP", "AVIF"])
def test_orientation_is_applied_once(
    form, orientation, samples, camera_exif, saved, read, tmp_path
):
    exif = Image.Exif()
    exif.load(camera_exif(orientation))
    picture = read(saved(samples(1 if form == "AVIF" else 3), form, exif=exif))
    upright = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "picture")))
    assert upright.shape[:2] == ((13, 11) if orientation > 4 else (11, 13))
    np.testing.assert_array_equal(picture.pixels, upright)

    write_picture(tmp_path / "again.png", picture)
    again = ImageOps.exif_transpose(Image.open(tmp_path / "again.png"))
    np.testing.assert_array_equal(again, upright)
    assert again.getexif()[271] == "Acme"


@pytest.mark.parametrize(
    ("suffix", "channels", "bits", "lacks"),
    [
        (".jpg", 3, 16, "more than 8 bits"),
        (".webp", 3, 9, "more than 8 bits"),
        (".bmp", 1, 12, "more than 8 bits"),
        (".avif", 3, 13, "more than 12 bits"),
        (".jpg", 4, 8, "alpha"),
        (".jpg", 2, 8, "alpha"),
        (".ppm", 4, 8, "alpha"),
        (".pgm", 3, 8, "colour"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(suffix, channels, bits, lacks, samples, tmp_path):
    path, message = tmp_path / f"a{suffix}", f"a{suffix}: .* cannot hold .*{lacks}. Write a .png"
    with pytest.raises(JicdError, match=message):
        check_format(path, bits, channels)
    with pytest.raises(JicdError, match=message):
        write_picture(path, Picture(samples(channels, bits)))
    assert not list(tmp_path.iterdir())


def test_a_side_too_long_for_the_format_is_refused(tmp_path):
    with pytest.raises(JicdError, match="WebP cannot hold a side over 16383"):
        write_picture(tmp_path / "a.webp", Picture(np.zeros((1, 16384, 3), np.uint8)))


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.pgn", "Did you mean '.p"), ("a.docx", r"known: \.png, "), ("a", "no extension")],
)
def test_unknown_extensions_are_refused(name, message):
    with pytest.raises(JicdError, match=f"^{name}: .*{message}"):
        check_format(name)


def test_nothing_is_overwritten_without_force(samples, tmp_path):
    (tmp_path / "a.png").write_text("precious")
    with pytest.raises(JicdError, match="--force"):
        write_picture(tmp_path / "a.png", Picture(samples()))
    assert (tmp_path / "a.png").read_text() == "precious"


def test_whatever_a_format_changes_is_reported(samples, camera_exif, icc, tmp_path):
    def notes(name, pixels, *fields):
        return " ".join(write_picture(tmp_path / name, Picture(pixels, Metadata(*fields))))

    assert "EXIF" in notes("a.bmp", samples(), camera_exif(), icc)
    assert read_picture(tmp_path / "a.bmp").metadata.icc == icc
    assert "ICC" in notes("a.ppm", samples(), None, icc)
    assert "EXIF" in notes("a.jpg", samples(), camera_exif() + bytes(70_000))
    assert "EXIF" in notes("a.avif", samples(), b"not a TIFF header")
    assert "three equal" in notes("a.webp", samples(1))
    np.testing.assert_array_equal(Image.open(tmp_path / "a.webp"), np.dstack([samples(1)] * 3))
    assert "ICC" in notes("b.webp", samples(1), None, icc.replace(b"RGB ", b"GRAY", 1))
    opaque = np.dstack([samples(), np.full((11, 13), 255, np.uint8)])
    for name in ("c.webp", "c.avif"):
        assert "opaque" in notes(name, opaque)
        np.testing.assert_array_equal(read_picture(tmp_path / name).pixels, samples())


@pytest.mark.parametrize("form", ["PNG", "TIFF", "WEBP", "AVIF"])
def test_several_frames_are_refused(form, samples, saved, refused):
    more = [Image.fromarray(255 - samples())]
    assert "several" in refused(saved(samples(), form, save_all=True, append_images=more))


@pytest.mark.parametrize("form", ["JPEG", "TIFF", "JPEG2000"])
def test_cmyk_is_refused(form, saved, refused):
    assert "CMYK" in refused(saved(Image.new("CMYK", (40, 40), (9, 8, 7, 6)), form))


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"", "empty"),
        (b"BMW service notes, second edition\n", "not a picture"),
        (b"P3 is the name of a colour space\n", "not a picture"),
        (b"JICD\x01", "jicd decode"),
        (b"GIF89a", "GIF"),
        (b"PF\n2 2\n-1.0\n", "floating-point"),
        (b"II*\0\x10\0\0\0CR\x02\0", "camera raw"),
        (b"\0\0\0\x18ftypcrx \0\0\0\x01", "camera raw"),
        (b"FUJIFILMCCD-RAW 0201", "camera raw"),
        (b"IIU\0\x18\0\0\0", "camera raw"),
    ],
)
def test_other_files_are_named_for_what_they_are(start, cause, refused):
    assert cause in refused(start)


def test_pillows_own_limit_does_not_apply(samples, monkeypatch, tmp_path):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    for suffix in [*HOLDS, ".jpg"]:
        write_picture(tmp_path / f"a{suffix}", Picture(samples()))
        assert read_picture(tmp_path / f"a{suffix}").pixels.shape == (11, 13, 3)


def test_the_name_of_a_file_does_not_matter(samples, tmp_path):
    (tmp_path / "a.jpg").write_bytes(imagecodecs.png_encode(samples(3, 16)))
    np.testing.assert_array_equal(read_picture(tmp_path / "a.jpg").pixels, samples(3, 16))


def test_writing_a_png_imports_no_other_format_and_no_torch(tmp_path):
    code = (
        "import sys, numpy, jicd.images as images\n"
        "images.write_picture(sys.argv[1], images.Picture(numpy.zeros((2, 2), 'u1')))\n"
        "print({'torch', 'PIL', 'tifffile', 'xml.dom', 'pi_heif'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", code, tmp_path / "a.png"]
    assert subprocess.check_output(command, text=True) == "set()\n"


def test_the_checks_before_any_work_import_no_numpy():
    code = (
        "import sys, jicd.images, jicd.images.exif\n"
        "jicd.images.check_format('a.png'), jicd.images.exif.has_location(b'')\n"
        "print({'numpy', 'PIL', 'imagecodecs', 'tifffile'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
