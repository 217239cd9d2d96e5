"""XMP, IPTC, text and resolution, as exiftool and Pillow write and read them."""

import io
import struct
import zlib
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image, ImageOps, PngImagePlugin

from jicd.images import Metadata, Picture, Resolution, read_picture, write_picture
from jicd.images.metadata import MAX_TEXTS

WITH_XMP = (".png", ".jpg", ".webp", ".avif", ".jxl", ".jp2")
ALL = (*WITH_XMP, ".j2k", ".bmp", ".ppm", ".pam")


def copies(picture, folder, suffixes=ALL, stem="copy"):
    """The notes on writing it in each format."""
    return {s: " ".join(write_picture(folder / f"{stem}{s}", picture)) for s in suffixes}


def test_xmp_and_iptc_are_read_wherever_exiftool_puts_them(samples, program, tmp_path):
    copies(Picture(samples()), tmp_path, WITH_XMP)
    program(
        "exiftool", "-m", "-overwrite_original", "-XMP:Credit=Ada", "-IPTC:By-line=Bo", tmp_path
    )
    for suffix in WITH_XMP:
        picture = read_picture(tmp_path / f"copy{suffix}")
        assert b">Ada<" in picture.metadata.xmp
        assert (picture.notes, picture.metadata.text) == ((), ())
        if suffix in (".png", ".jpg", ".jp2"):
            assert b"\x1c\x02\x50\0\2Bo" in picture.metadata.iptc


def test_xmp_and_iptc_are_written_or_named(samples, xmp_of, tags, tmp_path):
    metadata = Metadata(xmp=xmp_of('photoshop:Credit="Ada"'), iptc=b"\x1c\x02\x50\0\2Bo")
    notes, found = copies(Picture(samples(), metadata), tmp_path), tags(*tmp_path.iterdir())
    for suffix in ALL:
        entry, back = (
            found.get(f"copy{suffix}", {}),
            read_picture(tmp_path / f"copy{suffix}").metadata,
        )
        has_xmp, has_iptc = suffix in WITH_XMP, suffix in (".png", ".jpg", ".jp2")
        assert (entry.get("Credit") == "Ada") == (back.xmp == metadata.xmp) == has_xmp, suffix
        assert (entry.get("By-line") == "Bo") == (back.iptc == metadata.iptc) == has_iptc, suffix
        assert ("XMP" in notes[suffix], "IPTC" in notes[suffix]) == (not has_xmp, not has_iptc)


def test_large_xmp_is_split_for_jpeg_and_joined_for_the_others(samples, xmp_of, tags, tmp_path):
    history = "é" * 70_000
    packet = xmp_of('photoshop:Credit="Ada"', f"<photoshop:History>{history}</photoshop:History>")
    assert write_picture(tmp_path / "a.jpg", Picture(samples(), Metadata(xmp=packet))) == []
    assert b'Credit="Ada"' in Image.open(tmp_path / "a.jpg").info["xmp"]
    split = read_picture(tmp_path / "a.jpg")
    assert set(copies(split, tmp_path, WITH_XMP).values()) == {""}
    assert read_picture(tmp_path / "copy.jpg").metadata == split.metadata
    for name, entry in tags(*tmp_path.iterdir()).items():
        assert (entry["Credit"], entry["History"]) == ("Ada", history), name
        assert ("HasExtendedXMP" in entry) == name.endswith(".jpg")


def test_extended_xmp_from_exiftool_is_whole_or_named(samples, saved, program, read, tmp_path):
    (path := tmp_path / "a.jpg").write_bytes(saved(samples(), "JPEG"))
    program("exiftool", "-XMP:Credit=Ada", "-XMP-photoshop:History=" + "x" * 100_000, path)
    assert b"x" * 100_000 in read_picture(path).metadata.extended_xmp
    cut = read(path.read_bytes().replace(struct.pack(">I", 65458), struct.pack(">I", 65459)))
    assert cut.metadata.extended_xmp is None
    assert "incomplete extended XMP" in cut.notes[0]


