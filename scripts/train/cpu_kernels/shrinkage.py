"""`Shrinkage` through `shrinkage.c`."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from jicd.compact.shrinkage import TYPICAL_RATIO, Shrinkage

from .library import apply, call, convolved


def _sizes(patches: Tensor) -> tuple[int, int, int]:
    """`patches` is (N, H, W, bands), and H and W are multiples of 4."""
    return patches.shape[0] * patches.shape[1], patches.shape[2], patches.shape[3]


class _Energy(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        mean = x.new_zeros(x[:, ::4, ::4].shape)
        call("energy", *_sizes(x), x, mean)
        return mean

    @staticmethod
    def backward(ctx: Any, dmean: Tensor) -> Tensor:
        (x,) = ctx.saved_tensors
        call("energy_back", *_sizes(x), x, dmean.contiguous(), dx := torch.empty_like(x))
        return dx


class _Ratio(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, inverse: Tensor) -> Tensor:
        ctx.save_for_backward(x, inverse)
        call("ratio", *_sizes(x), x, inverse, x.new_tensor(TYPICAL_RATIO), y := torch.empty_like(x))
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor, ...]:
        x, inverse = ctx.saved_tensors
        gradients = torch.empty_like(x), torch.zeros_like(inverse)
        call("ratio_back", *_sizes(x), x, inverse, dy.contiguous(), *gradients)
        return gradients


class _Noise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, inverse: Tensor, threshold: Tensor) -> Tensor:
        ctx.save_for_backward(x, inverse, threshold)
        call("noise", *_sizes(x), x, inverse, threshold, y := torch.empty_like(x))
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor, ...]:
        x, inverse, threshold = ctx.saved_tensors
        gradients = torch.empty_like(x), torch.zeros_like(inverse), torch.empty_like(x)
        call("noise_back", *_sizes(x), x, inverse, threshold, dy.contiguous(), *gradients)
        return gradients


def shrink(self: Shrinkage, bands: Tensor) -> tuple[Tensor, Tensor]:
    padded = F.pad(bands, (0, 1, 0, 1), mode="replicate")
    patches = self.analyse(padded)
    level, level_features = self.level.of_mean_energy(apply(_Energy, patches))
    inverse = torch.exp(-level).permute(0, 2, 3, 1).contiguous()
    ratio = apply(_Ratio, patches, inverse)
    fine = self.gates(self.read_ratio(ratio) + self.read_bands(padded), level_features)
    noise = apply(_Noise, patches, inverse, self.threshold(fine).permute(0, 2, 3, 1).contiguous())
    return bands - convolved(noise, self.overlap_add, None, 1, 1)[..., :-1, :-1], fine
