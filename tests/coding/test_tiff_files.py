"""tifffile and GDAL read from our TIFF what they read from the input."""

import os
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile

import jicd
from jicd import JicdError
from jicd.images.formats import OUTPUTS
from jicd.images.stack_files import open_stack, write_stack

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:.*it grew"
)

RAMP = np.stack([np.arange(256) * 257, np.zeros(256), np.arange(256) * 128]).astype("u2")


def random(shape, dtype="u2"):
    return np.random.default_rng(0).normal(100, 20, shape).astype(dtype)


@pytest.fixture
def paths(tmp_path):
    return tmp_path / "in.tif", tmp_path / "a.jicd", tmp_path / "out.tif"


@pytest.fixture
def through(paths):
    """Codes the input, which must raise no note, and gives its path and the output's."""

    def run(keep="exact", **options):
        jicd.encode_file(*paths[:2], "spiht", keep=keep, force=True, **options)
        jicd.decode_file(*paths[1:], force=True)
        return paths[::2]

    return run


def as_tifffile_reads(path):
    storage = {
        254,
        258,
        259,
        273,
        277,
        278,
        279,
        284,
        317,
        322,
        323,
        324,
        325,
        339,
        282,
        283,
        296,
        270,
    }
    with tifffile.TiffFile(path) as file:
        page, series = file.pages[0], file.series[0]
        fields = [
            {tag.code: repr(tag.value) for tag in each.aspage().tags if tag.code not in storage}
            for each in file.pages
        ]
        samples = series.asarray()
        described = file.imagej_metadata and repr(file.imagej_metadata), file.ome_metadata
        return (
            series.axes,
            samples.shape,
            samples.dtype,
            samples.tobytes(),
            page.resolution,
            page.bitspersample,
            described,
            fields,
        )


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*it grew")
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((9, 11), "i2", {"byteorder": ">"}),
        ((9, 11), "f4", {"compression": "zlib", "predictor": True}),
        ((9, 11, 3), "f2", {"photometric": "rgb"}),
        ((9, 11, 4), "f8", {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        ((9, 11, 4), "u1", {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        ((9, 11), "u2", {"photometric": "miniswhite", "bigtiff": True}),
        ((9, 11), "u1", {"colormap": RAMP}),
        ((9, 11), "?", {"photometric": "minisblack"}),
        ((1, 9, 11), "u2", {"metadata": {"axes": "ZYX", "stain": "DAPI"}}),
        ((3, 9, 11), "u1", {"photometric": "rgb", "planarconfig": "separate"}),
        (
            (20, 35, 7),
            "u2",
            {"photometric": "minisblack", "planarconfig": "contig", "tile": (16, 16)},
        ),
        ((9, 11, 5), "i4", {"photometric": "rgb", "planarconfig": "contig", "byteorder": ">"}),
        ((2, 5, 9, 11), "u1", {"photometric": "minisblack", "planarconfig": "separate"}),
        ((5, 9, 11), "u1", {"metadata": None, "description": "five pages", "compression": "lzw"}),
        ((2, 9, 11, 3), "u1", {"photometric": "rgb", "metadata": {"axes": "TYXS"}}),
        ((2, 5, 9, 11), "u2", {"description": "a caption", "metadata": {"axes": "TZYX"}}),
        ((9, 11, 5), "u2", {"photometric": "miniswhite", "planarconfig": "contig"}),
        ((5, 9, 11), "u2", {"truncate": True}),
        ((5, 9, 11), "u2", {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}}),
        ((2, 9, 11), "u1", {"imagej": True, "colormap": RAMP, "metadata": {"axes": "ZYX"}}),
        ((9, 11), "u2", {"imagej": True, "resolution": (3.077, 3.077), "metadata": {"unit": "um"}}),
        (
            (2, 3, 2, 9, 11),
            "f4",
            {
                "imagej": True,
                "byteorder": ">",
                "metadata": {"spacing": 0.4, "LUTs": [RAMP.astype("u1")] * 2, "Info": "x"},
            },
        ),
        ((2, 5, 9, 11), "u2", {"ome": True, "metadata": {"axes": "CZYX", "PhysicalSizeX": 0.2}}),
        (
            (2, 9, 11),
            "u1",
            {"extratags": [(65001, "s", 0, "[Beam]\nHV=5000", False), (274, "H", 1, 6, False)]},
        ),
    ],
    ids=lambda value: str(list(value)) if isinstance(value, dict) else str(value),
)
def test_tifffile_reads_the_same(shape, dtype, options, paths, through):
    samples = random(shape) > 99 if dtype == "?" else random(shape, dtype)
    tifffile.imwrite(paths[0], samples, **options)
    before, after = map(as_tifffile_reads, through())
    if options.get("truncate") and options.get("imagej"):  # Each page now has its directory.
        before, after = before[:-1], after[:-1]
    assert after == before


def as_gdal_reads(path):
    with rasterio.open(path) as file:
        facts = file.crs, file.transform, repr(file.nodata), file.scales, file.offsets, file.dtypes
        return (
            file.read().tobytes(),
            file.read_masks().tobytes(),
            file.colorinterp,
            file.descriptions,
            facts,
        )


@pytest.mark.parametrize(
    ("bands", "dtype", "nodata", "options"),
    [
        (3, "uint8", 100, {}),
        (1, "int16", -32768, {"tiled": True, "blockxsize": 16, "blockysize": 16}),
        (1, "float32", np.nan, {"compress": "deflate"}),
        (2, "float32", -3.4028234663852886e38, {"interleave": "band"}),
        (4, "uint16", None, {"photometric": "minisblack"}),
        (3, "uint8", None, {"compress": "deflate"}),
        (1, "uint16", 0, {"nbits": 11}),
        (1, "uint8", 0, {"photometric": "miniswhite"}),
        (1, "float32", np.nan, {"compress": "lerc"}),
        (2, "float32", np.nan, {"compress": "lerc_zstd"}),
        (3, "uint8", None, {"compress": "jpeg", "photometric": "minisblack"}),
    ],
)
def test_gdal_reads_the_same_and_the_mask_is_in_every_layer(
    bands, dtype, nodata, options, paths, through
):
    samples, hole = random((bands, 30, 40), dtype), np.hypot(*np.mgrid[:30, :40]) < 15
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(
            paths[0], "w", "GTiff", 40, 30, bands, dtype=dtype, nodata=nodata, **place, **options
        ) as file,
    ):
        file.write(samples if nodata is None else np.where(hole, nodata, samples).astype(dtype))
        file.scales, file.descriptions = [0.01] * bands, [f"B{n}" for n in range(bands)]
        if nodata is None:
            file.write_mask(~hole)
    before, after = map(as_gdal_reads, through())
    assert after == before
    assert 0 in before[1]
    assert as_gdal_reads(through("denoised")[1])[1:] == before[1:]


