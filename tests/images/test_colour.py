"""Transfer curves, primaries, declared ranges, lookup tables and premultiplied alpha."""

import io
import struct

import imagecodecs
import numpy as np
import png
import pytest
from PIL import Image, ImageCms

from jicd import read_image
from jicd.images import Metadata, Picture, picture_from_bytes, read_picture, write_picture
from jicd.images.metadata import Cicp
from jicd.images.palettes import is_ramp

ADOBE_RGB = (31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000)
DISPLAY = (35400, 14600, 8500, 39850, 6550, 2300, 15635, 16450, 10_000_000, 50)
LEVELS = np.arange(256)
FIRE = np.stack([3 * LEVELS, 3 * LEVELS - 255, 3 * LEVELS - 510], 1).clip(0, 255).astype(np.uint8)


def in_srgb(colour, icc):
    """By LittleCMS."""
    image = Image.new("RGB" if len(colour) == 3 else "L", (1, 1), tuple(map(int, colour)))
    srgb = ImageCms.createProfile("sRGB")
    shown = ImageCms.profileToProfile(image, io.BytesIO(icc), srgb, 1, outputMode="RGB")
    return shown.getpixel((0, 0))


def test_png_gives_its_colour_chunks_back(samples, saved, png_with, read, tmp_path):
    chunks = [
        (b"cICP", bytes([9, 16, 0, 0])),
        (b"gAMA", struct.pack(">I", 15000)),
        (b"cHRM", struct.pack(">8I", *ADOBE_RGB)),
        (b"sRGB", b"\0"),
        (b"mDCV", struct.pack(">8H2I", *DISPLAY)),
        (b"cLLI", struct.pack(">2I", 10_000_000, 4_000_000)),
    ]
    picture = read(png_with(saved(samples(), "PNG"), *chunks))
    assert (picture.notes, write_picture(tmp_path / "a.png", picture)) == ((), [])
    assert set(chunks) <= set(png.Reader(bytes=(tmp_path / "a.png").read_bytes()).chunks())
    assert "narrow range" in write_picture(tmp_path / "a.avif", picture)[0]


def test_hdr_passes_between_avif_png_and_jpeg_xl(samples, read, program, tmp_path):
    data = imagecodecs.avif_encode(samples(3, 10), 90, bitspersample=10, primaries=9, transfer=16)
    picture = read(data)
    assert picture.metadata == Metadata(cicp=Cicp(9, 16), white=1023)
    picture = picture.changed(
        picture.pixels, light_levels=(12_000_000, 4_000_000), mastering_display=DISPLAY
    )
    assert write_picture(tmp_path / "a.avif", picture) == []
    back, data = read_picture(tmp_path / "a.avif"), (tmp_path / "a.avif").read_bytes()
    assert back.metadata == picture.metadata
    np.testing.assert_array_equal(back.pixels, picture.pixels)
    assert b"clli" + struct.pack(">2H", 1200, 400) in data
    assert b"mdcv" + struct.pack(">6H", 8500, 39850, 6550, 2300, 35400, 14600) in data

    notes = " ".join(write_picture(tmp_path / "a.jxl", picture))
    assert "average" in notes
    assert "mastering display" in notes
    back = read_picture(tmp_path / "a.jxl")
    assert (back.metadata.cicp, back.metadata.light_levels) == (Cicp(9, 16), (12_000_000, 0))
    assert write_picture(tmp_path / "b.jxl", back) == []
    write_picture(tmp_path / "a.png", picture)
    assert b"cICP\x09\x10\0\1" in (tmp_path / "a.png").read_bytes()
    assert b"Primaries: 9\n * Transfer Char. : 16" in program("avifdec", "-i", tmp_path / "a.avif")
    assert b"Rec.2100 primaries, PQ transfer" in program("jxlinfo", tmp_path / "b.jxl")


@pytest.mark.parametrize("suffix", [".jpg", ".webp", ".jp2", ".bmp", ".tif", ".avif", ".jxl"])
@pytest.mark.parametrize(
    ("fields", "colour", "shown"),
    [
        ({"gamma": 55556}, (128,), (146, 146, 146)),
        ({"gamma": 200000}, (64, 64, 64), (188, 188, 188)),
        ({"gamma": 45471, "chromaticities": ADOBE_RGB}, (144, 255, 60), (0, 255, 0)),
    ],
)
def test_a_gamma_and_primaries_keep_their_look(suffix, fields, colour, shown, tmp_path):
    pixels, path = np.full((8, 8, len(colour)), colour, np.uint8), tmp_path / f"a{suffix}"
    notes = write_picture(path, Picture(pixels, Metadata(**fields)))
    assert not any("left out" in note for note in notes)
    back = read_picture(path)
    assert in_srgb(tuple(np.ravel(back.pixels[0, 0])), back.metadata.icc) == pytest.approx(
        shown, abs=6
    )


