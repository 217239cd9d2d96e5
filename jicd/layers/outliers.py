"""Samples that are no part of a deep picture's scene, and would spoil its tone curve."""

import math

import numpy as np

from jicd.core.pixels import Pixels
from jicd.layers.noise_profile import Flags, Floats, NoiseProfile, sample_of

_LEAST_PADDING = 0.002
"""The share of a picture that one extreme value must fill."""
_FAR = 1e5
"""In spans of the middle 99% of the samples, or of those before a gap. No sensor reaches so far."""
_HOT, _QUIET = 100, 8
"""In deviations: how far a hot pixel is from its neighbours, and how near they are to each other.

Even a star that is one pixel wide at half its height lifts its neighbours by more.
"""


def far_values(colour: Pixels, missing: Flags) -> Flags:
    """Padding, such as the corners of a CT slice, and undeclared marks such as 1e30."""
    far = np.zeros_like(missing)
    for _ in range(4):  # One can hide another.
        values = sample_of(colour, missing | far) / 2
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < 3:
            break
        ends = [_within_reach(values), _before_gap(values), _within_padding(distinct, counts)]
        low, high = max(low for low, _ in ends), min(high for _, high in ends)
        if low > high:  # The median itself is padding.
            low, high = ends[-1]
        if low <= distinct[0] and distinct[-1] <= high:
            break
        with np.errstate(invalid="ignore"):
            halves = np.multiply(colour, 0.5, dtype=np.float64)
        found = ((halves < low) | (halves > high)) & ~missing
        if (found | far | missing).all():
            break
        far |= found
    return far


def _within_reach(ordered: Floats) -> tuple[float, float]:
    first, last = (float(ordered[round(q * (len(ordered) - 1))]) for q in (0.005, 0.995))
    reach = _FAR * (last - first) or math.inf
    return first - reach, last + reach


def _before_gap(ordered: Floats) -> tuple[float, float]:
    """Around the median, up to the first far gap beyond the nearer half of the values."""
    median = float(ordered[len(ordered) // 2])
    distances = np.sort(np.abs(ordered - median))[len(ordered) // 2 :]
    near = distances[:-1]
    gaps = np.flatnonzero((distances[1:] / _FAR > near) & (near > 0))
    reach = float(near[gaps[0]]) * math.sqrt(_FAR) if len(gaps) else math.inf
    return median - reach, median + reach


def _within_padding(distinct: Floats, counts: Pixels) -> tuple[float, float]:
    """Padding is an extreme value that is common, and stands well apart from the rest."""
    gaps, ends = np.diff(distinct), [-math.inf, math.inf]
    for end, rest, outwards in ((0, distinct[1:], -1), (-1, distinct[:-1], 1)):
        apart = gaps[end] / 16 > max((rest[-1] - rest[0]) / 64, gaps.min())
        if apart and counts[end] >= _LEAST_PADDING * counts.sum():
            ends[end] = rest[end] + outwards * gaps[end] / 2
    return ends[0], ends[1]


def hot_pixels(colour: Pixels, missing: Flags, noise: NoiseProfile) -> Flags:
    """Lone samples, hot or dead, that are far from eight neighbours which show nothing."""
    hot, (height, width, _) = np.zeros_like(missing), colour.shape
    if not noise.typical or min(height, width) < 3:
        return hot
    rows = (1 << 20) // width + 1
    for top in range(0, height, rows):
        around = _mirrored(np.arange(top - 1, min(top + rows, height) + 1), height)
        block = np.ix_(around, _mirrored(np.arange(-1, width + 1), width))
        halves = np.where(missing[block], np.nan, colour[block]).astype(np.float64) / 2
        jump = np.abs(halves[1:-1, 1:-1] - halves[1:-1, :-2])
        y, x, c = np.nonzero(~(jump < _HOT * noise.sigmas.min() / 2) & ~missing[top : top + rows])
        ring = np.array([halves[y + i // 3, x + i % 3, c] for i in range(9) if i != 4])
        low, high = np.fmin.reduce(ring), np.fmax.reduce(ring)
        centre, sigma = halves[y + 1, x + 1, c], noise.sigma(low + high) / 2
        # Saturated neighbours have no noise, but a sample just under them has.
        dead = (low - centre) / _HOT > np.maximum(sigma, noise.sigma(2 * centre) / 2)
        lone = dead | ((centre - high) / _HOT > sigma)
        hot[y + top, x, c] = lone & (high - low < _QUIET * sigma)
    return hot


def _mirrored(indices: Pixels, length: int) -> Pixels:
    return length - 1 - np.abs(length - 1 - np.abs(indices))
