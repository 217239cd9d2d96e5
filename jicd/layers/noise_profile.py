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
_SPOTS = 1.8
"""How far a bin's estimate may exceed the spread among its windows' darkest or brightest samples.

Spots as small as a pixel pass for noise in any filter, but leave the rest of a window quiet.
"""
_MOST_SKEWED = 2.5
"""Noise with a long tail, such as speckle, exceeds that spread by up to this at every level."""
_SMOOTHEST = 4.0
"""Where the two differ by more at every level, what they see is no noise but a smooth scene."""
_PATTERN = 0.6
"""If some filter finds less than this share of what differences do, they see a pattern."""
_MIXED = 0.75
"""A pattern mixes levels in each window, and the noise at its darker samples is lower."""
_REACH = 4.0
"""In deviations. A sample further below the first level is dark detail, and may have less noise."""
_ROUNDING = 0.3
"""The deviation of rounding, in steps between sample values. No noise is taken to be lower."""


@dataclass(frozen=True)
class NoiseProfile:
    levels: Floats
    """Rising. The deviation is linear between them, and constant beyond."""
    sigmas: Floats
    typical: float
    """At the median level, and 0 if no noise was found."""
    least: Floats
    """At each level, a deviation that the true one is unlikely to be under."""
    has_pattern: bool = False
    """Whether a pattern as fine as the pixels was told from the noise."""

    def sigma(self, values: Any) -> Floats:
        return np.interp(values, self.levels, self.sigmas)

    def least_sigma(self, values: Floats) -> Floats:
        """For a bound. Below the first level, a variance that was falling goes on so.

        Between levels it is the geometric mean, so a far and noisy one adds little to a near one.
        """
        levels, sigmas = self.levels, self.least
        below, reach = np.maximum(levels[0] / 2 - values / 2, 0), sigmas[0] / 2 * _REACH
        found = np.exp(np.interp(values, levels, np.log(sigmas)))
        found *= np.maximum(reach / np.maximum(below, reach), 1 / 16)
        if not (middle := int((sigmas > 1.25 * sigmas[0]).argmax())):
            return found
        below /= levels[middle] / 2 - levels[0] / 2
        fall = below * ((sigmas[middle] / sigmas[0]) ** 2 - 1)
        return found * np.sqrt(np.maximum(1 - fall, 0))


