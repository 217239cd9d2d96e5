"""Areas with less noise than is usual at their brightness, as in a mosaic of several exposures."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from jicd.core.pixels import Pixels
from jicd.layers.noise_profile import Flags, Floats, NoiseProfile

_BLOCK, _NEIGHBOURHOOD = 8, 5
"""Pixels along a block, and blocks along the square whose median tells if it is quiet."""
_QUIET = 0.7
"""Of the usual noise. That median has an error of about 5%, so chance hardly takes it so low."""
_LEAST_SHARE = 1 / 16
"""A quiet area costs the samples of its brightness four bits more, at most."""
_REACH = 2.5
"""In deviations: how far from a block's mean its noise takes samples."""


@dataclass(frozen=True)
class QuietAreas:
    """For each quiet block, the values that it spans, and the deviation of its noise."""

    lows: Floats
    highs: Floats
    sigmas: Floats

    def sigma(self, values: Floats) -> Floats:
        """For rising `values`, about that of the quietest block that spans each, or infinity."""
        found, grades = np.full(len(values), np.inf), np.rint(8 * np.log2(self.sigmas))
        starts = np.searchsorted(values, self.lows)
        ends = np.searchsorted(values, self.highs, "right")
        for grade in np.unique(grades)[::-1]:
            members = grades == grade
            opened = np.bincount(starts[members], minlength=len(values) + 1)
            closed = np.bincount(ends[members], minlength=len(values) + 1)
            found[np.cumsum(opened - closed)[:-1] > 0] = self.sigmas[members].max()
        return found


def find(plane: Pixels, missing: Flags, noise: NoiseProfile) -> QuietAreas:
    """`plane` and `missing` are (H, W)."""
    rows, columns = ((length - 2) // _BLOCK for length in plane.shape)
    if min(rows, columns) < 1 or rows * columns < _NEIGHBOURHOOD**2:
        return QuietAreas(*np.empty((3, 0)))
    strips = (
        np.s_[top : top + _BLOCK + 2, : columns * _BLOCK + 2]
        for top in range(0, rows * _BLOCK, _BLOCK)
    )
    with np.errstate(all="ignore"):
        lows, highs, means, own = np.stack([_blocks(plane[at], missing[at]) for at in strips], 1)
        usual = np.max([noise.least_sigma(means + side * _REACH * own) for side in (-1, 0, 1)], 0)
        is_known = np.isfinite(shares := own / usual)
    shares, sigmas = (
        ndimage.median_filter(np.where(is_known, each, np.inf), _NEIGHBOURHOOD)
        for each in (shares, own)
    )
    is_quiet = is_known & (shares < _QUIET)
    sigmas = np.maximum(sigmas, _LEAST_SHARE * noise.least.min())
    return QuietAreas(lows[is_quiet], highs[is_quiet], sigmas[is_quiet])


def _blocks(strip: Pixels, missing: Flags) -> Floats:
    """The least, greatest and mean sample of each block, and the deviation of its noise.

    That is NaN where most of a block is missing, or has no noise but that of rounding, as in
    padding, saturation and holes that were filled smoothly.
    """
    values = np.where(missing, np.nan, strip).astype(np.float64)
    second = np.diff(np.diff(values / 16, 2, axis=0), 2, axis=1)  # No sum of these overflows.
    middle = values[1:-1, 1:-1]
    usable = np.isfinite(second) & (second != 0)

    def by_block(each: Floats | Flags, how: np.ufunc) -> Floats:
        return np.asarray(how.reduce(each.reshape(_BLOCK, -1, _BLOCK), axis=(0, 2)), np.float64)

    counts = by_block(usable, np.add)
    counts[counts < _BLOCK**2 / 2] = np.nan
    means = by_block(np.where(usable, middle / _BLOCK**2, 0), np.add) / counts * _BLOCK**2
    sigmas = by_block(np.where(usable, second, 0), np.hypot) / np.sqrt(counts) * (16 / 6)
    step = np.abs(means) * np.finfo(strip.dtype).eps if strip.dtype.kind == "f" else 1
    sigmas[sigmas < step / 2] = np.nan
    return np.stack([by_block(middle, np.fmin), by_block(middle, np.fmax), means, sigmas])
