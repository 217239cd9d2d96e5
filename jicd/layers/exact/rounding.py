"""Rounding samples to few values, each within its bound, before they are coded without loss."""

from collections.abc import Callable

import numpy as np

from jicd.core import sample_types
from jicd.core.pixels import Pixels
from jicd.layers.noise_profile import Floats

Bound = Callable[[Floats], Floats]
"""How far a sample of each value may move."""

_MOST_LEVELS = 1 << 16


def rounded(samples: Pixels, bound: Bound, avoid: Pixels | None = None) -> Pixels:
    """Each run of values that one level can serve becomes the middle of that run.

    The least and the greatest stay, as they may mark clipping, and no run crosses the value in
    `avoid`. A bound so small that it needs over 65,536 levels leaves the samples as they are.
    """
    distinct, inverse = np.unique(samples, return_inverse=True)
    if len(distinct) < 3 or (samples.dtype.kind != "f" and _beyond_doubles(distinct)):
        return samples
    values, whole = distinct.astype(np.float64), samples.dtype.kind != "f"
    bounds = np.floor(bound(values)) if whole else bound(values)
    levels, last = values.copy(), len(values) - 1
    barrier = last + 1 if avoid is None else int(np.searchsorted(distinct, avoid[0]))
    start = 0
    for _ in range(_MOST_LEVELS):
        end = barrier if start < barrier else last + 1
        reach = (1 + (start > 0)) * float(bounds[start])
        end = min(end, int(np.searchsorted(values, float(values[start]) + reach, "right")))
        reach = (1 + (start > 0)) * float(bounds[start:end].min())
        end = min(end, int(np.searchsorted(values, float(values[start]) + reach, "right")))
        levels[start:end] = values[start] / 2 + values[end - 1] / 2 if start else values[0]
        if (start := end) > last:
            break
    else:
        return samples
    levels[last] = values[last]
    moved = sample_types.nearest(levels, samples.dtype)
    within = np.abs(moved.astype(np.float64) - values) <= bounds  # Rounding a level can exceed it.
    return np.where(within, moved, distinct)[inverse.ravel()]


def _beyond_doubles(ordered: Pixels) -> bool:
    return max(abs(int(ordered[0])), abs(int(ordered[-1]))) > 2**52