def test_numbered_colours_become_a_profile_that_repeats_the_numbers(samples, tmp_path):
    for name, cicp in {
        "p3.jpg": Cicp(12, 13),
        "pq.jpg": Cicp(9, 16),
        "hlg.jpg": Cicp(9, 18),
    }.items():
        (note,) = write_picture(tmp_path / name, Picture(samples(), Metadata(cicp=cicp)))
        assert "ICC profile" in note
    p3, pq, hlg = (
        Image.open(tmp_path / f"{n}.jpg").info["icc_profile"] for n in ("p3", "pq", "hlg")
    )
    assert in_srgb((234, 51, 35), p3) == pytest.approx((255, 0, 0), abs=3)  # CSS Color 4
    # Reference white is at 58% of PQ and at 75% of HLG (BT.2408), and is shown at over half.
    assert in_srgb((148,) * 3, pq) == pytest.approx((189,) * 3, abs=3)
    assert 188 < in_srgb((191,) * 3, hlg)[0] < 210
    assert b"cicp" + bytes([0, 0, 0, 0, 9, 16, 0, 1]) in pq


def test_linear_light_is_named_where_it_can_be(samples, tmp_path):
    for name in ("a.avif", "a.jxl"):
        assert write_picture(tmp_path / name, Picture(samples(), Metadata(gamma=100000))) == []
    assert read_picture(tmp_path / "a.avif").metadata.cicp == Cicp(1, 8)
    assert read_picture(tmp_path / "a.jxl").metadata.gamma == 100000


@pytest.mark.parametrize("suffix", [".jpg", ".avif", ".jxl", ".ppm"])
def test_srgb_needs_no_profile_and_no_note(suffix, samples, tmp_path):
    for metadata in (Metadata(srgb_intent=0, gamma=45455), Metadata(cicp=Cicp(1, 13))):
        assert write_picture(tmp_path / f"a{suffix}", Picture(samples(), metadata), True) == []
        assert read_picture(tmp_path / f"a{suffix}").metadata == Metadata()


@pytest.mark.parametrize("suffix", [".jpg", ".jxl", ".ppm"])
def test_colours_that_cannot_be_restated_are_named(suffix, samples, icc, tmp_path):
    cases = [
        Metadata(cicp=Cicp(1, 9)),
        Metadata(chromaticities=(0,) * 8),
        Metadata(icc=icc, gamma=9),
    ]
    for metadata in cases:
        notes = write_picture(tmp_path / f"a{suffix}", Picture(samples(), metadata), True)
        assert "cannot hold its" in notes[-1]


@pytest.mark.parametrize("body", [b"p\0\0not deflated", b"p\0\0x\x9c\x01", b""])
def test_an_unreadable_profile_costs_only_a_note(body, samples, saved, png_with, read):
    picture = read(png_with(saved(samples(), "PNG"), (b"iCCP", body)))
    np.testing.assert_array_equal(picture.pixels, samples())
    assert picture.metadata.icc is None
    assert ["unreadable ICC profile" in note for note in picture.notes] == [True]


@pytest.mark.parametrize("suffix", [".png", ".jxl", ".jp2", ".j2k", ".ppm", ".pam"])
def test_a_dark_picture_keeps_its_sixteen_bits(suffix, samples, read, tmp_path):
    dark, path = samples(3, 10), tmp_path / f"a{suffix}"
    assert write_picture(path, read(imagecodecs.png_encode(dark))) == []
    assert read_picture(path).metadata.white == 65535
    np.testing.assert_array_equal(read_image(path), dark)


