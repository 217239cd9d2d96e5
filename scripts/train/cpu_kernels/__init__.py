"""Faster training on processors without bfloat16: plain convolutions and the blocks of `compact`
through `kernels.c`, its shrinkage through `shrinkage.c`, and the transforms of `paper` through
`paper.c`.

The results are PyTorch's, to rounding. A C compiler is needed, and each process uses one core.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor, nn

from jicd.compact.blocks import Block
from jicd.compact.shrinkage import Shrinkage

from .library import TO_PLANES, apply, call, convolved, library
from .paper import paper_kernels
from .shrinkage import shrink


class _Pointwise(torch.autograd.Function):
    """`x` is (..., inputs), and `weight` is (outputs, inputs)."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        ctx.save_for_backward(x, weight)
        ctx.sizes = (x[..., 0].numel(), weight.shape[1], len(weight))
        y = x.new_empty(*x.shape[:-1], len(weight))
        call("pointwise", *ctx.sizes, x, weight.T.contiguous(), bias, y)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        x, weight = ctx.saved_tensors
        room = (torch.empty_like(x), torch.zeros_like(weight), x.new_zeros(len(weight)))
        gradients = [r if n else None for r, n in zip(room, ctx.needs_input_grad, strict=True)]
        call("pointwise_back", *ctx.sizes, x, weight, dy.contiguous(), *gradients)
        return tuple(gradients)


def _spatial(x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    y = x.new_empty(*x.shape[:-1], len(kernel))
    planes = TO_PLANES @ kernel.permute(2, 3, 1, 0).reshape(9, -1)
    call("spatial", *x.shape, len(kernel), x, planes, bias, y)
    return y


def _spatial_back(x: Tensor, kernel: Tensor, dy: Tensor, dx: Tensor) -> tuple[Tensor, ...]:
    """The gradients of `x`, which is added to `dx`, of the kernel and of the bias."""
    planes = TO_PLANES @ kernel.permute(2, 3, 0, 1).reshape(9, -1)
    dplanes, dbias = torch.zeros_like(planes), x.new_zeros(len(kernel))
    call("spatial_back", *x.shape, len(kernel), x, planes, dy, dx, dplanes, dbias)
    return dx, (TO_PLANES.T @ dplanes).view(3, 3, *kernel.shape[:2]).permute(2, 3, 0, 1), dbias


class _Spatial(torch.autograd.Function):
    """A 3×3 convolution of `x`, which is (N, H, W, inputs)."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x, kernel)
        return _spatial(x, kernel, bias)

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor, ...]:
        x, kernel = ctx.saved_tensors
        return _spatial_back(x, kernel, dy.contiguous(), torch.zeros_like(x))


class _Block(torch.autograd.Function):
    """A `Block` of `x`, which is (N, H, W, width). Its value and its gate come as one layer."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, *weights: Tensor) -> Tensor:
        kernel, bias, w_pair, pair_bias, w_out = weights
        ctx.sizes = (x[..., 0].numel(), *w_out.shape)
        spatial = _spatial(x, kernel, bias)
        pair, y = x.new_empty(*x.shape[:-1], len(w_pair)), torch.empty_like(x)
        matrices = (w_pair.T.contiguous(), pair_bias, w_out.T.contiguous())
        call("gated", *ctx.sizes, x, spatial, *matrices, pair, y)
        ctx.save_for_backward(x, kernel, spatial, pair, w_pair, w_out)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor, ...]:
        x, kernel, spatial, pair, w_pair, w_out = ctx.saved_tensors
        dy, dspatial = dy.clone(memory_format=torch.contiguous_format), torch.empty_like(spatial)
        gradients = (torch.zeros_like(w_pair), x.new_zeros(len(w_pair)), torch.zeros_like(w_out))
        call("gated_back", *ctx.sizes, spatial, pair, w_pair, w_out, dy, dspatial, *gradients)
        return *_spatial_back(x, kernel, dspatial, dy), *gradients


def _suits(x: Tensor, weight: Tensor) -> bool:
    plain = x.is_cpu and x.dtype == weight.dtype == torch.float32
    whole = x.ndim == 4 and x.shape[1] == weight.shape[1] and not torch.is_autocast_enabled("cpu")
    return plain and whole and weight.shape[0] % 16 == weight.shape[1] % 16 == 0


@contextmanager
def kernels() -> Iterator[None]:
    """Inside this, the layers that the kernels suit run through them."""
    library()
    plain_conv, plain_block, plain_shrinkage = nn.Conv2d.forward, Block.forward, Shrinkage.forward

    def conv(self: nn.Conv2d, x: Tensor) -> Tensor:
        form = self.kernel_size, self.stride, self.padding
        simple = self.dilation == (1, 1) and self.padding_mode == "zeros"
        square = all(isinstance(sides, tuple) and sides[0] == sides[1] for sides in form)
        if not (simple and square and _suits(x, self.weight)):
            return plain_conv(self, x)
        size, stride, padding = (int(sides[0]) for sides in form)
        if (size, stride, padding) == (1, 1, 0):
            return apply(_Pointwise, x, self.weight.flatten(1), self.bias)
        if (size, stride, padding) == (3, 1, 1) and self.bias is not None:
            return apply(_Spatial, x, self.weight, self.bias)
        if size % 2 == 0 and min(x.shape[2:]) + 2 * padding >= size:
            return convolved(x, self.weight, self.bias, stride, padding)
        return plain_conv(self, x)

    def shrinkage(self: Shrinkage, bands: Tensor) -> tuple[Tensor, Tensor]:
        return (shrink if _suits(bands, self.analyse.weight) else plain_shrinkage)(self, bands)

    def block(self: Block, x: Tensor) -> Tensor:
        if not _suits(x, self.spatial.weight):
            return plain_block(self, x)
        w_pair = torch.cat([self.value.weight, self.gate.weight]).flatten(1)
        pair_bias = torch.cat([self.value.bias, self.gate.bias])
        weights = (self.spatial.weight, self.spatial.bias, w_pair, pair_bias)
        return apply(_Block, x, *weights, self.out.weight.flatten(1))

    with (
        patch.object(nn.Conv2d, "forward", conv),
        patch.object(Block, "forward", block),
        patch.object(Shrinkage, "forward", shrinkage),
        paper_kernels(),
    ):
        yield
