"""The encoder's networks with their convolutions in 16 bits, where a processor does those faster.

No file depends on how exact these are. Their error is about a ten-thousandth of each value.
"""

import copy
import functools
from typing import Any, Generic, TypeVar

import numpy as np
from torch import Tensor, nn

from jicd.compact.blocks import Block
from jicd.core.learned import as_array, as_batch
from jicd.entropy.int16 import layers
from jicd.entropy.int16.kernels import IS_FAST

M = TypeVar("M", bound=nn.Module)

LEAST_PIXELS = 2**16
"""A smaller picture would not repay rounding the weights."""


class Accelerated(Generic[M]):
    def __init__(self, network: M):
        self.network = network

    def of(self, pixels: int) -> M:
        """The quicker network for a picture of this size."""
        on_cpu = next(self.network.parameters()).is_cpu
        return self._twin if IS_FAST and on_cpu and pixels >= LEAST_PIXELS else self.network

    @functools.cached_property
    def _twin(self) -> M:
        replaced: dict[int, Any] = {id(each): each for each in self.network.parameters()}
        for module in self.network.modules():
            if isinstance(module, Block):
                replaced[id(module)] = _Block(module)
            elif isinstance(module, nn.Conv2d):
                replaced[id(module)] = _Conv(module)
        return copy.deepcopy(self.network, replaced)


def _parameters(conv: nn.Conv2d) -> layers.Parameters:
    bias = None if conv.bias is None else conv.bias.detach().float().numpy()
    return conv.weight.detach().float().numpy(), bias


class _Block(nn.Module):
    def __init__(self, block: Block):
        super().__init__()
        self.parts = block.spatial, block.value, block.gate, block.out

    @functools.cached_property
    def layer(self) -> layers.Block:
        return layers.Block(*map(_parameters, self.parts))

    def forward(self, x: Tensor) -> Tensor:
        return as_batch(self.layer(as_array(x)), x.device)


class _Conv(nn.Module):
    def __init__(self, conv: nn.Conv2d):
        super().__init__()
        self.conv = conv
        self.form = conv.kernel_size[0], conv.stride[0], int(conv.padding[0])

    @functools.cached_property
    def layer(self) -> layers.Spatial | layers.Pointwise:
        weight, bias = _parameters(self.conv)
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
