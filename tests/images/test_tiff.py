import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from jicd.images import Picture, write_picture
from jicd.images.exif import has_location


def tiff(samples, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, samples, **options)
    return stream.getvalue()


def retagged(data, tag, value):
    stream = io.BytesIO(data)
    with tifffile.TiffFile(stream) as file:
        file.pages[0].tags[tag].overwrite(value)
    return stream.getvalue()


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"bigtiff": True, "byteorder": ">", "compression": "zstd"},
        {"tile": (16, 16), "compression": "lzw", "predictor": True},
        {"rowsperstrip": 5, "compression": "packbits"},
    ],
    ids=str,
)
def test_every_layout_gives_the_same_samples(options, planar, samples, read):
    for size in ((21, 37), (3, 3), (1, 1)):
        pixels = samples(3, 16, size)
        stored = np.moveaxis(pixels, 2, 0) if planar else pixels
        data = tiff(stored, photometric="rgb", planarconfig=1 + planar, **options)
        np.testing.assert_array_equal(read(data).pixels, pixels, strict=True)


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "i2", "u4", "i4", "u8"])
def test_whole_numbers_of_any_type_are_uint16(dtype, samples, read):
    pixels = samples(1, 11)
    np.testing.assert_array_equal(read(tiff(pixels.astype(dtype))).pixels, pixels, strict=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("value", "cause"),
    [(0.5, "floating"), (np.nan, "floating"), (1j, "complex"), (np.inf, "inf"), (-1, "-1 to 7")],
)
def test_other_numbers_are_refused(value, cause, refused):
    assert cause in refused(tiff(np.array([[value, 7]])))


def test_packed_samples(read):
    def packed(raster, width, bits):
        data = tiff(np.array([raster], np.uint8), metadata=None)
        return read(retagged(retagged(data, 256, width), 258, bits)).pixels.tolist()

    assert packed([0xAB, 0xC1, 0x23], 2, 12) == [[0xABC, 0x123]]
    assert packed([0x0F, 0x50], 3, 4) == [[0, 255, 85]]
    assert packed([0b00011011], 4, 2) == [[0, 85, 170, 255]]


def test_min_is_white_is_inverted_but_its_alpha_is_not(read):
    data = tiff(np.array([[[0, 9], [60000, 8]]], "u2"), photometric=0, extrasamples=[2])
    assert read(data).pixels.tolist() == [[[65535, 9], [5535, 8]]]


@pytest.mark.parametrize("orientation", [1, 3, 6])
@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt", "raw"])
def test_scans_of_one_bit(compression, orientation, samples, saved, read):
    ink = samples(1) > 99
    data = saved(ink, "TIFF", compression=compression, tiffinfo={274: orientation})
    upright = np.rot90(ink, {1: 0, 3: 2, 6: 3}[orientation]) * np.uint8(255)
    np.testing.assert_array_equal(read(data).pixels, upright, strict=True)
    np.testing.assert_array_equal(read(retagged(data, 262, 0)).pixels, 255 - upright)


@pytest.mark.parametrize("compression", ["jpeg", "tiff_lzw"])
def test_ycbcr_becomes_rgb(compression, clean, saved, read, psnr):
    data = saved(Image.fromarray(clean).convert("YCbCr"), "TIFF", compression=compression)
    assert psnr(read(data).pixels, clean) > 30


@pytest.mark.parametrize(("step", "dtype"), [(257, "u1"), (256, "u1"), (1, "u1"), (255, "u2")])
def test_a_palette_keeps_the_bits_that_it_uses(step, dtype, samples, read):
    colours = samples(3, 8, (1, 256))[0].astype("u2")
    picture = read(tiff(samples(1), colormap=colours.T * step))
    expected = (colours * (step if dtype == "u2" else 1)).astype(dtype)[samples(1)]
    np.testing.assert_array_equal(picture.pixels, expected, strict=True)


