"""Rate-quality curves, and the average distance between two (Bjøntegaard 2001).

>>> anchor = Curve(bpp=[0.2, 0.4, 0.8, 1.6], quality=[28, 31, 34, 37])
>>> round(bd_rate(anchor, Curve(bpp=[0.1, 0.2, 0.4, 0.8], quality=[28, 31, 34, 37])))
-50
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jicd.errors import JicdError, unknown

METHODS = {"pchip": 2, "akima": 2, "cubic": 4}
"""The ways to interpolate, and the points that each needs."""


@dataclass(frozen=True)
class Curve:
    """Points in any order."""

    bpp: Sequence[float]
    quality: Sequence[float]
    name: str = ""
    lower_is_better: bool = False

    @property
    def trend(self) -> int:
        """1 if its values mostly rise with the rate, −1 if they mostly fall, and else 0."""
        pairs = itertools.permutations(self._finite(), 2)
        votes = sum((b[1] > a[1]) - (b[1] < a[1]) for a, b in pairs if a[0] < b[0])
        return (votes > 0) - (votes < 0)

    def front(self) -> "Curve":
        """The Pareto front: by rising rate, each finite point that beats all the cheaper ones."""
        sign = -1 if self.lower_is_better else 1
        rates: list[float] = []
        qualities: list[float] = []
        for rate, quality in sorted(self._finite(), key=lambda p: (p[0], -sign * p[1])):
            if not qualities or sign * quality > sign * qualities[-1]:
                rates.append(rate)
                qualities.append(quality)
        return replace(self, bpp=rates, quality=qualities)

    def _finite(self) -> list[tuple[float, float]]:
        points = zip(map(float, self.bpp), map(float, self.quality), strict=True)
        return [point for point in points if all(map(math.isfinite, point))]


@dataclass(frozen=True)
class Delta:
    """How a curve compares with an anchor."""

    bd_rate: float
    """Per cent more bits at equal quality, so negative is better."""
    bd_quality: float | None
    """The change of the metric at equal rate. None if the curves share no rates."""
    overlap: float
    """The part of the qualities spanned by either curve that both reach, from 0 to 1."""
    quality_range: tuple[float, float]
    """The qualities that both reach, over which `bd_rate` is the mean."""
    points_dropped: int
    """Of both curves, for lying off the Pareto front or having no finite value."""


def compare(anchor: Curve, test: Curve, method: str = "pchip") -> Delta:
    """BD-rate and BD-quality between Pareto fronts. Curves that share no quality are an error."""
    import bjontegaard  # It brings pyplot, which takes a second.

    if method not in METHODS:
        raise unknown("method", method, METHODS)
    a, b = _usable(anchor, "the anchor", method), _usable(test, "the test curve", method)
    low, high = _shared(a.quality, b.quality)
    if low >= high:
        spans = (f"{c.name} spans {min(c.quality):.4g} to {max(c.quality):.4g}" for c in (a, b))
        raise JicdError(f"the curves do not overlap in quality: {', and '.join(spans)}.")
    sign = -1 if anchor.lower_is_better else 1
    points = a.bpp, [sign * q for q in a.quality], b.bpp, [sign * q for q in b.quality]
    options = {"method": method, "require_matching_points": False, "min_overlap": 0}
    cheapest, dearest = _shared(a.bpp, b.bpp)
    gain = sign * float(bjontegaard.bd_psnr(*points, **options)) if cheapest < dearest else None
    return Delta(
        bd_rate=float(bjontegaard.bd_rate(*points, **options)),
        bd_quality=gain,
        overlap=(high - low) / (max(*a.quality, *b.quality) - min(*a.quality, *b.quality)),
        quality_range=(low, high),
        points_dropped=len(anchor.bpp) + len(test.bpp) - len(a.bpp) - len(b.bpp),
    )


def ssim_decibels(value: float) -> float:
    """SSIM or MS-SSIM in dB: −10·log₁₀(1 − value).

    >>> round(ssim_decibels(0.99), 6)
    20.0
    """
    return math.inf if value >= 1 else -10 * math.log10(1 - value)


def bd_rate(anchor: Curve, test: Curve, method: str = "pchip") -> float:
    """Per cent more bits than `anchor` at equal quality."""
    return compare(anchor, test, method).bd_rate


def _usable(curve: Curve, role: str, method: str) -> Curve:
    front, name = curve.front(), curve.name or role
    if front.bpp and front.bpp[0] <= 0:
        raise JicdError(f"{name} has a rate of {front.bpp[0]:g}. Rates must be above 0.")
    if len(front.bpp) < METHODS[method]:
        trend = "value falls" if curve.lower_is_better else "quality rises"
        cause = "A model of one rate is one point: give several models or checkpoints."
        if len(curve.bpp) > len(front.bpp):
            cause = (
                f"Its other {len(curve.bpp) - len(front.bpp)} are lossless, or cost more and are "
                "no better, as when a codec spends its bits on noise."
            )
        raise JicdError(
            f"{method} interpolation needs {METHODS[method]} points whose {trend} with the rate, "
            f"and {name} has {len(front.bpp)}. {cause}"
        )
    return replace(front, name=name)


def _shared(a: Sequence[float], b: Sequence[float]) -> tuple[float, float]:
    return max(min(a), min(b)), min(max(a), max(b))
