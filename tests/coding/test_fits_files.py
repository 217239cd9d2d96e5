"""astropy reads from our FITS what it reads from the input."""

import sys

import numpy as np
import pytest
import rasterio
from astropy.io import fits

import jicd
from jicd import JicdError


def random(shape, dtype):
    return np.random.default_rng(0).normal(60, 10, shape).astype(dtype)


@pytest.fixture
def paths(tmp_path):
    return tmp_path / "in.fits", tmp_path / "a.jicd", tmp_path / "out.fits"


def through(paths, **options):
    jicd.encode_file(*paths[:2], "spiht", **options)
    jicd.decode_file(*paths[1:])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("shape", [(9, 11), (3, 9, 11), (2, 1, 9, 11)])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "u4", "i8", "f4", "f8"])
def test_the_exact_layer_gives_the_same_file(shape, dtype, paths):
    image = fits.ImageHDU(random(shape, dtype), fits.Header({"OBJECT": "M 31", "CDELT1": 0.2}))
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    fits.HDUList([fits.PrimaryHDU(), image, table]).writeto(paths[0], checksum=True)
    through(paths, keep="exact")
    assert paths[2].read_bytes() == paths[0].read_bytes()
    np.testing.assert_array_equal(jicd.read_image(paths[0]), random(shape, dtype), strict=True)


@pytest.fixture
def scaled(paths):
    unit = fits.PrimaryHDU(random((30, 40), "i2"))
    unit.data[:5] = -999
    unit.header.update(BSCALE=2.5, BZERO=100.0, BLANK=-999)
    unit.writeto(paths[0], checksum=True)
    return fits.getdata(paths[0])


def test_a_bound_counts_physical_values_and_stale_sums_go(scaled, paths):
    with pytest.warns(UserWarning, match="CHECKSUM and DATASUM no longer fit"):
        through(paths, max_error=6)
    decoded, header = fits.getdata(paths[2], header=True)
    assert np.isnan(decoded[:5]).all()
    assert np.abs(decoded - scaled)[5:].max() == 5
    assert not {"CHECKSUM", "DATASUM"} & set(header)


@pytest.mark.filterwarnings("ignore")
def test_the_scale_and_blanks_outlast_the_header(scaled, paths):
    through(paths, keep="exact", strip_metadata=True)
    np.testing.assert_array_equal(fits.getdata(paths[2]), scaled)
    jicd.decode_file(paths[1], tiff := paths[2].with_suffix(".tif"))
    with rasterio.open(tiff) as file:
        assert (file.scales, file.offsets, file.nodata) == ((2.5,), (100,), -999)


@pytest.mark.parametrize("dtype", ["u2", "i2", "f4"])
def test_a_packed_image_is_unpacked_with_a_note(dtype, paths):
    packed = fits.CompImageHDU(random((2, 20, 30), dtype), fits.Header({"OBJECT": "M 31"}))
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(paths[0])
    with pytest.warns(UserWarning, match="decompressed"):
        through(paths, keep="exact")
    np.testing.assert_array_equal(fits.getdata(paths[2]), fits.getdata(paths[0]))
    assert fits.getheader(paths[2], 1)["OBJECT"] == "M 31"


@pytest.mark.filterwarnings("ignore:.*decompressed")
def test_a_packed_primary_image_makes_a_valid_file(paths):
    primary = fits.PrimaryHDU(random((20, 30), "i2"))
    packed = fits.CompImageHDU(primary.data, primary.header)
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(paths[0])
    assert b"ZSIMPLE" in paths[0].read_bytes()
    through(paths, keep="exact")
    with fits.open(paths[2]) as units:
        units.verify("exception")
        np.testing.assert_array_equal(units[1].data, primary.data)


def test_colours_become_a_cube(paths):
    paths[1].write_bytes(jicd.encode(random((8, 9, 3), "u2"), "spiht", keep="exact"))
    with pytest.warns(UserWarning, match="planes of a cube"):
        jicd.decode_file(*paths[1:])
    np.testing.assert_array_equal(
        np.moveaxis(fits.getdata(paths[2]), 0, 2), random((8, 9, 3), "u2")
    )


def test_refusals(paths, monkeypatch):
    def refused(cause):
        with pytest.raises(JicdError, match=rf"in\.fits: .*{cause}"):
            jicd.encode_file(*paths[:2], "spiht")

    image = random((60, 60), "f4")
    fits.HDUList([fits.PrimaryHDU(image), fits.ImageHDU(image)]).writeto(paths[0])
    refused("several images")
    paths[0].write_bytes(paths[0].read_bytes()[:9000])
    refused("cut short")
    fits.writeto(paths[0], image[0], overwrite=True)
    refused("no image")
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    refused(r"pip install 'jicd\[fits\]'")
