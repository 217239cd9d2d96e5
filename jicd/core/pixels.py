"""Pixel arrays: what counts as one, and its planes, alpha and range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.core.container import MAX_PIXELS
from jicd.errors import JicdError

Pixels = NDArray[Any]
"""`uint8` or `uint16`, shaped (H, W) or (H, W, C): grey, grey and alpha, RGB, or RGB and alpha."""


def check_pixels(pixels: object) -> Pixels:
    """`pixels` as a plain array if it is a picture, and why it is not otherwise."""
    if not isinstance(pixels, np.ndarray):
        raise JicdError(f"pixels must be a NumPy array, not {type(pixels).__name__}.")
    pixels = np.asarray(pixels)  # A subclass such as `np.matrix` indexes in its own way.
    if pixels.dtype not in (np.uint8, np.uint16):
        raise JicdError(f"pixels must be uint8 or uint16, not {pixels.dtype}.")
    if pixels.ndim not in (2, 3) or pixels.size == 0 or as_planes(pixels).shape[2] > 4:
        raise JicdError(
            f"pixels must be shaped (H, W) or (H, W, C) with 1 to 4 channels, not {pixels.shape}."
        )
    if pixels.shape[0] * pixels.shape[1] > MAX_PIXELS:
        raise JicdError(f"{pixels.shape[1]}×{pixels.shape[0]} is over the limit of 2³⁰ pixels.")
    return pixels


def as_planes(pixels: Pixels) -> Pixels:
    """A view that is shaped (H, W, C), for grey pictures too."""
    return pixels[..., None] if pixels.ndim == 2 else pixels


def from_planes(planes: Pixels, ndim: int) -> Pixels:
    """Undo `as_planes` for a picture that had `ndim` axes."""
    return planes[..., 0] if ndim == 2 else planes


def split_alpha(planes: Pixels) -> tuple[Pixels, Pixels | None]:
    """The one or three colour planes, and the (H, W, 1) alpha plane if there is one."""
    if planes.shape[2] in (2, 4):
        return planes[..., :-1], planes[..., -1:]
    return planes, None


def with_alpha(colour: Pixels, alpha: Pixels | None) -> Pixels:
    """Undo `split_alpha`."""
    return colour if alpha is None else np.concatenate([colour, alpha], axis=2)


def depth_of(pixels: Pixels) -> int:
    """The bits in use, and at least 8: 12 for a 12-bit picture that is stored in `uint16`."""
    return 8 if pixels.dtype == np.uint8 else max(8, int(pixels.max()).bit_length())


def peak_of(pixels: Pixels) -> int:
    """The value of white at `depth_of(pixels)`."""
    return (1 << depth_of(pixels)) - 1


def squared_error(decoded: Pixels, colour: Pixels) -> int:
    """Summed row by row, to save memory."""
    rows = zip(decoded, colour, strict=True)
    return sum(int(np.square(ours.astype(np.int64) - theirs).sum()) for ours, theirs in rows)