@pytest.mark.parametrize("bits", [8, 16])
def test_premultiplied_alpha_is_straight_inside_and_comes_back(bits, samples, read, tmp_path):
    stored = samples(4, bits, (60, 60))
    stored[..., :3] = np.minimum(stored[..., :3], stored[..., 3:])
    picture = read(tiff(stored, extrasamples=["assocalpha"]))
    straight = stored[..., :3] / np.maximum(stored[..., 3:], 1) * (2**bits - 1)
    assert np.abs(picture.pixels[..., :3] - straight).max() <= 0.5001

    write_picture(tmp_path / "a.tif", picture)
    np.testing.assert_array_equal(
        imagecodecs.tiff_decode((tmp_path / "a.tif").read_bytes()), stored
    )
    assert Image.open(tmp_path / "a.tif").tag_v2[338] == (1,)

    # These colours would not survive multiplying.
    write_picture(tmp_path / "b.tif", Picture(samples(4, bits), picture.metadata))
    assert Image.open(tmp_path / "b.tif").tag_v2[338] == (2,)


def test_colours_over_their_premultiplied_alpha_stay_as_they_are(samples, read):
    picture = read(tiff(samples(4), extrasamples=["assocalpha"]))
    np.testing.assert_array_equal(picture.pixels, samples(4))
    assert picture.metadata.premultiplied


def test_a_fourth_band_does_not_become_alpha_in_a_tiff(samples, read, refused, tmp_path):
    picture = read(tiff(samples(4, 12), photometric="minisblack", planarconfig="contig"))
    np.testing.assert_array_equal(picture.pixels, samples(4, 12))
    write_picture(tmp_path / "a.tif", picture)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.pages[0].extrasamples == (0, 0, 0)
    assert "5 channels" in refused(tiff(samples(5), photometric=1, planarconfig="contig"))


@pytest.mark.parametrize("thumbnail_first", [False, True])
def test_overviews_are_not_pages(thumbnail_first, samples, read):
    stream, levels = io.BytesIO(), [(samples(), 0), (samples()[::2, ::2], 1)]
    with tifffile.TiffWriter(stream) as file:
        for level, kind in levels[::-1] if thumbnail_first else levels:
            file.write(level, subfiletype=kind)
    np.testing.assert_array_equal(read(stream.getvalue()).pixels, samples())


def test_stacks_behind_one_directory_are_refused(refused):
    stack = np.zeros((5, 16, 16), np.uint8)
    assert "several" in refused(tiff(stack, imagej=True, truncate=True))
    assert "several" in refused(tiff(stack, truncate=True))
    assert "several" in refused(tiff(stack, volumetric=True, tile=(1, 16, 16)))


def test_raw_files_are_not_mistaken_for_their_previews(samples, refused):
    assert "camera raw" in refused(tiff(samples(), extratags=[(50706, "B", 4, b"\1\4\0\0")]))
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as file:
        file.write(samples(), subfiletype=1, subifds=1)
        file.write(samples(1, 14), photometric="cfa")
    assert "camera raw" in refused(stream.getvalue())


def test_pages_in_a_loop_and_missing_strips_are_damage(samples, refused):
    data = bytearray(tiff(samples(), byteorder="<", rowsperstrip=4, compression="zlib"))
    assert "cut short" in refused(retagged(bytes(data), 257, 50))
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)
    assert "loop" in refused(data)


@pytest.mark.parametrize("bigtiff", [False, True])
def test_a_geotiff_keeps_its_place_on_the_map(bigtiff, samples, read, tmp_path):
    ties = (0, 0, 0, 500_000.5, 5_400_000.5, 0)
    tags = [(33922, "d", 6, ties), (33550, "d", 3, (0.5, 0.5, 0))]
    picture = read(tiff(samples(1, 12), extratags=tags, bigtiff=bigtiff, resolution=(600, 600)))
    assert has_location(picture.metadata.exif)
    write_picture(tmp_path / "a.tif", picture)
    image = ImageOps.exif_transpose(file := Image.open(tmp_path / "a.tif"))
    assert (file.tag_v2[33922], file.info["dpi"]) == (ties, (600, 600))
    assert 270 not in file.tag_v2
    np.testing.assert_array_equal(image, samples(1, 12))
