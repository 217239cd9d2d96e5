import numpy as np
import pytest

from jicd.baselines.wavelet.noise_level import sigma_from_mean, sigma_from_quiet_areas
from jicd.baselines.wavelet.transform import Pyramid


def estimate(estimator, planes):
    pyramid = Pyramid(*planes.shape[1:], levels=2)
    return estimator(pyramid.forward(planes), pyramid)


@pytest.mark.parametrize("estimator", [sigma_from_mean, sigma_from_quiet_areas])
@pytest.mark.parametrize("shape", [(255, 257), (1, 40_000), (40_000, 1)])
def test_each_plane_gets_the_sigma_of_its_white_noise(estimator, shape):
    noise = np.random.default_rng(0).normal(size=(3, *shape)) * [[[0]], [[3]], [[40]]]
    assert estimate(estimator, 100 + noise) == pytest.approx([0, 3, 40], rel=0.025, abs=1e-9)


def test_texture_over_half_the_picture_does_not_raise_the_quiet_estimate():
    rng = np.random.default_rng(0)
    planes = rng.normal(0, 5, (1, 256, 256))
    planes[:, :128] += rng.normal(0, 20, (128, 256))
    assert estimate(sigma_from_mean, planes) > 10
    assert estimate(sigma_from_quiet_areas, planes) == pytest.approx([5], rel=0.04)
