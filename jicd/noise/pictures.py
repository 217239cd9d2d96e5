"""Adding noise to a whole picture, in the one way that `jicd noise` and evaluation share."""

import hashlib
import numbers
import unicodedata
from collections.abc import Callable

import numpy as np

from jicd.core.pixels import Pixels, as_planes, depth_of, split_alpha
from jicd.errors import JicdError
from jicd.noise.instrument import Instrument, working_depth
from jicd.noise.model import Noise
from jicd.noise.specs import parse_noise


def add_noise(
    pixels: Pixels,
    noise: str | Callable[..., Pixels],
    seed: int = 0,
    *,
    name: str | None = None,
    depth: int | None = None,
) -> Pixels:
    """A noisy copy of a picture, clipped and rounded as a stored one is. Alpha stays as it is.

    Args:
        pixels: `uint8` or `uint16`, shaped (H, W) or (H, W, C).
        noise: A spec such as `awgn:25`, `module:Name`, or a function `(pixels, rng) -> pixels`.
        seed: The same seed gives the same noise.
        name: Gives the very noise that `evaluate` adds to the picture of this name.
        depth: The bits of a `uint16` picture. By default, as many as its samples need.

    Returns:
        Pixels of the same type and shape.

    Examples:
        >>> noisy = add_noise(np.full((256, 256), 128, np.uint8), "awgn:25", seed=0)
        >>> round(float(noisy.std()))
        25
    """
    model, pixels = parse_noise(noise), check_picture(pixels)
    check_seed_and_depth(seed, depth)
    peak = (1 << depth_for(split_alpha(as_planes(pixels))[0], model, depth)) - 1
    return model(pixels, generator(seed, name), peak)


def check_picture(pixels: object) -> Pixels:
    """`pixels` as a plain array, if it is of a kind that noise and metrics are defined for."""
    if not isinstance(pixels, np.ndarray):
        raise JicdError(f"pixels must be a NumPy array, not {type(pixels).__name__}.")
    if pixels.dtype.name not in ("uint8", "uint16"):
        raise JicdError(f"pixels must be uint8 or uint16 here, not {pixels.dtype}.")
    if pixels.ndim not in (2, 3) or pixels.size == 0 or as_planes(pixels).shape[2] > 4:
        raise JicdError(
            f"pixels must be shaped (H, W) or (H, W, C) with 1 to 4 channels, not {pixels.shape}."
        )
    return np.asarray(pixels, pixels.dtype.name)


def check_seed_and_depth(seed: object, depth: object) -> None:
    if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
        raise JicdError(f"the seed must be 0 or more, and whole, not {seed!r}.")
    if depth is not None and not (isinstance(depth, numbers.Integral) and 8 <= int(depth) <= 16):
        raise JicdError(f"the depth must be from 8 to 16 bits, not {depth!r}.")


def depth_for(colour: Pixels, noise: Noise | None, chosen: int | None) -> int:
    """The bits whose top is white."""
    depth = needed = depth_of(colour)
    if chosen is not None and colour.dtype != np.uint8:
        depth = int(chosen)
    elif isinstance(noise, Instrument):
        depth = working_depth(depth, colour.dtype)
    if needed > depth:
        raise JicdError(f"its samples need {needed} bits, but the depth is {depth}.")
    return depth


def generator(seed: int, name: str | None) -> np.random.Generator:
    """From the seed and the name alone, however the system composes its accents."""
    if name is None:
        return np.random.default_rng(seed)
    text = unicodedata.normalize("NFC", str(name)).encode(errors="surrogateescape")
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(text).digest())])
