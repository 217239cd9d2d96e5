import numpy as np
import pytest

from jicd.baselines.coset.centroid import centroid
from jicd.baselines.coset.cosets import nearest_member

SHAPE = (128, 128)


def simulate(sigma, count, believed=None):
    """The MSE of the estimate, the nearest member, the centroid, and the true posterior mean."""
    rng = np.random.default_rng(0)
    estimate = rng.uniform(100, 156, SHAPE)
    samples = np.rint(rng.normal(estimate, sigma)).astype(np.uint8)
    bits = np.full(SHAPE, count, np.uint8)
    nearest = nearest_member(estimate, samples % 2**count, bits)
    ours = centroid(estimate, np.full(SHAPE, (believed or sigma) ** 2), nearest, bits)

    members = nearest[..., None] + 2**count * np.arange(-15, 16)
    weights = np.exp(-0.5 * (members - estimate[..., None]) ** 2 / (sigma**2 + 1 / 12))
    best = (weights * members).sum(axis=2) / weights.sum(axis=2)
    return [np.mean((x - samples.astype(float)) ** 2) for x in (estimate, nearest, ours, best)]


@pytest.mark.parametrize(("sigma", "count"), [(0.6, 1), (1, 2), (3, 1), (3, 3), (3, 4), (6, 5)])
def test_it_is_near_the_posterior_mean_of_a_decoder_that_knows_the_error(sigma, count):
    *_, ours, best = simulate(sigma, count)
    assert ours < 1.1 * best


@pytest.mark.parametrize("believed", [2, 4, 8])
def test_a_coset_that_misleads_the_minimum_distance_rule_does_no_harm(believed):
    estimate, nearest, ours, _ = simulate(4, 3, believed)
    assert nearest > 1.2 * estimate
    assert ours < 1.02 * estimate


@pytest.mark.parametrize("count", range(3, 9))
def test_samples_near_a_good_estimate_stay_exact_to_the_ends_of_the_range(count):
    samples = np.tile(np.arange(256, dtype=np.uint8), (16, 1))
    estimate = samples + np.random.default_rng(0).uniform(-1, 1, samples.shape) * 2**count / 8
    bits = np.full(samples.shape, count, np.uint8)
    nearest = nearest_member(estimate, samples, bits)
    variance = np.full(samples.shape, (2**count / 12) ** 2)
    decoded = centroid(estimate.clip(0, 255), variance, nearest, bits)
    assert np.array_equal(np.rint(decoded), samples)
