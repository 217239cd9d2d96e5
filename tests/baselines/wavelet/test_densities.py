import numpy as np
import pytest
from scipy import stats

from jicd.baselines.wavelet.densities import GaussianMixture, GeneralisedGaussian

STEPS = np.array([0.1, 2, 10, 30, 70])


def quantised(values):
    return [step * np.floor(values / step + 0.5) for step in STEPS]


def entropies(values):
    return [stats.entropy(np.unique(q, return_counts=True)[1], base=2) for q in quantised(values)]


@pytest.mark.parametrize("shape", [0.7, 1, 2])
def test_a_generalised_gaussian_predicts_its_samples(shape):
    law = stats.gennorm(shape, scale=10 / stats.gennorm(shape).std())
    values = law.rvs(200_000, random_state=np.random.default_rng(0))
    fitted, exact = GeneralisedGaussian.fit(values), GeneralisedGaussian(100, shape)
    assert fitted.variance == pytest.approx(100, rel=0.03)
    assert fitted.shape == pytest.approx(shape, rel=0.06)
    assert exact.entropy(STEPS) == pytest.approx(entropies(values), abs=0.01)
    errors = [np.mean((q - values) ** 2) for q in quantised(values)]
    assert exact.coding_error(STEPS) == pytest.approx(errors, rel=0.015)


def test_a_mixture_predicts_a_sparse_signal_in_noise_without_seeing_the_signal():
    rng = np.random.default_rng(0)
    signal = rng.laplace(0, 20, 200_000) * (rng.random(200_000) < 0.2)
    values = signal + rng.normal(0, 10, len(signal))
    density = GaussianMixture.fit(values)
    cross, power = density.quantised_moments(STEPS, noise=100)
    assert density.entropy(STEPS) == pytest.approx(entropies(values), abs=0.02)
    assert cross == pytest.approx([np.mean(signal * q) for q in quantised(values)], rel=0.025)
    assert power == pytest.approx([np.mean(q**2) for q in quantised(values)], rel=0.025)


def test_noise_that_a_narrow_gaussian_cannot_hold_goes_to_the_others():
    density = GaussianMixture(np.array([0.5, 0.5]), np.array([20.0, 300.0]))
    assert density.signals(10) == pytest.approx([10, 290])
    assert density.signals(60) == pytest.approx([0, 200])