def gdal_writing(path, samples, **options):
    bands, height, width = samples.shape
    return rasterio.open(path, "w", "GTiff", width, height, bands, dtype=samples.dtype, **options)


def test_lerc_keeps_the_nan_of_each_band(paths):
    samples = random((3, 20, 24), "f4")
    samples[1, :3] = np.nan
    with gdal_writing(paths[0], samples, compress="lerc") as file:
        file.write(samples)
    np.testing.assert_array_equal(jicd.read_image(paths[0]), np.moveaxis(samples, 0, 2))


@pytest.mark.parametrize(
    ("bands", "side", "dtype", "nodata"),
    [(1, 32, "f4", float(np.finfo("f4").min)), (2, 32, "u2", 65535), (1, 16, "i2", -9999)],
)
def test_the_gaps_of_a_sparse_file_hold_no_data(bands, side, dtype, nodata, paths, through):
    samples = random((bands, side, side), dtype)
    sparse = {"sparse_ok": True, "tiled": True, "blockxsize": 16, "blockysize": 16}
    with gdal_writing(paths[0], samples, nodata=nodata, **sparse) as file:
        if side > 16:
            file.write(samples[:, :16, :16], window=((0, 16), (0, 16)))
    before, after = map(as_gdal_reads, through())
    assert after == before
    assert before[1].count(0) == bands * (768 if side > 16 else 256)


def test_no_sample_of_four_bits_is_rounded_to_no_data(paths, through):
    samples = np.random.default_rng(0).integers(0, 3, (1, 30, 40), "u1")
    with gdal_writing(paths[0], samples, nbits=4, nodata=1) as file:
        file.write(samples)
    before, after = map(as_gdal_reads, through("denoised", quality=1))
    assert after[1] == before[1]