@pytest.mark.parametrize("faulty", [b"<a>" * 30_000, b"<a>" * 30_000 + b"</a>" * 30_000], ids=len)
def test_xmp_that_cannot_be_split_or_joined_is_named(faulty, samples, xmp_of, tmp_path):
    assert "XMP" in copies(Picture(samples(), Metadata(xmp=faulty)), tmp_path, [".jpg"])[".jpg"]
    both = Picture(samples(), Metadata(xmp=xmp_of(), extended_xmp=faulty))
    assert "extended XMP" in copies(both, tmp_path, [".png"])[".png"]


@pytest.mark.parametrize("orientation", [3, 6, 7])
@pytest.mark.parametrize("form", ["PNG", "JPEG", "WEBP"])
def test_an_orientation_in_xmp_is_applied_once(
    form, orientation, samples, xmp_of, saved, read, tmp_path
):
    packet, info = (
        xmp_of(f'tiff:Orientation="{orientation}" tiff:ImageWidth="13"'),
        PngImagePlugin.PngInfo(),
    )
    info.add_itxt("XML:com.adobe.xmp", packet.decode())
    picture = read(saved(samples(), form, xmp=packet, pnginfo=info, dpi=(100, 200)))
    upright = ImageOps.exif_transpose(Image.open(tmp_path / "picture"))
    np.testing.assert_array_equal(picture.pixels, upright)
    assert (b'tiff:ImageLength="13"' in picture.metadata.xmp) == (orientation > 4)
    write_picture(tmp_path / "again.png", picture)
    again = Image.open(tmp_path / "again.png")
    np.testing.assert_array_equal(ImageOps.exif_transpose(again), upright)
    assert form == "WEBP" or round(again.info["dpi"][0]) == (200 if orientation > 4 else 100)


def test_exif_overrules_the_orientation_in_xmp(samples, xmp_of, camera_exif, saved, read):
    packet = xmp_of(elements="<tiff:Orientation>6</tiff:Orientation>")
    picture = read(saved(samples(), "WEBP", xmp=packet, exif=camera_exif(1)))
    assert picture.pixels.shape == (11, 13, 3)
    assert picture.metadata.xmp == packet.replace(b">6<", b">1<")


