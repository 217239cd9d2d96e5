"""Palettes, and the smooth ones among them, which are lookup tables for intensities."""

import numpy as np
from numpy.typing import ArrayLike

from jicd.core.pixels import Pixels
from jicd.images.picture import Picture

_MIN_ENTRIES = 16
_MAX_SWEEPS = 8
"""How often a ramp may cross its range of colours. The circle of hues crosses it six times."""
_MAX_STEP, _MAX_STEEPNESS = 1 / 4, 24
"""The largest step: as a share of that range, and in steps of a ramp that crosses it once."""


def is_ramp(table: ArrayLike) -> bool:
    """Whether an (N, 3) palette is a smooth ramp, so that its indices are coded as intensities.

    >>> levels = np.arange(256)
    >>> is_ramp(np.stack([levels, 0 * levels, 255 - levels], axis=1))
    True
    >>> is_ramp(np.random.default_rng(0).integers(0, 256, (256, 3)))
    False
    """
    colours = np.asarray(table, np.int64)
    if len(colours) < _MIN_ENTRIES or not (extent := np.ptp(colours, axis=0).max()):
        return False
    steps = np.abs(np.diff(colours, axis=0)).max(axis=1) / extent
    # A table of over 256 rows may still be rounded to 8 bits.
    largest = min(_MAX_STEP, _MAX_STEEPNESS / min(len(steps), 255))
    return bool(steps.max() <= largest and steps.sum() <= _MAX_SWEEPS)


def to_lut(table: Pixels) -> bytes:
    """An (N, 3) palette of `uint8` or `uint16` as `Metadata.lut` holds it."""
    return (
        (table.astype(np.uint16) * (257 if table.dtype == np.uint8 else 1)).astype("<u2").tobytes()
    )


def from_lut(lut: bytes) -> Pixels:
    """Shaped (N, 3), and `uint8` if its 16 bits were filled from 8 in one of the usual ways."""
    table = np.frombuffer(lut, "<u2").reshape(-1, 3).astype(np.uint16)
    for step in (257, 256, 1):
        if not (table % step).any() and table.max() <= 255 * step:
            return (table // step).astype(np.uint8)
    return table


def in_colour(picture: Picture) -> Picture:
    """The picture with its lookup table applied, if it has one."""
    if not picture.metadata.lut or picture.pixels.ndim != 2:
        return picture
    table = from_lut(picture.metadata.lut)
    white = 65535 if table.dtype == np.uint16 else None
    colours = table.take(picture.pixels, axis=0, mode="clip")
    return picture.changed(colours, lut=None, white=white, maxval=None)
