"""The encoder's networks with their convolutions in 16 bits, where a processor does those faster.

No file depends on how exact these are. Their error is about a ten-thousandth of each value.
"""

import copy
import functools
from collections.abc import Iterator
from typing import Generic, TypeVar, cast

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.compact.blocks import Block, Up
from jicd.compact.shrinkage import TYPICAL_RATIO, Shrinkage
from jicd.core.learned import as_array, as_batch
from jicd.entropy.int16 import layers
from jicd.entropy.int16.kernels import IS_FAST

M = TypeVar("M", bound=nn.Module)

LEAST_PIXELS = 2**16
"""A smaller picture would not repay rounding the weights."""
_STRIP = 8
"""Rows of patches."""


class Accelerated(Generic[M]):
    def __init__(self, network: M):
        self.network = network

    def of(self, pixels: int) -> M:
        """The quicker network for a picture of this size."""
        on_cpu = next(self.network.parameters()).is_cpu
        return self._twin if IS_FAST and on_cpu and pixels >= LEAST_PIXELS else self.network

    @functools.cached_property
    def _twin(self) -> M:
        return cast(M, _accelerated(self.network))


def _accelerated(module: nn.Module) -> nn.Module:
    """A copy that shares its weights. Each layer rounds them when it first runs."""
    if isinstance(module, Block):
        return _Block(module)
    if isinstance(module, Up) and module.conv.kernel_size == (1, 1):
        return _Up(module.conv)
    if isinstance(module, nn.Conv2d):
        return _Conv(module.weight, module.bias, module.stride[0], int(module.padding[0]))
    twin = copy.copy(module)
    twin._modules = {name: _accelerated(child) for name, child in module.named_children()}
    return _Shrinkage(twin) if isinstance(twin, Shrinkage) else twin


def _parameters(weight: Tensor, bias: Tensor | None) -> layers.Parameters:
    return weight.detach().float().numpy(), None if bias is None else bias.detach().float().numpy()


class _Block(nn.Module):
    def __init__(self, block: Block):
        super().__init__()
        self.parts = block.spatial, block.value, block.gate, block.out

    @functools.cached_property
    def layer(self) -> layers.Block:
        return layers.Block(*(_parameters(part.weight, part.bias) for part in self.parts))

    def forward(self, x: Tensor) -> Tensor:
        return as_batch(self.layer(as_array(x)), x.device)


class _Up(nn.Module):
    def __init__(self, conv: nn.Conv2d):
        super().__init__()
        self.layer = layers.Pointwise(_parameters(conv.weight, conv.bias), pieces=4)

    def forward(self, x: Tensor) -> Tensor:
        return as_batch(self.layer.up(as_array(x), (2 * x.shape[2], 2 * x.shape[3])), x.device)


class _Conv(nn.Module):
    def __init__(self, weight: Tensor, bias: Tensor | None, stride: int, padding: int):
        super().__init__()
        self.stored, self.form = _parameters(weight, bias), (weight.shape[2], stride, padding)

    @functools.cached_property
    def layer(self) -> layers.Spatial | layers.Pointwise:
        weight, bias = self.stored
        if self.form == (3, 1, 1):
            return layers.Spatial((weight, bias))
        return layers.Pointwise((weight.transpose(0, 2, 3, 1), bias), taps=self.form[0] ** 2)

    def forward(self, x: Tensor) -> Tensor:
        if isinstance(self.layer, layers.Spatial):
            return as_batch(self.layer(as_array(x)), x.device)
        taps = _taps(x.shape[2], x.shape[3], *self.form)
        out = self.layer.gather(as_array(x), taps)
        return as_batch(out.reshape(*taps.shape[:2], -1), x.device)


@functools.lru_cache(16)
def _taps(height: int, width: int, size: int, stride: int, padding: int) -> layers.Positions:
    """For each output, the positions that its kernel covers, with −1 in the padding."""
    grid = np.pad(np.arange(height * width).reshape(height, width), padding, constant_values=-1)
    return np.lib.stride_tricks.sliding_window_view(grid, (size, size))[::stride, ::stride].copy()


class _Shrinkage(nn.Module):
    """`Shrinkage`, in strips. Its patches hold twelve floats a pixel, which outgrow any cache."""

    def __init__(self, parts: Shrinkage):
        super().__init__()
        self.parts, self.overlap_add = parts, _Conv(parts.overlap_add, None, stride=1, padding=1)

    def forward(self, bands: Tensor) -> tuple[Tensor, Tensor]:
        parts, padded = self.parts, F.pad(bands, (0, 1, 0, 1), mode="replicate")
        patches, fine = parts.analyse(padded), parts.read_bands(padded)
        strips = patches.split(_STRIP, dim=2)
        energy = torch.cat([F.avg_pool2d(strip.square(), 4) for strip in strips], dim=2)
        level, level_features = parts.level.of_mean_energy(energy)
        levels = torch.exp(-level).split(_STRIP // 4, dim=2)

        def ratios() -> Iterator[Tensor]:
            """1 + energy / level."""
            for strip, inverse in zip(strips, levels, strict=True):
                cells = strip.square().unflatten(3, (-1, 4)).unflatten(2, (-1, 4))
                yield cells.mul_(inverse[:, :, :, None, :, None]).flatten(4).flatten(2, 3).add_(1)

        for part, ratio in zip(fine.split(_STRIP, dim=2), ratios(), strict=True):
            part += parts.read_ratio(ratio.log_().sub_(TYPICAL_RATIO))
        fine = parts.gates(fine, level_features)
        for strip, part, ratio in zip(strips, fine.split(_STRIP, dim=2), ratios(), strict=True):
            # sigmoid(3·(threshold − log ratio)), without a logarithm.
            strip /= parts.threshold(part).neg_().exp_().mul_(ratio).pow_(3).add_(1)
        return bands - self.overlap_add(patches)[..., :-1, :-1], fine
