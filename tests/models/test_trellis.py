import itertools

import numpy as np
import pytest
import torch

from jicd.models import trellis
from jicd.models.entropy import Prediction
from jicd.models.trellis import TrellisRounding


def coded(latent, log_scale):
    """The points of a latent that is coded in one pass, and the bits of them all."""
    one = torch.ones_like(latent)
    source = TrellisRounding(latent)
    points = source(Prediction(slice(0, 1), one, 0 * one, one, log_scale * one))
    return points, -source.likelihoods().log2().sum()


def test_no_frequency_is_near_a_rounding_boundary():
    assert np.abs(trellis.table_masses() % 1 - 0.5).min() > 1e-6


def test_the_search_finds_the_best_of_all_paths():
    counts = trellis.frequencies()[24]  # Of the scale 2^0.5.
    prices = trellis.ERROR_PER_BIT * np.log2(counts.sum(axis=1, keepdims=True) / counts)

    def cost(values, ranks):
        state = total = 0
        for value, rank in zip(values, ranks, strict=True):
            total += (abs(value) - max(2 * rank - state % 2, 0)) ** 2 + prices[state % 2, rank]
            total += trellis.ERROR_PER_BIT * (rank > 0)
            state = trellis.NEXT_STATE[state, rank % 2]
        return total

    for values in np.random.default_rng(0).uniform(-3.5, 3.5, (3, 6)):
        points, bits = coded(torch.from_numpy(values).view(1, 1, 1, -1), 0.5)
        found = np.square(points.flatten().numpy() - values).sum() + trellis.ERROR_PER_BIT * bits
        best = min(cost(values, ranks) for ranks in itertools.product(range(4), repeat=6))
        assert found.item() == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("sigma", [1, 2, 8])
def test_gaussian_noise_is_coded_near_its_rate_distortion_bound(sigma):
    """Rounding stays a quarter of a bit above the bound (Gish and Pierce 1968)."""
    noise = sigma * torch.randn(1, 1, 100, 200, generator=torch.Generator().manual_seed(0))
    points, bits = coded(noise, np.log2(sigma**2 - 0.2) / 2)
    bound = torch.log2(noise.square().mean() / (points - noise).square().mean()) / 2
    assert 0 < bits / noise.numel() - bound < 0.13


def test_a_scale_learns_the_deviation_that_is_left_above_the_water_level():
    noise = 0.7 * torch.tensor([1.0, -1] * 50).view(1, 1, 10, 10)
    right = np.log2(0.7**2 - 0.2) / 2
    for error in (-0.1, 0.1):
        log_scale = torch.tensor(right + error, requires_grad=True)
        coded(noise, log_scale)[1].backward()
        assert log_scale.grad * error > 0
