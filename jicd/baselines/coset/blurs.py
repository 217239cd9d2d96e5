"""The blur of each frame: what counts as one, its kernel, and its bytes in a file."""

import io
import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jicd.core.fields import Reader
from jicd.core.files import read_bytes
from jicd.errors import JicdError, about

Blur = NDArray[np.float32]
"""In pixels of the scene: a Gaussian's σ, with no axes, or a 2-D kernel with odd sides."""
Blurs = Iterable[ArrayLike]
"""What a user gives: a σ or a kernel for each frame."""

MAX_FRAMES = 256
MAX_SIGMA = 64
MAX_SIDE = 63


def check_blurs(blurs: Blurs | None, count: int | None = None) -> list[Blur]:
    """The blurs of `count` frames. By default they are σ = 0.6, 0.8, …, and eight of them."""
    if blurs is None:
        blurs = 0.6 + 0.2 * np.arange(count or 8)
    try:
        with np.errstate(over="ignore"):
            checked = [_check(np.asarray(blur, np.float32)) for blur in blurs]
    except (TypeError, ValueError):
        raise JicdError("the blurs must be a list with a σ or a kernel for each frame.") from None
    if count is not None and len(checked) != count:
        raise JicdError(f"give one blur for each frame: {count}, not {len(checked)}.")
    if not 1 <= len(checked) <= MAX_FRAMES:
        raise JicdError(f"give from 1 to {MAX_FRAMES} blurs, not {len(checked)}.")
    return checked


def read_blurs(text: str | None) -> list[Blur] | None:
    """From the text of `--blurs`."""
    if text is None:
        return None
    try:
        if not text.lower().endswith(".npy"):
            return check_blurs([float(sigma) for sigma in text.split(",")])
        with about(text):
            return check_blurs(np.load(io.BytesIO(read_bytes(text))))
    except (ValueError, EOFError):
        raise JicdError(
            f"cannot read the blurs '{text}'. Write them like 0.6,0.8,1, "
            "or name a .npy file of kernels shaped (frames, height, width)."
        ) from None


def _check(blur: Blur) -> Blur:
    if blur.ndim == 0:
        if not 0 <= blur <= MAX_SIGMA:
            raise JicdError(f"a blur's σ must be from 0 to {MAX_SIGMA} pixels, not {blur:g}.")
    elif blur.ndim != 2 or not all(side % 2 and side <= MAX_SIDE for side in blur.shape):
        raise JicdError(
            f"a blur's kernel must have two odd sides of at most {MAX_SIDE}, not {blur.shape}."
        )
    elif not ((np.abs(blur) <= 2).all() and abs(blur.sum() - 1) < 0.01):
        raise JicdError("the weights of a blur's kernel must lie within ±2 and sum to 1.")
    return blur


def gaussian(sigma: float) -> NDArray[np.float64]:
    """The weights along one axis, out to 4σ."""
    radius = int(4 * sigma + 0.5)
    if radius == 0:
        return np.ones(1)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return weights / weights.sum()


def pack_blur(blur: Blur) -> bytes:
    return struct.pack("BB", *(blur.shape or (0, 0))) + blur.astype("<f4").tobytes()


def read_blur(reader: Reader) -> Blur:
    rows, columns = reader.unpack("BB")
    values = np.frombuffer(reader.take(4 * rows * columns if rows or columns else 4), "<f4")
    return _check(values.reshape((rows, columns) if rows or columns else ()))


def describe_blur(blur: Blur) -> str:
    return f"{blur.shape[1]}×{blur.shape[0]} kernel" if blur.ndim else f"{blur:.4g}"
