"""Choosing a picture's tone curve, and the quality that its noise calls for."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jicd.core import sample_types
from jicd.layers.noise_profile import Floats, NoiseProfile
from jicd.layers.tone.curve import WHITE, ToneCurve

NOISE = 10 / 255
"""The share of white at which the learned codecs remove noise well."""
STRONGEST_NOISE = 50 / 255
ROOM = 0.92
"""The share of the scale that a curve may use. A codec takes its two ends for clipping."""

_LEAST_GAIN = {1: 3.0, 3: 6.0}
"""By channels: how much steeper a bent curve must be, to pay for the error that it adds."""
_DENSITY_POWER = 0.6
"""A third would give the least squared error, and one would equalise the histogram."""
_STRAIGHT_REACH = 2.5
"""In deviations. A bend within reach of a level's noise would shift that level's mean."""
_STEEPEST_SIGMA = 0.15
"""For the same reason, the deviation that a curve follows changes by at most this per unit."""
_QUANTILES = (0, 1e-4, 1e-3, 4e-3, *np.arange(1, 64) / 64, 0.996, 0.999, 0.9999, 1)
_KNOT_TOLERANCE = 1 / 255
_EASED = 0.5
"""Noise under this share of the picture's usual one is removed only in proportion."""

_REFERENCE_NOISE = 28 / 255
"""At this noise, a quality means what it does for 8 bits."""
_FULL_BOOST, _MOST_BOOST = 3.5, 8.0
"""A codec leaves faint noise in, at a great cost in bytes. So past the first, half is added."""


def fit(values: Floats, noise: NoiseProfile, dtype: np.dtype, channels: int) -> ToneCurve:
    """For the ordered `values` of a picture. An offset or a gain changes none of its tones."""
    straight = straight_curve(values[0], values[-1], dtype, _median_sigma(values, noise) / NOISE)
    if values[0] == values[-1]:
        return straight
    bent = _bent_curve(values, noise, dtype)
    gain = _median_slope(bent, values, noise) / _median_slope(straight, values, noise)
    return bent if gain >= _LEAST_GAIN[channels] else straight


def is_photograph(values: Floats, noise: NoiseProfile, peak: int, channels: int) -> bool:
    """Whether 0 to `peak` suits a `uint16` picture so well that it needs no curve."""
    low, high = np.quantile(values, [0.005, 0.995])
    if noise.typical > STRONGEST_NOISE * peak or low == high:
        return high - low > 0.9 * peak
    if channels == 1 and high - low < 0.6 * peak:
        return False
    slope = _median_slope(_bent_curve(values, noise, np.dtype(np.uint16)), values, noise)
    return slope * peak < _LEAST_GAIN[channels]


def straight_curve(low: float, high: float, dtype: np.dtype, least_span: float = 0) -> ToneCurve:
    """From `low` to `high`. Black to white would span `least_span` or more."""
    half = high / 2 - low / 2
    used = ROOM if half >= ROOM * least_span / 2 else 2 * half / least_span
    return ToneCurve.through(np.array([low, high]), _placed(np.array([0, used])), dtype)


def full_curve(low: float, high: float, dtype: np.dtype) -> ToneCurve:
    """For a classical codec: whole numbers are only shifted if they fit, so it sees their steps."""
    top = min(high - low, WHITE) if dtype.kind != "f" else WHITE
    curve = ToneCurve.through(np.array([low, high]), np.array([0, top / WHITE]), dtype)
    return replace(curve, depth=max(int(top).bit_length(), 8))


def noise_share(curve: ToneCurve | int, values: Floats, noise: NoiseProfile) -> float:
    """The noise that a codec sees, as a share of white: its geometric mean over the picture.

    `curve` may be the value of white, for a picture that has none.
    """
    if isinstance(curve, int):
        shares = noise.sigma(_levels(values)) / curve
    else:
        levels = _levels(values, curve)
        shares = _slopes(curve, levels, noise) * noise.sigma(levels)
    return float(np.exp(np.log(np.maximum(shares, 1e-9)).mean()))


def denoising_by_tone(curve: ToneCurve, share: float, noise: NoiseProfile) -> tuple[float, ...]:
    """How far to trust a denoiser, at 256 tones. `share` is the picture's `noise_share`.

    Where the curve is eased, the noise is far weaker than around it. A blind denoiser would still
    change those samples as much, and undoing the curve would make that a bias in a star's flux.
    """
    halves = np.interp(np.linspace(0, WHITE, 256), curve.tones, curve.values.astype(np.float64) / 2)
    levels = np.asarray(2 * halves, np.float64)
    local = _slopes(curve, levels, noise) * noise.sigma(levels)
    return tuple(np.minimum(local / (_EASED * share), 1).tolist())


