"""The table "Building on the layer" of release 1's docs/wavelet.md."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest

from jicd.baselines.wavelet import (
    arithmetic,
    base,
    integers,
    noise_level,
    planes,
    quantiser,
    transform,
)


def layout_of(height, width, channels):
    """The manual names no class for a layout, so this has only the attributes of one."""
    sizes = {"shape": (height, width, channels), "pixels": height * width}
    samples = {"depth": 8, "peak": 255, "dtype": "uint8"}
    return SimpleNamespace(height=height, width=width, channels=channels, **sizes, **samples)


def test_the_pyramid_has_an_inverse_and_adjoints():
    pyramid = transform.Pyramid(13, 22, levels=2)
    x, y = np.random.default_rng(0).normal(size=(2, 1, 13, 22))
    assert np.allclose(pyramid.inverse(pyramid.forward(x)), x)
    assert np.vdot(pyramid.forward(x), y) == pytest.approx(np.vdot(x, pyramid.forward_adjoint(y)))
    assert np.vdot(pyramid.inverse(x), y) == pytest.approx(np.vdot(x, pyramid.inverse_adjoint(y)))


def test_bands_know_their_places_weights_and_noise_gains():
    pyramid = transform.Pyramid(64, 96, 2)
    assert " ".join(band.name for band in pyramid.bands) == "LL2 HL2 LH2 HH2 HL1 LH1 HH1"
    band = pyramid.bands[4]
    assert (band.orientation, band.level, band.shape) == ("HL", 1, (32, 48))
    assert (band.rows, band.columns) == (range(32), range(48, 96))
    for band in pyramid.bands:
        impulse = np.zeros((1, 64, 96))
        band.of(impulse)[0, 8, 8] = 1
        assert np.sum(pyramid.inverse(impulse) ** 2) == pytest.approx(band.weight, rel=1e-4)
        gain = np.sum(pyramid.forward_adjoint(impulse) ** 2)
        assert gain == pytest.approx(band.noise_gain, rel=1e-4)


def test_the_colour_transform_is_that_of_the_payloads(photo):
    layout = layout_of(*photo.shape)
    red, green, blue = np.moveaxis(photo - 128.0, 2, 0)
    expected = [(red + green + blue) / 3**0.5, (red - blue) / 2**0.5]
    found = planes.to_planes(photo, layout)
    assert np.allclose(found, [*expected, (red + blue - 2 * green) / 6**0.5])
    assert np.array_equal(planes.to_pixels(planes.to_samples(found, layout), layout), photo)


@pytest.mark.parametrize("name", ["sigma_from_mean", "sigma_from_quiet_areas"])
def test_both_estimates_find_the_noise_level(name):
    pyramid = transform.Pyramid(128, 128, 2)
    coefficients = pyramid.forward(np.random.default_rng(0).normal(0, 10, (1, 128, 128)))
    assert getattr(noise_level, name)(coefficients, pyramid) == pytest.approx([10], rel=0.06)


def test_the_binary_coder_runs_in_a_numba_loop():
    code = arithmetic.code

    @numba.njit
    def code_all(coder, bits):
        for index in range(len(bits)):
            bits[index] = code(coder, 0, bits[index])

    bits = (np.arange(1000) % 50 == 0).astype(np.int64)
    code_all(writer := arithmetic.writer(size=200, contexts=1), bits.copy())
    stream, read = arithmetic.finish(writer), np.zeros_like(bits)
    assert len(stream) < 25  # The entropy is 17.7 bytes.
    code_all(arithmetic.reader(stream, contexts=1), read)
    assert np.array_equal(read, bits)
    code_all(arithmetic.reader(stream[:5], contexts=1), read)
    assert read[-1] == arithmetic.END


def test_integer_arrays_come_back():
    arrays = [np.array([[0, 0, 3], [-1, 0, 70000]]), np.arange(-4, 4).reshape(4, 2)]
    decoded = integers.decode(integers.encode(arrays), [(2, 3), (4, 2)])
    assert [array.tolist() for array in decoded] == [array.tolist() for array in arrays]


class Uniform(base.WaveletCodec):
    """A user's codec, with a step of 4 in every band."""

    def encode(self, colour, layout, target):
        pyramid = transform.Pyramid(layout.height, layout.width, 3)
        coefficients = pyramid.forward(planes.to_planes(colour, layout))
        subbands = [
            quantiser.Subband(
                quantiser.quantise(band.of(coefficients[plane]), 4), quantiser.code_of(4)
            )
            for band, plane in quantiser.subbands_of(pyramid, layout.channels)
        ]
        return SimpleNamespace(payload=quantiser.Quantised(pyramid, subbands).to_bytes(), quality=0)

    def coefficients(self, coded, layout):
        quantised = quantiser.Quantised.from_bytes(coded.payload, layout)
        return quantised.pyramid, quantised.coefficients()

    def intervals(self, coded, layout):
        return quantiser.Quantised.from_bytes(coded.payload, layout).intervals()


def test_a_codec_can_be_built_on_the_layer(photo):
    codec, layout = Uniform(), layout_of(*photo.shape)
    coded = codec.encode(photo, layout, None)
    assert len(coded.payload) < photo.size / 2
    error = codec.decode(coded, layout) - photo.astype(float)
    assert np.mean(error**2) == pytest.approx(4**2 / 12, rel=0.3)

    bounds = codec.intervals(coded, layout)
    true = bounds.pyramid.forward(planes.to_planes(photo, layout))
    assert isinstance(bounds, base.Intervals)
    assert np.all((bounds.lower <= true) & (true <= bounds.upper))
    assert np.allclose(bounds.upper - bounds.lower, 4)
    assert base.WaveletCodec.__abstractmethods__ >= {"coefficients", "intervals"}
