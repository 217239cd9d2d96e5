"""Rate-quality curves, and the average distance between two (Bjøntegaard 2001).

>>> anchor = Curve(bpp=[0.2, 0.4, 0.8, 1.6], quality=[28, 31, 34, 37])
>>> round(bd_rate(anchor, Curve(bpp=[0.1, 0.2, 0.4, 0.8], quality=[28, 31, 34, 37])))
-50
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jicd.errors import JicdError, unknown

METHODS = {"pchip": 2, "akima": 2, "cubic": 4}
"""The ways to interpolate, and the points that each needs."""


@dataclass(frozen=True)
class Curve:
    """Points in any order. A higher quality is better."""

    bpp: Sequence[float]
    quality: Sequence[float]
    name: str = ""

    def front(self) -> "Curve":
        """The Pareto front: by rising rate, each finite point that beats all the cheaper ones."""
        points = zip(self.bpp, self.quality, strict=True)
        finite = [point for point in points if all(map(math.isfinite, point))]
        rates: list[float] = []
        qualities: list[float] = []
        for rate, quality in sorted(finite, key=lambda point: (point[0], -point[1])):
            if not qualities or quality > qualities[-1]:
                rates.append(rate)
                qualities.append(quality)
        return Curve(rates, qualities, self.name)


@dataclass(frozen=True)
class Delta:
    """How a curve compares with an anchor."""

    bd_rate: float
    """Per cent more bits at equal quality, so negative is better."""
    bd_quality: float | None
    """More quality at equal rate. None if the curves share no rates."""
    overlap: float
    """The part of the qualities spanned by either curve that both reach, from 0 to 1."""
    quality_range: tuple[float, float]
    """The qualities that both reach, over which `bd_rate` is the mean."""
    points_dropped: int
    """Of both curves, for lying off the Pareto front."""


def compare(anchor: Curve, test: Curve, method: str = "pchip") -> Delta:
    """BD-rate and BD-quality between Pareto fronts. Curves that share no quality are an error."""
    import bjontegaard  # It brings pyplot, which takes a second.

    if method not in METHODS:
        raise unknown("method", method, METHODS)
    a, b = _usable(anchor, "the anchor", method), _usable(test, "the test curve", method)
    low, high = _shared(a.quality, b.quality)
    if low >= high:
        spans = (f"{c.name} spans {c.quality[0]:.4g} to {c.quality[-1]:.4g}" for c in (a, b))
        raise JicdError(f"the curves do not overlap in quality: {', and '.join(spans)}.")
    points = a.bpp, a.quality, b.bpp, b.quality
    options = {"method": method, "require_matching_points": False, "min_overlap": 0}
    cheapest, dearest = _shared(a.bpp, b.bpp)
    return Delta(
        bd_rate=float(bjontegaard.bd_rate(*points, **options)),
        bd_quality=float(bjontegaard.bd_psnr(*points, **options)) if cheapest < dearest else None,
        overlap=(high - low) / (max(*a.quality, *b.quality) - min(*a.quality, *b.quality)),
        quality_range=(low, high),
        points_dropped=len(anchor.bpp) + len(test.bpp) - len(a.bpp) - len(b.bpp),
    )


def bd_rate(anchor: Curve, test: Curve, method: str = "pchip") -> float:
    """Per cent more bits than `anchor` at equal quality."""
    return compare(anchor, test, method).bd_rate


def _usable(curve: Curve, role: str, method: str) -> Curve:
    front, name = curve.front(), curve.name or role
    if front.bpp and front.bpp[0] <= 0:
        raise JicdError(f"{name} has a rate of {front.bpp[0]:g} bpp. Rates must be above 0.")
    if len(front.bpp) < METHODS[method]:
        raise JicdError(
            f"{method} needs {METHODS[method]} points whose quality rises with the rate, "
            f"and {name} has {len(front.bpp)}."
        )
    return Curve(front.bpp, front.quality, name)


def _shared(a: Sequence[float], b: Sequence[float]) -> tuple[float, float]:
    return max(a[0], b[0]), min(a[-1], b[-1])
