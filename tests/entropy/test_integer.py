import numpy as np
import pytest
import torch
from torch import nn

from jicd import JicdError
from jicd.entropy.integer import IntegerConv, integer_twin


@pytest.mark.parametrize("size", [1, 3, 5])
def test_a_convolution_equals_the_sum_in_whole_numbers(size, monkeypatch):
    monkeypatch.setattr("jicd.entropy.integer._CACHED_POSITIONS", 13)
    torch.manual_seed(size)
    conv, x = nn.Conv2d(5, 4, size, padding=size // 2), 3000 * torch.randn(2, 5, 6, 7).double()
    counts = np.rint(x.clamp(-2048, 2048).numpy() * 2**12).astype(np.int64)
    weights = np.rint(conv.weight.detach().double().numpy() * 2**16).astype(np.int64)
    bias = np.rint(conv.bias.detach().double().numpy() * 2**28).astype(np.int64)
    padded = np.pad(counts, [(0, 0), (0, 0), *[(size // 2, size // 2)] * 2])
    windows = np.lib.stride_tricks.sliding_window_view(padded, (size, size), axis=(2, 3))
    expected = np.einsum("nchwij,ocij->nohw", windows, weights) + bias[:, None, None]
    assert np.array_equal(IntegerConv(conv)(x).numpy() * 2**28, expected)


def test_weights_whose_sum_could_pass_2_to_the_53_are_refused():
    conv = nn.Conv2d(16, 1, 1, bias=False)
    nn.init.constant_(conv.weight, 1023)
    IntegerConv(conv)
    nn.init.constant_(conv.weight, 1024)
    with pytest.raises(JicdError, match="too large"):
        IntegerConv(conv)


def test_the_twin_follows_the_network_and_leaves_it_alone():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(3, 8, 3, padding=1), nn.LeakyReLU(), nn.Conv2d(8, 2, 1))
    x = torch.randn(1, 3, 9, 9)
    assert torch.allclose(integer_twin(network)(x).float(), network(x), atol=5e-4)
    assert network[0].weight.dtype == torch.float32


class Scaled(nn.Conv2d):
    def forward(self, x):
        return super().forward(x).exp()


@pytest.mark.parametrize(
    "layer",
    [
        *(nn.Linear(2, 2), nn.GELU(), nn.BatchNorm2d(2), nn.ConvTranspose2d(2, 2, 1)),
        *(Scaled(2, 2, 1), nn.Conv2d(2, 2, 1, stride=2), nn.Conv2d(2, 2, 2, padding=1)),
        nn.Conv2d(2, 2, 3, padding=1, dilation=2),
        nn.Conv2d(2, 2, 3, padding=1, padding_mode="reflect"),
        nn.Conv2d(2, 2, (1, 3)),
    ],
    ids=str,
)
def test_a_layer_that_is_not_known_to_be_exact_is_refused_at_any_depth(layer):
    for network in (layer, nn.Sequential(nn.ReLU(), nn.Sequential(layer))):
        with pytest.raises(JicdError, match=f"{type(layer).__name__}.* has no exact form"):
            integer_twin(network)