def quality_boost(share: float) -> float:
    """What to add to a quality, so that its step follows the noise: two qualities halve a step."""
    boost = max(2 * math.log2(_REFERENCE_NOISE / share), 0)
    return min(boost, (boost + _FULL_BOOST) / 2, _MOST_BOOST)


def _levels(values: Floats, curve: ToneCurve | None = None) -> Floats:
    """Some of `values` that stand for all, but for those that `curve` clips."""
    if curve is not None:
        inside = values[(values >= curve.values[0]) & (values <= curve.values[-1])]
        values = inside if len(inside) else curve.values.astype(np.float64)
    return values[((np.arange(256) + 0.5) / 256 * len(values)).astype(int)]


def _median_sigma(values: Floats, noise: NoiseProfile) -> float:
    return float(np.median(noise.sigma(_levels(values))))


def _slopes(curve: ToneCurve, levels: Floats, noise: NoiseProfile) -> Floats:
    if len(curve.values) == 1:
        return NOISE / noise.sigma(levels)
    knots = curve.values.astype(np.float64)
    segment = np.searchsorted(knots, levels).clip(1, len(knots) - 1) - 1
    widths = np.maximum(np.diff(knots / 2), np.finfo(float).tiny)
    return (np.diff(curve.tones.astype(np.float64)) / (2 * WHITE) / widths)[segment]


def _median_slope(curve: ToneCurve, values: Floats, noise: NoiseProfile) -> float:
    return float(np.median(_slopes(curve, _levels(values), noise)))


def _bent_curve(values: Floats, noise: NoiseProfile, dtype: np.dtype) -> ToneCurve:
    """Its slope makes the noise `NOISE` at every level, eased where few samples lie to fit `ROOM`.

    Lengths along the values are counted in deviations of the noise.
    """
    coarse = np.unique(values[np.rint(np.multiply(_QUANTILES, len(values) - 1)).astype(int)])
    edges = _subdivided(coarse, noise)
    middles = edges[:-1] / 2 + edges[1:] / 2
    distances = np.abs(middles[:, None] / 2 - middles / 2)
    sigmas = (noise.sigma(middles) - 2 * _STEEPEST_SIGMA * distances).max(axis=1)
    lengths = np.diff(edges / 2) / (sigmas / 2)
    along = np.concatenate([[0], np.cumsum(lengths)])

    ranks = np.searchsorted(values, coarse) + np.searchsorted(values, coarse, "right")
    ranks[0], ranks[-1] = 0, 2 * len(values)
    widths = np.diff(along[np.searchsorted(edges, coarse)])
    density = np.diff(ranks) / np.maximum(widths, 1e-9)
    weight = (density / density.max())[np.searchsorted(coarse, edges[1:]) - 1] ** _DENSITY_POWER

    # The slope falls no faster than a logarithm's, so a tail of any length takes a bounded share.
    centres = along[:-1] + lengths / 2
    apart = np.maximum(np.abs(centres[:, None] - centres) - _STRAIGHT_REACH, 0)
    easing = max(10, 2 * math.log(along[-1] + 1)) * apart

    def shares(strength: float) -> Floats:
        flatness = np.maximum(1 / NOISE, 1 / (strength * weight))
        return np.concatenate([[0], np.cumsum(lengths / (flatness + easing).min(axis=1))])

    low, high = -60.0, 30.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if shares(2**middle)[-1] <= ROOM else (low, middle)
    found = shares(2**low)
    knots = _simplified(edges, found)
    whole = sample_types.nearest(edges[knots], dtype)
    return ToneCurve.through(
        whole, _placed(np.interp(whole.astype(float) / 2, edges / 2, found)), dtype
    )


def _subdivided(edges: Floats, noise: NoiseProfile) -> Floats:
    """With more edges in each wide gap, at distances from both its ends that grow by half."""
    parts = [edges]
    for low, high in pairwise(edges):
        half = high / 2 - low / 2
        if (least := float(noise.sigma([low, high]).min())) < half:
            nearest = max(least, min(np.diff(edges / 2).min(), half))
            steps = np.geomspace(
                nearest, half, min(math.ceil(math.log(half / nearest, 1.5)), 32) + 1
            )
            parts.append(np.concatenate([low + steps, high - steps]))
    return np.unique(np.concatenate(parts))


def _simplified(x: Floats, y: Floats) -> list[int]:
    """The few points of a rising line that keep it within `_KNOT_TOLERANCE`."""
    kept = [0, len(x) - 1]
    while (error := np.abs(np.interp(x / 2, x[kept] / 2, y[kept]) - y)).max() > _KNOT_TOLERANCE:
        if (worst := int(error.argmax())) in kept:
            break
        kept = sorted([*kept, worst])
    return kept


def _placed(shares: Floats) -> Floats:
    return shares + (1 - shares[-1]) * (0.5 if shares[-1] > 0.85 else 0.35)