def test_text_travels_as_text_as_comments_or_as_xmp(samples, saved, read, tags, tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add_text("Copyright", "© A & B", zip=True)
    info.add_itxt("Title", "Žluťoučký", zip=True)
    info.add_text("Stain", "DAPI")
    notes = copies(read(saved(samples(), "PNG", pnginfo=info)), tmp_path)
    found = tags(*tmp_path.glob("copy*"))
    expected = {"Copyright": "© A & B", "Title": "Žluťoučký", "Stain": "DAPI"}
    assert (Image.open(tmp_path / "copy.png").text, notes[".png"]) == (expected, "")
    for suffix in (".webp", ".avif", ".jxl"):
        entry = found[f"copy{suffix}"]
        assert (entry["Rights"], entry["Title"]) == ("© A & B", "Žluťoučký")
        assert "cannot hold its text" in notes[suffix]
    lines = [f"{keyword}: {words}" for keyword, words in expected.items()]
    for suffix in (".jpg", ".jp2", ".j2k", ".ppm", ".pam"):
        text = read_picture(tmp_path / f"copy{suffix}").metadata.text
        assert "\n".join(words for _, words in text).splitlines() == lines
        assert "as comments" in notes[suffix]
    assert found["copy.jpg"]["Comment"] in lines
    assert Image.open(tmp_path / "copy.jp2").info["comment"] == lines[0].encode()
    np.testing.assert_array_equal(Image.open(tmp_path / "copy.ppm"), samples())
    assert "text" in notes[".bmp"]


def test_a_comment_keeps_its_bytes(samples, saved, read, tmp_path):
    notes = copies(read(saved(samples(), "JPEG", comment=b"caf\xe9\0")), tmp_path, [".jpg", ".png"])
    assert set(notes.values()) == {""}
    assert Image.open(tmp_path / "copy.jpg").info["comment"] == b"caf\xe9"
    assert Image.open(tmp_path / "copy.png").text == {"Comment": "café"}


def test_long_or_odd_text_is_cut_up_or_named(samples, tmp_path):
    words = "€" * 50_000
    notes = copies(Picture(samples(), Metadata(text=(("Comment", words),))), tmp_path)
    for suffix in (".png", ".jpg", ".jp2"):
        text = read_picture(tmp_path / f"copy{suffix}").metadata.text
        assert ("".join(part for _, part in text), notes[suffix]) == (words, "")
    assert "too long" in notes[".ppm"]
    odd = Picture(samples(), Metadata(text=(("Comment", "a\0b"), ("k" * 80, "c"), ("Title", "d"))))
    assert "some of its text" in copies(odd, tmp_path, [".png"], "odd")[".png"]
    assert Image.open(tmp_path / "odd.png").text == {"Title": "d"}


def test_a_resolution_reaches_every_format_that_has_one(samples, saved, read, tags, tmp_path):
    notes = copies(read(saved(samples(), "PNG", dpi=(600, 300))), tmp_path)
    found = tags(*tmp_path.glob("copy*"))
    assert {suffix for suffix in ALL if notes[suffix]} == {".j2k", ".ppm", ".pam"}
    for suffix in (".jpg", ".webp", ".avif", ".jxl"):
        assert [found[f"copy{suffix}"][f"{axis}Resolution"] for axis in "XY"] == [600, 300]
    for suffix in (".png", ".jpg", ".jp2", ".bmp"):
        dpi = Image.open(tmp_path / f"copy{suffix}").info["dpi"]
        assert dpi == pytest.approx((600, 300), abs=0.01)
    for suffix in (*WITH_XMP, ".bmp"):
        size = read_picture(tmp_path / f"copy{suffix}").metadata.resolution.per("inch")
        assert (size.x, size.y) == pytest.approx((600, 300), abs=0.01)


@pytest.mark.parametrize(
    ("size", "noted"),
    [
        (Resolution(Fraction(2), Fraction(3)), {".jp2", ".bmp"}),
        (Resolution(Fraction(10**10), Fraction(10**10), "m"), {".png", ".jpg", ".bmp"}),
        (Resolution(Fraction(5, 2), Fraction(5, 2), "m"), {".png", ".jpg", ".bmp"}),
    ],
    ids=["oblong pixels", "an electron microscope", "a satellite"],
)
def test_a_resolution_is_right_or_noted(size, noted, samples, tmp_path):
    notes = copies(Picture(samples(), Metadata(resolution=size)), tmp_path, (*WITH_XMP, ".bmp"))
    assert {suffix for suffix, note in notes.items() if "resolution" in note} == noted
    for suffix in notes.keys() - noted:
        assert read_picture(tmp_path / f"copy{suffix}").metadata.resolution.per("m") == size


def test_exif_is_not_rewritten_for_another_resolution(samples, camera_exif, tmp_path):
    metadata = Metadata(camera_exif(), resolution=Resolution(Fraction(72), Fraction(72), "inch"))
    assert "resolution" in copies(Picture(samples(), metadata), tmp_path, [".webp"])[".webp"]
    assert read_picture(tmp_path / "copy.webp").metadata.exif == camera_exif()


def test_other_png_chunks_are_copied_if_that_is_safe(samples, saved, png_with, read, tmp_path):
    kept = [
        (b"tIME", bytes(7)),
        (b"bKGD", bytes(6)),
        (b"prVt", b"x"),
        (b"iTXt", b"T\0\0\0fr\0\0oui"),
    ]
    picture = read(png_with(saved(samples(), "PNG"), *kept, (b"caBX", b"signed")))
    assert ["caBX" in note for note in picture.notes] == [True]
    notes = copies(picture, tmp_path, [".png", ".jpg"])
    assert (notes[".png"], "PNG chunks" in notes[".jpg"]) == ("", True)
    assert all(kind + body in (tmp_path / "copy.png").read_bytes() for kind, body in kept)
    grey = picture.changed(samples(1))
    assert "bKGD" in copies(grey, tmp_path, [".png"], "grey")[".png"]
    assert b"bKGD" not in (tmp_path / "grey.png").read_bytes()


def test_other_jpeg_2000_boxes_are_copied(samples, saved, read, tmp_path):
    place = struct.pack(">I4s", 27, b"uuid") + bytes(range(16)) + b"geo"
    picture = read(saved(samples(), "JPEG2000") + place + struct.pack(">I4s", 8, b"jumb"))
    assert ["jumb" in note for note in picture.notes] == [True]
    assert "boxes" in copies(picture, tmp_path, [".jp2", ".png"])[".png"]
    assert place in (tmp_path / "copy.jp2").read_bytes()


def test_text_cannot_grow_without_end(samples, saved, png_with, read):
    bomb = (b"zTXt", b"Title\0\0" + zlib.compress(bytes(2**25 + 1), 1))
    picture = read(png_with(saved(samples(), "PNG"), *[bomb] * 9))
    assert len(picture.metadata.text) == 1
    assert "unreadable zTXt" in picture.notes[0]
    data = saved(samples(), "JPEG")
    picture = read(data[:2] + b"\xff\xfe\0\3x" * (MAX_TEXTS + 1) + data[2:])
    assert "text beyond" in picture.notes[0]
    assert Metadata.from_chunks(picture.metadata.to_chunks()).text == picture.metadata.text


def test_a_place_in_imagemagicks_text_is_a_location():
    assert Metadata(text=(("exif:GPSLatitude", "48/1, 51/1, 0/1"),)).has_location()
    assert not Metadata(text=(("exif:GPSLatitude", "0/1, 0/1, 0/1"),)).has_location()


@pytest.mark.parametrize("form", ["PNG", "JPEG", "WEBP"])
def test_bytes_after_the_end_are_named_unless_they_are_padding(form, samples, saved, read):
    assert read(saved(samples(), form) + bytes(9)).notes == ()
    assert "7 bytes after" in read(saved(samples(), form) + b"PK\3\4zip").notes[0]


def test_a_gain_map_is_named_and_no_longer_announced(samples, xmp_of, saved, read):
    directory = "<Container:Directory><rdf:Seq/></Container:Directory>"
    packet = xmp_of('hdrgm:Version="1.0" photoshop:Credit="Ada"', directory)
    more = [Image.fromarray(samples(1))]
    picture = read(saved(samples(), "MPO", save_all=True, append_images=more, xmp=packet))
    assert ["gain map" in note for note in picture.notes] == [True]
    assert picture.metadata.xmp.replace(b" ", b"") == xmp_of('photoshop:Credit="Ada"').replace(
        b" ", b""
    )


@pytest.mark.parametrize(
    ("marker", "body", "named"),
    [
        (0xEB, b"JP signed", "APP11"),
        (0xED, b"Photoshop 3.0\0" + b"8BIM\x07\xd0\0\0\0\0\0\2ab", "Photoshop resources"),
        (0xE2, b"ICC_PROFILE\0\1\2half", "incomplete ICC profile"),
    ],
)
def test_other_jpeg_segments_are_named(marker, body, named, samples, saved, read):
    data = saved(samples(), "JPEG")
    picture = read(data[:2] + struct.pack(">BBH", 255, marker, len(body) + 2) + body + data[2:])
    assert [named in note for note in picture.notes] == [True]
    assert picture.metadata == Metadata()
    np.testing.assert_array_equal(picture.pixels, Image.open(io.BytesIO(data)))
