"""Samples that are no part of a deep picture's scene, and would spoil its tone curve."""

import numpy as np

from jicd.core.pixels import Pixels
from jicd.layers.noise_profile import Flags, NoiseProfile, sample_of

_LEAST_PADDING = 0.01
"""The share of a picture that one extreme value must fill."""
_FAR = 1e5
"""In spans of the middle 99% of the samples. No sensor reaches so far."""
_HOT, _QUIET = 100, 8
"""In deviations: how far a hot pixel is from its neighbours, and how near they are to each other.

Even a star that is one pixel wide at half its height lifts its neighbours by more.
"""


def far_values(colour: Pixels, missing: Flags) -> Flags:
    """Padding, such as the corners of a CT slice, and undeclared marks such as 1e30."""
    far = np.zeros_like(missing)
    for _ in range(2):  # One end can hide the other.
        values = sample_of(colour, missing | far) / 2
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < 3:
            break
        gaps, low, high = np.diff(distinct), -np.inf, np.inf
        first, last = (float(values[round(q * (len(values) - 1))]) for q in (0.005, 0.995))
        if first < last:
            low, high = first - _FAR * (last - first), last + _FAR * (last - first)
        for end, rest in ((0, distinct[1:]), (-1, distinct[:-1])):
            apart = gaps[end] / 16 > max((rest[-1] - rest[0]) / 64, gaps.min())
            if apart and counts[end] >= _LEAST_PADDING * len(values):
                low, high = (
                    (max(low, rest[0] - gaps[0] / 2), high)
                    if end == 0
                    else (low, min(high, rest[-1] + gaps[-1] / 2))
                )
        if low <= distinct[0] and distinct[-1] <= high:
            break
        with np.errstate(invalid="ignore"):
            halves = np.multiply(colour, 0.5, dtype=np.float64)
        far |= ((halves < low) | (halves > high)) & ~missing
    return far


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
        lone = np.maximum(centre - high, low - centre) / _HOT > sigma
        hot[y + top, x, c] = lone & (high - low < _QUIET * sigma)
    return hot


def _mirrored(indices: Pixels, length: int) -> Pixels:
    return length - 1 - np.abs(length - 1 - np.abs(indices))
