"""Rounding samples to few values, each within its bound, before they are coded without loss."""

from collections.abc import Callable

import numpy as np

from jicd.core import sample_types
from jicd.core.pixels import Pixels
from jicd.layers.noise_profile import Floats

Bound = Callable[[Floats], Floats]
"""How far a sample of each of these rising values may move."""

_MOST_LEVELS = 1 << 16


def rounded(samples: Pixels, bound: Bound, avoid: Pixels | None = None) -> Pixels:
    """Each run of values that one level can serve becomes the middle of that run.

    The least and the greatest stay, as they may mark clipping, and so does a float's 0, which may
    be padding. None becomes the value in `avoid`. A bound so small that it needs over 65,536
    levels only clears each sample's low bits.
    """
    distinct, inverse = np.unique(samples, return_inverse=True)
    if len(distinct) < 3 or (samples.dtype.kind != "f" and _beyond_doubles(distinct)):
        return samples
    values, whole = distinct.astype(np.float64), samples.dtype.kind != "f"
    bounds = np.floor(bound(values)) if whole else bound(values)
    barrier = len(values) if avoid is None else int(np.searchsorted(distinct, avoid[0]))
    if (levels := _middles_of_runs(values, bounds, barrier)) is None:
        levels = _without_low_bits(values, bounds)
    moved = sample_types.nearest(levels, samples.dtype)
    allowed = np.abs(moved.astype(np.float64) - values) <= bounds  # Rounding a level can exceed it.
    if avoid is not None:
        allowed &= moved != avoid[0]
    if not whole:
        allowed &= values != 0
    return np.where(allowed, moved, distinct)[inverse.ravel()]


def _middles_of_runs(values: Floats, bounds: Floats, barrier: int) -> Floats | None:
    """None if they are too many. No run crosses the position `barrier`."""
    levels, start = values.copy(), 0
    for _ in range(_MOST_LEVELS):
        end, sides = barrier if start < barrier else len(values), 2 if start else 1
        for stop in (start + 1, None):  # By the first value's bound, then by the run's least.
            reach = sides * float(bounds[start : stop or end].min())
            end = min(end, int(np.searchsorted(values, float(values[start]) + reach, "right")))
        levels[start:end] = values[start] / 2 + values[end - 1] / 2 if start else values[0]
        if (start := end) == len(values):
            levels[-1] = values[-1]
            return levels
    return None


def _without_low_bits(values: Floats, bounds: Floats) -> Floats:
    """The nearest multiple of the greatest power of two that is at most twice the bound."""
    steps = np.ldexp(1.0, np.frexp(bounds)[1])
    with np.errstate(over="ignore"):
        return np.where(bounds > 0, np.rint(values / steps) * steps, values)


def _beyond_doubles(ordered: Pixels) -> bool:
    return max(abs(int(ordered[0])), abs(int(ordered[-1]))) > 2**52