@pytest.mark.parametrize("bits", [10, 12])
def test_a_range_that_cannot_be_declared_is_rescaled(bits, samples, read, program, tmp_path):
    picture = read(imagecodecs.avif_encode(samples(3, bits), 100, bitspersample=bits))
    np.testing.assert_array_equal(picture.pixels, samples(3, bits))
    assert "rescaled to 0 to 65535" in write_picture(tmp_path / "a.png", picture)[0]
    deep = read_picture(tmp_path / "a.png")
    assert "merges" in write_picture(tmp_path / "a.avif", deep.changed(deep.pixels // 16))[0]
    assert read_image(tmp_path / "a.avif").max() == 256
    program("avifdec", tmp_path / "picture", tmp_path / "theirs.png")
    assert np.abs(read_image(tmp_path / "theirs.png").astype(int) - deep.pixels).max() <= 1


@pytest.mark.parametrize("maxval", [1, 100, 255, 1000, 16383])
def test_a_maxval_comes_back(maxval, read, tmp_path):
    raster = np.array([0, 1, maxval // 2, maxval], ">u2" if maxval > 255 else "u1").tobytes()
    data = b"P5\n# by hand\n# twice\n2 2\n%d\n" % maxval + raster
    assert write_picture(tmp_path / "a.pgm", read(data)) == []
    assert (tmp_path / "a.pgm").read_bytes() == data
    assert len(write_picture(tmp_path / "a.png", read(data))) == (maxval != 255)
    assert np.asarray(Image.open(tmp_path / "a.png")).max() == (65535 if maxval > 255 else 255)


@pytest.mark.parametrize("bits", [4, 14])
@pytest.mark.parametrize("encode", [imagecodecs.jpegxl_encode, imagecodecs.jpeg2k_encode])
def test_odd_depths_come_back(encode, bits, samples, read, tmp_path):
    options = {"lossless" if encode is imagecodecs.jpegxl_encode else "reversible": True}
    picture = read(encode(samples(1, bits), bitspersample=bits, **options))
    for suffix in (".jxl", ".jp2", ".pgm"):
        assert not any("rescaled" in n for n in write_picture(tmp_path / f"a{suffix}", picture))
        back = read_picture(tmp_path / f"a{suffix}")
        assert (back.metadata.maxval or back.metadata.white) == 2**bits - 1
        np.testing.assert_array_equal(back.pixels, picture.pixels)


def indexed(indices, table):
    image = Image.fromarray(indices)
    image.putpalette(table.tobytes())
    return image


@pytest.mark.parametrize(("form", "step"), [("PNG", 1), ("PNG", 17), ("BMP", 1), ("BMP", 5)])
def test_a_ramp_becomes_one_channel_and_a_table(form, step, samples, saved, read, tmp_path):
    table = FIRE[::step]
    indices = (samples(1) // step).astype(np.uint8)
    picture = picture_from_bytes(data := saved(indexed(indices, table), form))
    np.testing.assert_array_equal(picture.pixels, indices)
    np.testing.assert_array_equal(read(data).pixels, table[indices], strict=True)
    for suffix in (".png", ".bmp", ".jp2"):
        assert write_picture(tmp_path / f"a{suffix}", picture) == []
        np.testing.assert_array_equal(
            picture_from_bytes((tmp_path / f"a{suffix}").read_bytes()).pixels, indices
        )
        np.testing.assert_array_equal(read_image(tmp_path / f"a{suffix}"), table[indices])
        np.testing.assert_array_equal(imagecodecs.imread(tmp_path / f"a{suffix}"), table[indices])
    assert "applied" in write_picture(tmp_path / "a.ppm", picture)[0]
    np.testing.assert_array_equal(Image.open(tmp_path / "a.ppm"), table[indices])


def test_other_palettes_stay_colour(samples, saved, read):
    shuffled = np.random.default_rng(0).permutation(FIRE)
    marked = np.vstack([FIRE[:-1], [[0, 0, 255]]]).astype(np.uint8)
    for table in (shuffled, marked, FIRE[::64]):
        assert not is_ramp(table)
        indices = (samples(1).astype(int) % len(table)).astype(np.uint8)
        np.testing.assert_array_equal(
            picture_from_bytes(saved(indexed(indices, table), "PNG")).pixels, table[indices]
        )
    assert read(saved(indexed(samples(1), FIRE), "PNG", transparency=0)).pixels.shape == (11, 13, 4)


@pytest.mark.parametrize("suffix", [".jxl", ".jp2", ".avif"])
def test_colours_above_their_alpha_keep_their_samples(suffix, samples, tmp_path):
    path = tmp_path / f"a{suffix}"
    assert write_picture(path, Picture(samples(4), Metadata(premultiplied=True))) == []
    back = read_picture(path)
    np.testing.assert_array_equal(back.pixels, samples(4))
    assert back.metadata.premultiplied
    assert "clipped" in write_picture(tmp_path / "a.png", back)[0]

    within = np.full((4, 4, 4), (17, 34, 0, 51), np.uint8)
    write_picture(path, Picture(within, Metadata(premultiplied=True)), force=True)
    back = read_picture(path)
    assert back.pixels[0, 0].tolist() == pytest.approx([85, 170, 0, 51], abs=1)
    assert not back.metadata.premultiplied
