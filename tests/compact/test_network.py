import numpy as np
import pytest
import scipy.fft
import torch
from scipy.stats import norm

from jicd import zoo
from jicd.compact.bases import dct_basis
from jicd.compact.blocks import FromBands, ToBands, exp2
from jicd.entropy.prediction import Prediction, Rounding, gaussian_likelihood


@pytest.fixture(scope="module")
def untrained():
    torch.manual_seed(0)
    return zoo.build("compact").eval().requires_grad_(False)


def test_exp2_has_six_digits():
    x = torch.linspace(-16, 16, 999, dtype=torch.float64)
    assert torch.allclose(exp2(x), torch.exp2(x), rtol=1e-6, atol=0)


def test_the_basis_is_the_dct_of_opponent_colours():
    patch = np.random.default_rng(0).random((3, 8, 8))
    colours = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    expected = scipy.fft.dctn(np.tensordot(colours, patch, 1), axes=(1, 2), norm="ortho")
    found = np.tensordot(dct_basis(8).numpy(), patch, 3)
    assert np.sort(found) == pytest.approx(np.sort(expected.ravel()), abs=1e-5)
    assert found[0] == pytest.approx(expected[0, 0, 0])


def test_bands_give_the_picture_back(clean, as_batch):
    assert torch.allclose(FromBands(4)(ToBands(4)(as_batch(clean))), as_batch(clean), atol=1e-5)


def test_likelihoods_are_gaussian_masses_in_float32_whatever_comes_in():
    offsets = torch.tensor([0.0, -1, 3], dtype=torch.bfloat16)
    found = gaussian_likelihood(offsets, torch.ones_like(offsets))
    edges = np.array([[0.5, 1.5, 3.5], [-0.5, 0.5, 2.5]]) / 2.11
    assert found.numpy() == pytest.approx(norm.cdf(edges[0]) - norm.cdf(edges[1]), rel=1e-5)


def test_the_untrained_network_already_denoises(untrained, clean, noisy, psnr, as_batch):
    x_hat = untrained(as_batch(noisy))["x_hat"][0].permute(1, 2, 0).numpy() * 255
    assert psnr(x_hat, clean) > psnr(noisy, clean) + 5


def test_every_place_of_every_channel_is_coded_once(untrained):
    y, z = Rounding(torch.zeros(1, 96, 4, 8), False), Rounding(torch.zeros(1, 32, 1, 2), False)
    untrained.base.latent(z, y, untrained.base.rate(torch.zeros(1)), (4, 8))
    coded = torch.zeros(96, 4, 8)
    for prediction, *_ in y.passes:
        coded[prediction.channels] += prediction.mask[0]
    assert (coded == 1).all()


def test_a_mean_learns_where_the_symbols_are_truly_rounded():
    mean, one = torch.zeros(1, 1, 1, 2, requires_grad=True), torch.ones(1, 1, 1, 2)
    y = Rounding(torch.tensor([0.3, 2.0]).view_as(one), dithered=False)
    decoded = mean + y(Prediction(slice(0, 1), one, mean, one, one))
    ((decoded - y.latent).square() - y.likelihoods().log()).sum().backward()
    assert (mean.grad < -0.1).all()


def test_nothing_assumes_the_cpu():
    network, x = zoo.build("compact").to("meta"), torch.empty(2, 3, 40, 50, device="meta")
    base = network(x)["x_hat"]
    assert network.forward_noise(x, base, torch.empty(2, device="meta"))["x_hat"].shape == x.shape
