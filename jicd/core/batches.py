"""The arguments of the modules that `jicd.load` gives: a batch of pictures, and its layers."""

import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from jicd.errors import JicdError, unknown

_NOT_NOISE = 8
"""No noise on a picture in 0–1 reaches this value, and nearly every picture in 0–255 does."""


def clipped(x: Tensor, check_range: bool = True) -> Tensor:
    """A batch, (N, 3, H, W), clipped to 0–1 as a picture file would hold it.

    `check_range` warns of a batch in 0–255, and has to wait for the device to do so.
    """
    if not isinstance(x, Tensor):
        raise JicdError(f"x must be a tensor, not {type(x).__name__}.")
    if not x.is_floating_point():
        raise JicdError(f"x must hold floats from 0 to 1, not {x.dtype}. Divide it by its white.")
    if x.ndim != 4 or x.shape[1] != 3 or 0 in x.shape:
        raise JicdError(f"x must be shaped (N, 3, H, W), not {tuple(x.shape)}.")
    if check_range and not (x.is_meta or torch.compiler.is_compiling()):
        peak = x.detach().max().item()
        if not peak < _NOT_NOISE:
            warnings.warn(
                f"x must run from 0 to 1 and is clipped to that, but it reaches {peak:g}. "
                "Divide a picture in 0–255 by 255.",
                stacklevel=3,
            )
    return x.clamp(0, 1)


def count_layers(keep: str | None, layers: Sequence[str], default: int) -> int:
    """How many of a model's `layers` it takes to `keep` the one that is named."""
    if keep is None:
        return default
    if keep not in layers:
        raise unknown("layer to keep", str(keep), layers)
    return layers.index(keep) + 1
