import itertools

import numpy as np
import pytest
import torch

from jicd.compact.codebooks import NOISE, PICTURE
from jicd.entropy import viterbi
from jicd.entropy.prediction import Prediction, gaussian_likelihood
from jicd.entropy.trellis import TrellisRounding


def coded(latent, log_scale, codebook=NOISE):
    """The indices of a latent that is coded in one pass, and the bits of them all."""
    one = torch.ones_like(latent)
    source = TrellisRounding(latent, codebook)
    indices = source(Prediction(slice(0, 1), one, 0 * one, one, log_scale * one))
    return indices, -source.likelihoods().log2().sum()


@pytest.mark.parametrize("codebook", [PICTURE, NOISE])
def test_no_frequency_is_near_a_rounding_boundary(codebook):
    assert np.abs(codebook.masses() % 1 - 0.5).min() > 1e-6


def test_the_search_finds_the_best_of_all_paths():
    counts = NOISE.frequencies[24]  # Of the scale 2^0.5.
    lambdas = NOISE.error_per_bit * np.log2(counts.sum(axis=1, keepdims=True) / counts)

    def cost(values, ranks):
        state = total = 0
        for value, rank in zip(values, ranks, strict=True):
            total += (abs(value) - max(2 * rank - state % 2, 0)) ** 2 + lambdas[state % 2, rank]
            total += NOISE.error_per_bit * (rank > 0)
            state = viterbi.NEXT_STATE[state, rank % 2]
        return total

    for values in np.random.default_rng(0).uniform(-3.5, 3.5, (3, 6)):
        indices, bits = coded(torch.from_numpy(values).view(1, 1, 1, -1), 0.5)
        found = np.square(indices.flatten().numpy() - values).sum() + NOISE.error_per_bit * bits
        best = min(cost(values, ranks) for ranks in itertools.product(range(4), repeat=6))
        assert found.item() == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("sigma", [1, 2, 8])
def test_gaussian_noise_is_coded_near_its_rate_distortion_bound(sigma):
    """Rounding stays a quarter of a bit above the bound (Gish and Pierce 1968)."""
    noise = sigma * torch.randn(1, 1, 100, 200, generator=torch.Generator().manual_seed(0))
    indices, bits = coded(noise, np.log2(sigma**2 - 0.2) / 2)
    bound = torch.log2(noise.square().mean() / (indices - noise).square().mean()) / 2
    assert 0 < bits / noise.numel() - bound < 0.13


def test_a_sparse_latent_costs_less_than_rounded_in_error_and_bits_together():
    generator = torch.Generator().manual_seed(0)
    log_scale = torch.rand(1, 1, 100, 200, generator=generator) * 8 - 6
    latent = 2**log_scale * torch.randn(log_scale.shape, generator=generator)
    lam = np.log(2) / 6  # The slope of a uniform quantiser's error against its bits.
    symbols, bits = coded(latent, log_scale, PICTURE)
    rounded_bits = -gaussian_likelihood(latent.round(), log_scale).log2().sum()
    saved = (latent.round() - latent).square().sum() - (symbols - latent).square().sum()
    assert bits - saved / lam < 0.95 * rounded_bits


def test_a_scale_learns_the_deviation_that_is_left_above_the_water_level():
    noise = 0.7 * torch.tensor([1.0, -1] * 50).view(1, 1, 10, 10)
    right = np.log2(0.7**2 - 0.2) / 2
    for error in (-0.1, 0.1):
        log_scale = torch.tensor(right + error, requires_grad=True)
        coded(noise, log_scale)[1].backward()
        assert log_scale.grad * error > 0
