"""The transforms of `paper` and `cheng2020`, through `paper.c`. Tensors here are (N, H, W, C)."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.paper.network import Synthesis

# isort: split
# After the model, which imports CompressAI without its warnings.
from compressai.layers import ResidualBlock, ResidualBlockWithStride

from .library import TO_PLANES, call, library


def _forward(
    x: Tensor, kernel: Tensor, bias: Tensor, shuffled: bool, leaky: bool, shortcut: Tensor | None
) -> Tensor:
    (n, height, width, _), outputs, side = x.shape, len(kernel), 1 + shuffled
    y = x.new_empty(n, side * height, side * width, outputs // side**2)
    planes = TO_PLANES @ kernel.permute(2, 3, 1, 0).reshape(9, -1)
    call("layer", *x.shape, outputs, shuffled, leaky, x, planes, bias, shortcut, y)
    return y


def _backward(
    x: Tensor,
    kernel: Tensor,
    y: Tensor | None,
    dy: Tensor,
    shortcut: Tensor | None = None,
    start: Tensor | None = None,
) -> tuple[Tensor, ...]:
    """The gradients of `x` (plus `start`), the kernel and the bias. A ReLU needs its `y`."""
    planes = TO_PLANES @ kernel.permute(2, 3, 0, 1).reshape(9, -1)
    dx, dplanes, dbias = torch.empty_like(x), torch.zeros_like(planes), x.new_zeros(len(kernel))
    sizes = (*x.shape, len(kernel), dy.shape[1] != x.shape[1])
    call("layer_back", *sizes, x, planes, shortcut, y, dy, start, dx, dplanes, dbias)
    return dx, (TO_PLANES.T @ dplanes).view(3, 3, *kernel.shape[:2]).permute(2, 3, 0, 1), dbias


class _Layer(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, kernel: Tensor, bias: Tensor, shuffled: bool, leaky: bool
    ) -> Tensor:
        y = _forward(x, kernel, bias, shuffled, leaky, None)
        ctx.save_for_backward(x, kernel, y if leaky else None)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        return *_backward(*ctx.saved_tensors, dy.contiguous()), None, None


class _Residual(torch.autograd.Function):
    """A `ResidualBlock` whose shortcut is `x` itself."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, *weights: Tensor) -> Tensor:
        hidden = _forward(x, *weights[:2], False, True, None)
        y = _forward(hidden, *weights[2:], False, True, x)
        ctx.save_for_backward(x, hidden, y, *weights[::2])
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor, ...]:
        (x, hidden, y, first, second), dy = ctx.saved_tensors, dy.contiguous()
        dhidden, *of_second = _backward(hidden, second, y, dy, shortcut=x)
        return *_backward(x, first, hidden, dhidden, start=dy), *of_second


