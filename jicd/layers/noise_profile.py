"""The deviation of a picture's noise at each level, measured from the picture alone.

It is the median magnitude of the picture filtered by [1, −2, 1] in both directions (Immerkær
1996), over the flatter half of each level's pixels. docs/scientific.md has the method's limits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jicd.core.pixels import Pixels

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_MOST_WINDOWS, _LEAST_IN_A_BIN = 1 << 17, 400
_BIN_EDGES = (0.02, 0.06, *np.arange(1, 8) / 8, 0.94, 0.97, 0.985, 0.995)
_MEDIAN_TO_SIGMA = 1.4826
_STRUCTURE = 1.25
"""How far a bin's estimate may exceed the one from fourth differences, which ignore more detail."""
_ROUNDING = 0.3
"""The deviation of rounding, in steps between sample values. No noise is taken to be lower."""


@dataclass(frozen=True)
class NoiseProfile:
    levels: Floats
    """Rising. The deviation is linear between them, and constant beyond."""
    sigmas: Floats
    typical: float
    """At the median level, and 0 if no noise was found."""
    errors: Floats | float = 0.0
    """The standard error of each deviation, as a share of it."""

    def sigma(self, values: Any) -> Floats:
        return np.interp(values, self.levels, self.sigmas)

    def least_sigma(self, values: Floats) -> Floats:
        """Less its likely error. Below the first level, a variance that was falling goes on so."""
        levels, sigmas = self.levels, self.sigmas * (1 - 1.5 * self.errors)
        found, middle = np.interp(values, levels, sigmas), int((sigmas > 1.25 * sigmas[0]).argmax())
        if not middle:
            return found
        below = np.maximum(levels[0] / 2 - values / 2, 0) / (levels[middle] / 2 - levels[0] / 2)
        fall = below * ((sigmas[middle] / sigmas[0]) ** 2 - 1)
        return found * np.sqrt(np.maximum(1 - fall, 0))


def measure(colour: Pixels, missing: Flags | None = None) -> NoiseProfile:
    """Of (H, W, C) samples, with all channels together. Some must not be `missing`."""
    values = sample_of(colour, missing)
    centre, unit = values[len(values) // 2], _smallest_step(values)
    scale = max(values[-1] / 2 - values[0] / 2, unit)  # Squares of any float must stay finite.
    windows = _windows(colour, missing) / scale - centre / scale
    floor = max(_ROUNDING * unit, scale * 2.0**-24)
    if len(windows) < 16:
        return NoiseProfile(np.array([centre]), np.array([floor]), 0.0)

    inner = windows[:, 1:4, 1:4]
    means, second = inner.mean(axis=(1, 2)), _filtered(inner, [1, -2, 1])
    fourth = _filtered(windows, [1, -4, 6, -4, 1])
    # What is left of a window beside its mean and `second`. White noise there is independent of
    # both, so choosing windows by it leaves out edges and adds no bias.
    activity = np.square(inner - means[:, None, None]).sum(axis=(1, 2)) - np.square(second)
    rows = []
    for members in _bins(means):
        flatter = members[activity[members] <= np.median(activity[members])]
        level = np.median(means[members])
        rows.append((level, _deviation(second[flatter]), _deviation(fourth[flatter]), len(flatter)))
    levels, sigmas, finer, counts = np.array(rows).T
    smoothness = np.quantile(sigmas / np.maximum(finer, floor / scale), 0.25)
    sigmas = scale * np.minimum(sigmas, _STRUCTURE * max(smoothness, 1) * finer)
    levels, first = np.unique(levels * scale + centre, return_index=True)
    typical = float(np.interp(centre, levels, sigmas[first]))
    errors = 1 / np.sqrt(counts[first])  # Windows overlap, so only about half of them count.
    return NoiseProfile(
        levels, np.maximum(sigmas[first], floor), typical * (typical > floor), errors
    )


def sample_of(colour: Pixels, missing: Flags | None = None) -> Floats:
    """Evenly spread samples that are not missing, with the least and the greatest, in order."""
    values = colour.ravel() if missing is None else colour[~missing]
    chosen = values[_spread(len(values), 4 * _MOST_WINDOWS)]
    return np.sort(np.concatenate([chosen, [values.min(), values.max()]]).astype(np.float64))


def _spread(count: int, most: int) -> NDArray[np.int64]:
    """Up to `most` of `count` positions, by golden steps, which fall in step with no pattern."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.arange(most) * 0.6180339887498949 % 1 * count).astype(np.int64)


def _smallest_step(ordered: Floats) -> float:
    steps = np.diff(ordered / 2)
    return 2 * float(steps[steps > 0].min()) if steps.any() else 1.0


def _windows(colour: Pixels, missing: Flags | None) -> Floats:
    """(N, 5, 5) blocks with no missing sample. Constant ones are clipped or padded: no noise."""
    if min(colour.shape[:2]) < 5:
        return np.empty((0, 5, 5))
    view = sliding_window_view(colour, (5, 5, 1))[..., 0]
    chosen = np.unravel_index(_spread(view.size // 25, _MOST_WINDOWS), view.shape[:3])
    windows = view[chosen]
    usable = (windows != windows[:, 2:3, 2:3]).any(axis=(1, 2))
    if missing is not None:
        usable &= ~sliding_window_view(missing, (5, 5, 1))[chosen].any(axis=(1, 2, 3))
    return windows[usable].astype(np.float64)


def _filtered(windows: Floats, taps: list[int]) -> Floats:
    """By `taps` in both directions, scaled so that white noise keeps its deviation."""
    kernel = np.outer(taps, taps) / np.square(taps).sum()
    return (windows * kernel).sum(axis=(1, 2))


def _bins(means: Floats) -> list[NDArray[np.int64]]:
    cuts = [0]
    for cut in (round(edge * len(means)) for edge in _BIN_EDGES):
        if min(cut - cuts[-1], len(means) - cut) >= _LEAST_IN_A_BIN:
            cuts.append(cut)
    return np.split(np.argsort(means, kind="stable"), cuts[1:])


def _deviation(values: Floats) -> float:
    """The root mean square without outliers. A median alone is coarse where counts are few."""
    magnitudes = np.abs(values)
    inside = magnitudes[magnitudes <= 3.5 * _MEDIAN_TO_SIGMA * np.median(magnitudes)]
    return float(np.sqrt(np.square(inside).mean()))
