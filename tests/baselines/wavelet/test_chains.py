import numpy as np
import pytest
from scipy import optimize

from jicd.baselines.wavelet.chains import AllRate, Disjoint, Joint, NoisySubband

CHAINS = ["ground", "board", "hybrid"]
SIGMA = 10
_RNG = np.random.default_rng(0)
X = _RNG.laplace(0, 12, 100_000)
Y = X + _RNG.normal(0, SIGMA, len(X))
NOISY = NoisySubband(Y, SIGMA**2)


def q(values, delta):
    return delta * np.floor(values / delta + 0.5)


def error_at(step, gain):
    return np.mean((gain * q(Y, step) - X) ** 2)


def thesis_chain(chain, delta):
    """Figures 4.1, 4.12 and 4.13 with the thesis's λ and μ: the output, and the step on y."""
    signal = np.mean(Y**2) - SIGMA**2
    if chain == "ground":
        return q(Y, delta) / (1 + SIGMA**2 / signal + delta**2 / (12 * signal)), delta
    lam = SIGMA**2 / signal
    mu = delta**2 / (12 * signal) * (1 + lam) if chain == "hybrid" else 0
    return q(Y / (1 + lam), delta) / (1 + mu), delta * (1 + lam)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("delta", [1.0, 14.0])
def test_the_joint_model_is_the_thesis_chain_and_predicts_it_under_dither(chain, delta):
    output, step = thesis_chain(chain, delta)
    model, steps = Joint(NOISY, chain), np.array([step])
    assert step < 2 * SIGMA
    np.testing.assert_allclose(model.gain(steps) * q(Y, step), output)
    assert model.distortion(steps) == pytest.approx([np.mean((output - X) ** 2)], rel=0.015)


def test_without_dither_the_joint_model_fails():
    model, steps = Joint(NOISY, "ground"), np.array([150.0])
    assert abs(model.distortion(steps) / error_at(150, model.gain(steps)) - 1) > 0.05


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("step", [1.0, 20.0, 50.0, 150.0])
def test_the_all_rate_model_holds_at_every_step(chain, step):
    model, steps = AllRate(NOISY, chain), np.array([step])
    assert model.distortion(steps) == pytest.approx([error_at(step, model.gain(steps))], rel=0.02)


@pytest.mark.parametrize(("kind", "step"), [(Joint, 15.0), (AllRate, 15.0), (AllRate, 90.0)])
def test_the_gain_is_what_a_search_against_the_clean_signal_finds(kind, step):
    best = optimize.minimize_scalar(lambda gain: error_at(step, gain)).x
    assert kind(NOISY, "ground").gain(np.array([step])) == pytest.approx([best], abs=0.01)


@pytest.mark.parametrize("chain", ["ground", "board"])
def test_disjoint_minimises_the_error_of_the_coder_alone(chain):
    noisy = NoisySubband(X, SIGMA**2)  # X is a generalised Gaussian, and Y is not.
    shrink = 1 - SIGMA**2 / np.mean(X**2) if chain == "board" else 1
    error = np.mean((q(shrink * X, shrink * 30) - shrink * X) ** 2)
    assert Disjoint(noisy, chain).cost(np.array([30.0])) == pytest.approx([error], rel=0.02)