class _Halving(torch.autograd.Function):
    """The two strided convolutions of a `ResidualBlockWithStride`, the first with its ReLU."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, *weights: Tensor) -> tuple[Tensor, Tensor]:
        kernel, bias, w_skip, skip_bias = weights
        w, w_skip = kernel.permute(0, 2, 3, 1).flatten(1).contiguous(), w_skip.flatten(1)
        y = x.new_empty(len(x), x.shape[1] // 2, x.shape[2] // 2, len(w))
        skip, matrices = torch.empty_like(y), (w.T.contiguous(), bias, w_skip.T.contiguous())
        call("halving", *x.shape, len(w), x, *matrices, skip_bias, y, skip)
        ctx.save_for_backward(x, w, w_skip.contiguous(), y)
        return y, skip

    @staticmethod
    def backward(ctx: Any, dy: Tensor, dskip: Tensor) -> tuple[Tensor | None, ...]:
        x, w, *others = ctx.saved_tensors
        inputs, outputs = x.shape[3], len(w)
        dx = torch.empty_like(x) if ctx.needs_input_grad[0] else None
        dw, dw_skip = x.new_zeros(3, 3, inputs, outputs), x.new_zeros(1, 1, inputs, outputs)
        dbias, dskip_bias = x.new_zeros(outputs), x.new_zeros(outputs)
        given = (x, w, *others, dy.contiguous(), dskip.contiguous())
        call("halving_back", *x.shape, outputs, *given, dx, dw, dbias, dw_skip, dskip_bias)
        return dx, dw.permute(3, 2, 0, 1), dbias, dw_skip.permute(3, 2, 0, 1), dskip_bias


class _Gdn(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, gamma: Tensor, beta: Tensor, shortcut: Tensor, inverse: bool
    ) -> Tensor:
        ctx.sizes, y = (x[..., 0].numel(), len(beta), inverse), torch.empty_like(x)
        call("gdn", *ctx.sizes, x, transposed := gamma.T.contiguous(), beta, shortcut, y)
        ctx.save_for_backward(x, transposed, gamma, beta)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        x, _, gamma, beta = ctx.saved_tensors
        gradients = torch.empty_like(x), torch.zeros_like(gamma), torch.zeros_like(beta)
        call("gdn_back", *ctx.sizes, *ctx.saved_tensors, dy.contiguous(), *gradients)
        return *gradients, dy, None


def _conv(conv: Any, x: Tensor, shuffled: bool = False, leaky: bool = False) -> Tensor:
    """Any numbers of channels, which are padded to the kernels' multiple of 16."""
    runs = 4 if shuffled else 1
    kernel, bias = (
        each.unflatten(0, (-1, runs)).transpose(0, 1) for each in (conv.weight, conv.bias)
    )
    outputs = bias.shape[1]
    # A vector must not reach from the upper two sub-pixels into the lower.
    more_in, more_out = -x.shape[3] % 16, -outputs % (library().lanes() // 2 if shuffled else 16)
    if more_in or more_out:
        kernel = F.pad(kernel, (0, 0, 0, 0, 0, more_in, 0, more_out))
        x, bias = F.pad(x, (0, more_in)) if more_in else x, F.pad(bias, (0, more_out))
    y = _Layer.apply(x.contiguous(), kernel.flatten(0, 1), bias.flatten(), shuffled, leaky)
    return y[..., :outputs] if more_out else y


def _gdn(gdn: Any, x: Tensor, shortcut: Tensor) -> Tensor:
    gamma, beta = gdn.gamma_reparam(gdn.gamma).contiguous(), gdn.beta_reparam(gdn.beta)
    return _Gdn.apply(x, gamma, beta, shortcut, gdn.inverse)


def _residual(block: Any, x: Tensor) -> Tensor:
    first, second = block.conv1, block.conv2
    if block.skip is None and x.shape[3] % 16 == 0:
        return _Residual.apply(x, first.weight, first.bias, second.weight, second.bias)
    shortcut = F.linear(x, block.skip.weight.flatten(1), block.skip.bias) if block.skip else x
    return _conv(second, _conv(first, x, leaky=True), leaky=True) + shortcut


def _down(block: Any, x: Tensor) -> Tensor:
    weights = block.conv1.weight, block.conv1.bias, block.skip.weight, block.skip.bias
    hidden, shortcut = _Halving.apply(x, *weights)
    return _gdn(block.gdn, _conv(block.conv2, hidden), shortcut)


def _up(block: Any, x: Tensor) -> Tensor:
    hidden = _conv(block.conv, _conv(block.subpel_conv[0], x, shuffled=True, leaky=True))
    return _gdn(block.igdn, hidden, _conv(block.upsample[0], x, shuffled=True))


def _synthesis(g_s: Any, x: Tensor) -> Tensor:
    for index, block in enumerate(g_s[:-1]):
        x = (_up if index % 2 else _residual)(block, x)
    return _conv(g_s[-1][0], x, shuffled=True)


def _suits(block: Any, x: Tensor) -> bool:
    width = (block[-2] if isinstance(block, Synthesis) else block).conv2.out_channels
    plain = x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if isinstance(block, ResidualBlockWithStride):
        halved = block.conv1.stride == (2, 2) and x.shape[2] % 2 == x.shape[3] % 2 == 0
        plain = plain and halved and (x.shape[1] % 16 == 0 or not x.requires_grad)
    return plain and width % 16 == 0


def _patched(kind: type[nn.Module], fast: Any) -> Any:
    plain = kind.forward

    def forward(self: nn.Module, x: Tensor) -> Tensor:
        if not _suits(self, x):
            return plain(self, x)
        return fast(self, x.permute(0, 2, 3, 1).contiguous()).permute(0, 3, 1, 2)

    return patch.object(kind, "forward", forward)


@contextmanager
def paper_kernels() -> Iterator[None]:
    """For transforms whose width is a multiple of 16. The latent may have any."""
    with (
        _patched(ResidualBlock, _residual),
        _patched(ResidualBlockWithStride, _down),
        _patched(Synthesis, _synthesis),
    ):
        yield
