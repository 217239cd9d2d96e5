"""Compiling the kernels, and calling them."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from jicd.errors import JicdError

_G = torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
TO_PLANES = torch.kron(_G, _G)
"""From the 9 taps of a kernel to Winograd's 36."""


@functools.cache
def library() -> ctypes.CDLL:
    source, compiler = Path(__file__).with_name("paper.c"), os.environ.get("CC", "cc")
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / "kernels.so"
        flags: list[str | Path] = [
            *("-include", source.with_name("shrinkage.c")),
            "-O2",
            "-march=native",
            "-ffp-contract=fast",
            "-fno-math-errno",
            "-shared",
            "-fPIC",
        ]
        try:
            subprocess.run([compiler, *flags, source, "-o", built], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise JicdError(f"{source}: {compiler} could not compile it. Set CC to gcc.") from error
        return ctypes.CDLL(str(built))


def call(name: str, *arguments: int | Tensor | None) -> None:
    def converted(argument: int | Tensor | None) -> Any:
        if isinstance(argument, Tensor):
            assert (argument.is_contiguous(), argument.dtype) == (True, torch.float32)
            return ctypes.c_void_p(argument.data_ptr())
        return None if argument is None else ctypes.c_long(argument)

    getattr(library(), name)(*map(converted, arguments))


def apply(function: type[torch.autograd.Function], x: Tensor, *others: Any) -> Tensor:
    """The kernels take and give (N, H, W, C)."""
    return function.apply(x.permute(0, 2, 3, 1).contiguous(), *others).permute(0, 3, 1, 2)


class _Windowed(torch.autograd.Function):
    """`x` is (N, H, W, inputs), and `kernel` is (outputs, size, size, inputs)."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernel: Tensor, bias: Tensor | None, *form: int) -> Tensor:
        (stride, padding), (outputs, size) = form, kernel.shape[:2]
        ctx.save_for_backward(x, kernel)
        ctx.sizes = (*x.shape, outputs, size, stride, padding)
        sides = ((side + 2 * padding - size) // stride + 1 for side in x.shape[1:3])
        y = x.new_empty(len(x), *sides, outputs)
        call("windowed", *ctx.sizes, x, kernel.flatten(1).T.contiguous(), bias, y)
        return y

    @staticmethod
    def backward(ctx: Any, dy: Tensor) -> tuple[Tensor | None, ...]:
        x, kernel = ctx.saved_tensors
        shapes = zip((x.shape, kernel.shape, (len(kernel),)), ctx.needs_input_grad, strict=False)
        gradients = [x.new_zeros(shape) if needed else None for shape, needed in shapes]
        call("windowed_back", *ctx.sizes, x, kernel, dy.contiguous(), *gradients)
        return *gradients, None, None


def convolved(x: Tensor, kernel: Tensor, bias: Tensor | None, stride: int, padding: int) -> Tensor:
    """`F.conv2d`, for a square kernel."""
    return apply(_Windowed, x, kernel.permute(0, 2, 3, 1).contiguous(), bias, stride, padding)
