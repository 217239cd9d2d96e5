import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from jicd.baselines.wavelet.planes import to_planes, to_samples
from jicd.baselines.wavelet.transform import Pyramid
from jicd.core.codec import Layout


@pytest.mark.parametrize("shape", [(32, 48), (33, 47), (20, 21)])
def test_one_level_is_pywavelets_9_7_with_whole_sample_symmetry(shape):
    picture, pyramid = np.random.default_rng(0).normal(size=shape), Pyramid(*shape, levels=1)
    low, (down, across, both) = pywt.dwt2(picture, "bior4.4", mode="reflect")
    coefficients = pyramid.forward(picture)
    for band, theirs in zip(pyramid.bands, (low, -across, -down, both), strict=True):
        height, width = band.shape
        expected = theirs[2 : 2 + height, 2 : 2 + width]
        np.testing.assert_allclose(band.of(coefficients), expected, atol=1e-9)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 7))
def test_any_size_comes_back_and_its_bands_tile_it(height, width, levels):
    pyramid = Pyramid(height, width, levels)
    planes, covered = (
        np.random.default_rng(0).normal(size=(2, height, width)),
        np.zeros((height, width)),
    )
    np.testing.assert_allclose(pyramid.inverse(pyramid.forward(planes)), planes, atol=1e-10)
    for band in pyramid.bands:
        band.of(covered)[:] += 1
    assert (covered == 1).all()


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 7))
def test_both_directions_pass_the_adjoint_test(height, width, levels):
    pyramid = Pyramid(height, width, levels)
    x, y = np.random.default_rng(0).normal(size=(2, 2, height, width))
    assert np.vdot(pyramid.forward(x), y) == pytest.approx(np.vdot(x, pyramid.forward_adjoint(y)))
    assert np.vdot(pyramid.inverse(x), y) == pytest.approx(np.vdot(x, pyramid.inverse_adjoint(y)))


def test_an_array_of_another_size_is_refused():
    with pytest.raises(ValueError, match="cannot transform"):
        Pyramid(8, 8, 2).forward(np.zeros((1, 4, 16)))


@pytest.mark.parametrize("shape", [(96, 96), (1, 96)])
def test_a_weight_is_the_energy_that_one_coefficient_leaves(shape):
    pyramid = Pyramid(*shape, levels=3)
    for band in pyramid.bands:
        impulse = np.zeros(shape)
        band.of(impulse)[band.shape[0] // 2, band.shape[1] // 2] = 1
        assert np.sum(pyramid.inverse(impulse) ** 2) == pytest.approx(band.weight, rel=1e-5)


def test_a_noise_gain_is_the_variance_of_white_noise_in_the_band():
    pyramid = Pyramid(512, 512, levels=2)
    coefficients = pyramid.forward(np.random.default_rng(0).normal(size=(2, 512, 512)))
    for band in pyramid.bands:
        assert band.of(coefficients).var() == pytest.approx(band.noise_gain, rel=0.025)


def test_the_colour_transform_keeps_squared_errors_and_undoes():
    layout = Layout(4, 5, 3)
    a, b = np.random.default_rng(0).uniform(0, 255, (2, *layout.shape))
    difference = to_planes(a, layout) - to_planes(b, layout)
    assert np.sum(difference**2) == pytest.approx(np.sum((a - b) ** 2))
    np.testing.assert_allclose(to_samples(to_planes(a, layout), layout), a)
