import importlib
import shutil
from pathlib import Path

import pytest
import torch
from torch import nn

from jicd import JicdError, zoo
from jicd.compact.blocks import Block
from jicd.compact.shrinkage import Shrinkage

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="the kernels need gcc")


@pytest.fixture
def cpu_kernels(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    monkeypatch.setenv("CC", "gcc")
    return importlib.import_module("train.cpu_kernels")


def output_and_gradients(layer, x):
    y = layer(x)
    pull = torch.randn(y.shape, generator=torch.Generator().manual_seed(1))
    return y, *torch.autograd.grad(y, [x, *layer.parameters()], pull)


LAYERS = {
    "1x1": lambda: nn.Conv2d(32, 48, 1),
    "1x1 without a bias": lambda: nn.Conv2d(32, 16, 1, bias=False),
    "3x3": lambda: nn.Conv2d(32, 16, 3, padding=1),
    "2x2": lambda: nn.Conv2d(32, 16, 2, padding=1, bias=False),
    "4x4, halving": lambda: nn.Conv2d(32, 48, 4, 2, padding=2),
    "block": lambda: Block(32, 16),
}


@pytest.mark.parametrize("size", [(1, 1, 1), (2, 5, 7), (3, 18, 21)])
@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_gives_what_pytorch_gives(cpu_kernels, name, size):
    torch.manual_seed(0)
    layer, x = LAYERS[name](), (4 * torch.randn(size[0], 32, *size[1:])).requires_grad_()
    expected = output_and_gradients(layer, x)
    with cpu_kernels.kernels():
        found = output_and_gradients(layer, x)
    assert type(found[0].grad_fn) is not type(expected[0].grad_fn)
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() <= 1e-4 * theirs.norm()


@pytest.mark.parametrize("strength", [0.003, 0.3, 30])
def test_the_shrinkage_gives_what_pytorch_gives(cpu_kernels, strength):
    torch.manual_seed(0)
    shrinkage = Shrinkage((16, 16, 16), (1, 1, 1))
    shrinkage.register_forward_hook(lambda _, __, outputs: torch.cat(outputs, dim=1))
    bands = (strength * torch.randn(2, 48, 8, 12)).requires_grad_()
    expected = output_and_gradients(shrinkage, bands)
    with cpu_kernels.kernels():
        found = output_and_gradients(shrinkage, bands)
    assert not found[0].equal(expected[0])
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() <= 1e-3 * theirs.norm()


@pytest.mark.parametrize(
    "settings",
    [{"out_channels": 8}, {"stride": 2}, {"groups": 2}, {"padding_mode": "reflect"}],
    ids=str,
)
def test_other_layers_are_left_to_pytorch(cpu_kernels, settings):
    layer = nn.Conv2d(32, **{"out_channels": 16, "kernel_size": 3, "padding": 1} | settings)
    x = torch.randn(1, 32, 6, 6)
    expected = layer(x)
    with cpu_kernels.kernels():
        assert torch.equal(layer(x), expected)


@pytest.mark.parametrize(("latent", "size"), [(16, (1, 64, 64)), (22, (2, 64, 128))])
def test_the_papers_transforms_give_what_pytorch_gives(cpu_kernels, latent, size):
    torch.manual_seed(0)
    network = zoo.build("paper", {"width": 16, "latent": latent, "enhancement": 3})
    x = torch.rand(size[0], 3, *size[1:])
    y = torch.randn(size[0], latent - 3, 3, 5, requires_grad=True)

    def results():
        latents, picture = network.g_a(x), network.g_s(y)
        inputs = [y, *network.g_a.parameters(), *network.g_s.parameters()]
        loss = latents.sin().sum() + picture.sin().sum()
        return picture, latents, *torch.autograd.grad(loss, inputs)

    expected = results()
    with cpu_kernels.kernels():
        found = results()
    assert type(found[0].grad_fn) is not type(expected[0].grad_fn)
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() <= 2e-3 * theirs.norm()  # A ReLU near 0 may flip.


def test_a_missing_compiler_is_named(cpu_kernels, monkeypatch):
    monkeypatch.setenv("CC", "no-such-cc")
    cpu_kernels.library.cache_clear()
    with pytest.raises(JicdError, match="no-such-cc could not compile"), cpu_kernels.kernels():
        pass