@pytest.mark.parametrize(("dtype", "strip"), [("u2", False), ("f4", True)])
def test_alpha_among_bands_is_exact_in_every_layer_and_region(dtype, strip, paths, through):
    samples = random((30, 40, 5), dtype)
    samples[..., 4] = 65535 * (samples[..., 0] > 90)
    tifffile.imwrite(paths[0], samples, photometric="rgb", extrasamples=[0, 2])
    through("denoised", quality=1, strip_metadata=strip)
    np.testing.assert_array_equal(tifffile.imread(paths[2])[..., 4], samples[..., 4])
    jicd.decode_file(*paths[1:], region=(3, 4, 10, 11), force=True)
    with tifffile.TiffFile(paths[2]) as file:
        assert (file.pages[0].photometric, file.pages[0].extrasamples) == (2, (0, 2))
        np.testing.assert_array_equal(file.asarray()[..., 4], samples[4:15, 3:13, 4])


@pytest.mark.filterwarnings("ignore:.*a region leaves")
def test_a_region_keeps_the_axes_beside_a_caption(paths, through):
    described = {"description": "cells", "metadata": {"axes": "TZYX"}}
    tifffile.imwrite(paths[0], random((2, 5, 9, 11)), **described)
    through()
    jicd.decode_file(*paths[1:], region=(1, 2, 6, 7), force=True)
    with tifffile.TiffFile(paths[2]) as file:
        assert (file.series[0].axes, file.series[0].shape) == ("TZYX", (2, 5, 7, 6))
        assert file.pages[0].description == "cells"


@pytest.mark.parametrize("shape", [(9, 11), (2, 9, 11)])
def test_pages_that_were_taken_from_an_imagej_stack(shape, paths, through):
    text = "ImageJ=1.53\nimages=30\nslices=30\nunit=um\n"
    tifffile.imwrite(paths[0], random(shape), description=text, metadata=None)
    with tifffile.TiffFile(through()[1]) as file:
        np.testing.assert_array_equal(file.asarray(), random(shape))
        assert file.imagej_metadata["unit"] == "um"


def test_pages_that_would_not_come_back_are_refused(paths):
    with tifffile.TiffWriter(paths[0]) as file:
        file.write(random((9, 11)))
        file.write(random((5, 9, 11)), truncate=True)
    with pytest.raises(JicdError, match="several series"):
        jicd.encode_file(*paths[:2], "spiht")
    with tifffile.TiffWriter(paths[0]) as file:
        for step in (257, 255):
            table = np.random.default_rng(0).integers(0, 256, (3, 256), "u2") * step
            file.write(random((9, 11), "u1"), colormap=table, metadata=None)
    with pytest.raises(JicdError, match="differ in size or type"):
        jicd.encode_file(*paths[:2], "spiht")
    assert not paths[1].exists()


def test_a_wide_range_never_wraps_around_a_declared_one(paths, through):
    samples = np.full((5, 16, 24), 4095, "u2")
    samples[..., ::5] = 3000
    with gdal_writing(paths[0], samples, nbits=12) as file:
        file.write(samples)
    assert tifffile.imread(through("denoised", value_range=(0, 9000))[1]).min() > 2000


def test_a_band_is_never_taken_for_alpha(paths, through):
    tifffile.imwrite(paths[0], random((40, 40, 4)), photometric="rgb", extrasamples=[0])
    through("denoised", quality=1)
    assert "alpha" not in jicd.info(paths[1].read_bytes())["chunks"]
    with tifffile.TiffFile(paths[2]) as file:
        assert file.pages[0].extrasamples == (0,)
        assert not np.array_equal(file.asarray()[..., 3], random((40, 40, 4))[..., 3])
    with pytest.warns(UserWarning, match="PNG has no bands"):
        jicd.decode_file(paths[1], paths[2].with_suffix(".png"))


@pytest.mark.parametrize(
    ("axes", "shape", "written"),
    [("TZYX", (2, 3, 8, 9), "TZYX"), ("YXC", (8, 9, 2), "YXC"), ("YZX", (8, 2, 9), "ZYX")],
)
@pytest.mark.filterwarnings("ignore:.*in the order ZYX")
def test_an_array_is_written_with_its_axes(axes, shape, written, paths):
    paths[1].write_bytes(jicd.encode(random(shape), "spiht", axes=axes, keep="exact"))
    jicd.decode_file(*paths[1:])
    with tifffile.TiffFile(paths[2]) as file:
        assert file.series[0].axes == written
        expected = random(shape).transpose([axes.index(letter) for letter in written])
        np.testing.assert_array_equal(file.asarray(), expected)