def measure(colour: Pixels, missing: Flags | None = None) -> NoiseProfile:
    """Of (H, W, C) samples, with all channels together. Some must not be `missing`."""
    values = sample_of(colour, missing)
    centre, unit = values[len(values) // 2], _smallest_step(values)
    scale = max(values[-1] / 2 - values[0] / 2, unit)  # Squares of any float must stay finite.
    floor = max(_ROUNDING * unit, scale * 2.0**-24)
    windows = _windows(colour, missing, 5)
    if len(windows) < _LEAST_IN_A_BIN:  # Smaller ones may fit between many holes.
        small = _windows(colour, missing, 3)
        windows = small if len(small) > 4 * len(windows) else windows
    if len(windows) < 16:
        return NoiseProfile(np.array([centre]), np.array([floor]), 0.0, np.array([floor]))

    windows = windows / scale - centre / scale
    beside_pattern = _beside_pattern(windows)
    levels, coarse, fine, quiet, counts = _by_level(windows, beside_pattern)
    levels, first = np.unique(levels * scale + centre, return_index=True)
    coarse, fine, counts = scale * coarse[first], scale * fine[first], counts[first]
    quiet = np.maximum(scale * quiet[first], max(unit, floor))
    quiet *= _SPOTS * np.clip(np.quantile(coarse / quiet, 0.25), 1, _MOST_SKEWED)
    # Noise that is correlated shows less in the finer filter too, but equally at every level.
    fine *= np.clip(np.quantile(coarse / np.maximum(fine, floor), 0.25), 1, _SMOOTHEST)
    sigmas, has_spots = np.minimum(coarse, _STRUCTURE * fine), coarse > quiet
    if not has_spots.all():
        sigmas = _at_most_that_of(~has_spots, levels, sigmas)
    typical = float(np.interp(centre, levels, sigmas))
    if typical > 2 * unit and _are_patches(windows):
        typical = 0.0

    errors = 1 / np.sqrt(counts)  # Windows overlap, so only about half of them count.
    least = np.minimum(coarse, fine * (1 + errors)) * (1 - 1.5 * errors)
    least *= 1 if beside_pattern is None else _MIXED
    if (is_noise := (coarse <= _STRUCTURE * fine) & ~has_spots).any():
        least = _at_most_that_of(is_noise, levels, least)
    else:
        least = np.full_like(least, min(least.min(), quiet.min()))
    sigmas, least = np.maximum(sigmas, floor), np.maximum(least, floor / 2)
    return NoiseProfile(
        levels, sigmas, typical * (typical > floor), least, beside_pattern is not None
    )


def _are_patches(windows: Floats) -> bool:
    """Whether most neighbours are equal, as in labels. Noise of several steps would part them."""
    some = windows[_spread(len(windows), 8192)]
    return all((np.diff(some, axis=axis) == 0).mean() > 0.55 for axis in (1, 2))


def _at_most_that_of(trusted: Flags, levels: Floats, sigmas: Floats) -> Floats:
    return np.minimum(sigmas, np.interp(levels, levels[trusted], sigmas[trusted]))


def _by_level(windows: Floats, beside_pattern: Floats | None) -> Floats:
    """Rows of levels, their deviations by two filters and by `_quiet`, and counts of windows."""
    inner, coarse, fine = _differences(windows)
    means = inner.mean(axis=(1, 2))
    # What is left of a window beside its mean and `coarse`. White noise there is independent of
    # both, so choosing windows by it leaves out edges and adds no bias.
    activity = np.square(inner - means[:, None, None]).sum(axis=(1, 2)) - np.square(coarse)
    if beside_pattern is not None:
        coarse = fine = beside_pattern
    rows = []
    for members in _bins(means):
        flatter = members[activity[members] <= np.median(activity[members])]
        deviations = _deviation(coarse[flatter]), _deviation(fine[flatter])
        quiet = _quiet(windows[flatter[_spread(len(flatter), 1024)]])
        rows.append((np.median(means[members]), *deviations, quiet, len(flatter)))
    return np.array(rows).T


def _quiet(windows: Floats) -> float:
    """The deviation that the darkest or brightest two fifths of each window show, if that is less.

    In Gaussian noise, their ends lie 1.3 deviations apart.
    """
    ordered = np.sort(windows.reshape(len(windows), -1))
    first, last = ordered.shape[1] // 20, 2 * ordered.shape[1] // 5
    dark, bright = ordered[:, last] - ordered[:, first], ordered[:, ~first] - ordered[:, ~last]
    return float(min(np.median(dark), np.median(bright))) / 1.3


def _differences(windows: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle 3×3 of each window, its second differences, and the fourth if there is room."""
    if windows.shape[1] == 3:
        second = _filtered(windows, [1, -2, 1])
        return windows, second, second
    inner = windows[:, 1:4, 1:4]
    return inner, _filtered(inner, [1, -2, 1]), _filtered(windows, [1, -4, 6, -4, 1])


def _beside_pattern(windows: Floats) -> Floats | None:
    """The noise of each window, if differences would see a colour mosaic or fringes in its place.

    The principal component of least variance is blind to those (Pyatykh et al. 2013).
    """
    some = windows[_spread(len(windows), 8192)]
    if len(some) < _LEAST_IN_A_BIN:
        return None
    rows = some.reshape(len(some), -1) - some.mean(axis=(1, 2))[:, None]
    energy = np.square(rows).sum(axis=1)
    usual = rows[energy <= np.quantile(energy, 0.99)]
    products = usual.T @ usual
    quietest = np.linalg.eigh(products + products.max())[1][:, 0]  # The sum rules out the mean.
    if _deviation(rows @ quietest) < _PATTERN * min(map(_deviation, _differences(some)[1:])):
        return windows.reshape(len(windows), -1) @ quietest
    return None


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


def _windows(colour: Pixels, missing: Flags | None, side: int) -> Floats:
    """(N, side, side), with no missing sample. Constant ones are clipped or padded: no noise."""
    if min(colour.shape[:2]) < side:
        return np.empty((0, side, side))
    view = sliding_window_view(colour, (side, side, 1))[..., 0]
    chosen = np.unravel_index(_spread(view.size // side**2, _MOST_WINDOWS), view.shape[:3])
    windows = view[chosen]
    usable = (windows != windows[:, :1, :1]).any(axis=(1, 2))
    if missing is not None:
        usable &= ~sliding_window_view(missing, (side, side, 1))[chosen].any(axis=(1, 2, 3))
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
