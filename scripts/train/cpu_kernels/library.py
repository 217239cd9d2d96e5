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
    """paper.c includes kernels.c."""
    source, compiler = Path(__file__).with_name("paper.c"), os.environ.get("CC", "cc")
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / "kernels.so"
        flags = [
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