def test_a_stripped_stack_keeps_its_axes_and_nothing_else(paths, through):
    tifffile.imwrite(
        paths[0], random((2, 5, 9, 11)), ome=True, metadata={"axes": "TZYX", "Creator": "secret"}
    )
    through(strip_metadata=True)
    assert b"secret" not in paths[2].read_bytes()
    assert as_tifffile_reads(paths[2])[:4] == as_tifffile_reads(paths[0])[:4]


def test_slices_of_one_page_become_pages(paths, through):
    tifffile.imwrite(paths[0], random((5, 20, 20)), volumetric=True, tile=(2, 16, 16))
    np.testing.assert_array_equal(tifffile.imread(through()[1]), random((5, 20, 20)))


def test_a_tag_that_points_into_the_file_is_left_out_with_a_note(paths, through):
    tifffile.imwrite(paths[0], random((9, 11)), extratags=[(34412, "B", 8, struct.pack("<Q", 8))])
    with pytest.warns(UserWarning, match="Zeiss LSM tags"):
        through()


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (random((5, 8, 9)), "5 planes"),
        (random((8, 9), "f4"), "float32 samples"),
        (-random((8, 9), "i2"), "int16 samples from -"),
    ],
)
def test_a_png_refuses_what_it_would_ruin(samples, cause, paths):
    tifffile.imwrite(paths[0], samples)
    jicd.encode_file(*paths[:2], "spiht")
    with pytest.raises(JicdError, match=rf"out\.png: PNG cannot hold {cause}.*\.tif"):
        jicd.decode_file(paths[1], paths[2].with_suffix(".png"))
    assert not paths[2].with_suffix(".png").exists()


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_counts_of_any_type_still_go_into_a_png(dtype, paths):
    tifffile.imwrite(paths[0], random((8, 9)).astype(dtype))
    np.testing.assert_array_equal(jicd.read_image(paths[0]), random((8, 9)), strict=True)
    jicd.encode_file(*paths[:2], "spiht", keep="exact")
    with pytest.warns(UserWarning, match="as uint16"):
        jicd.decode_file(paths[1], png := paths[2].with_suffix(".png"))
    np.testing.assert_array_equal(jicd.read_image(png), random((8, 9)), strict=True)


def test_a_folder_is_decoded_to_formats_that_hold_each_picture(cli):
    Path("in").mkdir()
    kinds = {"plain": random((8, 9)), "counts": random((8, 9), "i2"), "stack": random((5, 8, 9))}
    for name, samples in (kinds | {"floats": random((8, 9), "f4")}).items():
        tifffile.imwrite(f"in/{name}.tif", samples)
    assert cli("encode", "in", "-o", "coded", "--codec", "spiht").status == 0
    assert cli("decode", "coded", "-o", "out").status == 0
    assert sorted(os.listdir("out")) == ["counts.png", "floats.tif", "plain.png", "stack.tif"]


def test_avif_never_merges_the_values_of_an_exact_layer(paths):
    tifffile.imwrite(paths[0], random((8, 9)))
    jicd.encode_file(*paths[:2], "spiht", keep="exact")
    with pytest.warns(UserWarning, match="0 to 65535, and holds its samples unscaled"):
        jicd.decode_file(paths[1], avif := paths[2].with_suffix(".avif"))
    np.testing.assert_array_equal(jicd.read_image(avif), random((8, 9)))


def test_a_stack_that_is_cut_short_or_of_unlike_pages_is_refused(paths):
    tifffile.imwrite(paths[0], random((5, 30, 30)), imagej=True, truncate=True)
    paths[0].write_bytes(paths[0].read_bytes()[:-900])
    with pytest.raises(JicdError, match=r"in\.tif: .*cut short"):
        jicd.encode_file(*paths[:2], "spiht")
    tifffile.imwrite(paths[0], random((8, 9)))
    tifffile.imwrite(paths[0], random((9, 8)), append=True)
    with pytest.raises(JicdError, match="differ in size"):
        jicd.encode_file(*paths[:2], "spiht")
    assert not paths[1].exists()


@pytest.mark.parametrize("options", [{}, {"planarconfig": "contig"}], ids=["pages", "bands"])
def test_planes_are_not_all_held_at_once(options, paths):
    shape = (512, 512, 40) if options else (40, 512, 512)
    tifffile.imwrite(paths[0], np.zeros(shape, "f4"), photometric="minisblack", **options)
    tracemalloc.start()
    try:
        with open_stack(paths[0]) as stack:
            write_stack(paths[2], stack, OUTPUTS[".tif"])
        assert tracemalloc.get_traced_memory()[1] < 0.5 * paths[0].stat().st_size
    finally:
        tracemalloc.stop()
