"""The formulas, against scenes that are drawn from the model which they presume."""

import numpy as np
import pytest

from jicd.baselines.coset.blurs import check_blurs
from jicd.baselines.coset.camera import observe
from jicd.baselines.coset.wiener import GRID, Predictor, SceneModel

SMEAR = np.array([[0, 0, 0], [0, 0.5, 0.3], [0, 0.2, 0]])
INSIDE = np.s_[16:-16, 16:-16]


def spectrum(side):
    f = np.fft.fftfreq(side)
    return 5 * (f[:, None] ** 2 + f**2 + 0.01**2) ** -1.5


@pytest.fixture(scope="module")
def scene():
    white = np.random.default_rng(0).standard_normal((512, 512))
    return np.fft.ifft2(np.fft.fft2(white) * np.sqrt(spectrum(512))).real


@pytest.mark.parametrize(
    ("blurs", "noise"),
    [((0.6, 0.8), 0.1), ((0.6, 2.0), 0.1), ((1.5, 0.6), 4), ((SMEAR, SMEAR.T[::-1]), 1)],
)
def test_the_prediction_is_as_good_as_a_regression_and_as_the_formula_says(scene, blurs, noise):
    first_blur, blur = check_blurs(blurs)
    first = np.random.default_rng(1).normal(observe(scene, first_blur), np.sqrt(noise))
    other = observe(scene, blur)[INSIDE].ravel()
    model = SceneModel(spectrum(GRID), first_blur, noise)
    error = np.mean((observe(model.estimate_scene(first), blur)[INSIDE].ravel() - other) ** 2)

    patches = np.lib.stride_tricks.sliding_window_view(first[12:-12, 12:-12], (9, 9))
    _, (least,), *_ = np.linalg.lstsq(patches.reshape(-1, 81), other, rcond=None)
    assert error < 1.01 * least / other.size
    assert error == pytest.approx(model.error_variance(blur), rel=0.04)


def test_the_level_of_the_spectrum_is_found_from_the_first_frame(scene):
    (blur,) = check_blurs([0.6])
    half_flat = observe(scene, blur)
    half_flat[:128] = half_flat[128].mean()
    found = Predictor(np.rint(half_flat), blur).model.spectrum
    assert np.mean(found / spectrum(GRID)) == pytest.approx(0.5, rel=0.15)


def test_noise_in_the_first_frame_is_noticed(frames):
    (blur,) = check_blurs([0.6])
    noisy = np.random.default_rng(0).normal(frames[0], 10)
    assert Predictor(frames[0], blur).model.noise < 2
    assert 25 < Predictor(noisy, blur).model.noise < 100
