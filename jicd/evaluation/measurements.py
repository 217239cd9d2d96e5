"""What a run measured, as plain values: its curves, and their comparison with the anchor."""

import contextlib
import functools
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from jicd.errors import JicdError, unknown
from jicd.evaluation.curves import Curve, Delta, compare
from jicd.evaluation.metrics import METRICS, USUAL, Measures, Metric
from jicd.evaluation.report.plots import Plot

if TYPE_CHECKING:
    from jicd.evaluation.plan.steps import Point

_MOST_FAILURES = 0.05
"""The share of resamples whose curves may fail to overlap."""


@dataclass(frozen=True)
class Measured:
    """One point of a curve."""

    setting: str
    means: Measures
    pictures: Mapping[str, Measures] = field(default_factory=dict)
    """By name. A curve that was read from a file has only its means."""
    stages: Sequence[str] = ()
    """The name and version of each."""
    point: "Point | None" = field(default=None, compare=False)
    """How to measure it again, if it was measured in this process."""

    @classmethod
    def over(cls, setting: str, pictures: Mapping[str, Measures]) -> "Measured":
        """The mean over the pictures, as in CompressAI; of `max-error`, the largest."""
        means = {}
        for key in dict.fromkeys(key for measures in pictures.values() for key in measures):
            values = [measures.get(key, math.nan) for measures in pictures.values()]
            means[key] = max(values) if key == "max-error" else statistics.fmean(values)
        return cls(setting, means, pictures)


@dataclass(frozen=True)
class Result:
    """One curve."""

    name: str
    title: str
    """Its name, marked if it is published or if a restorer looks at the clean picture."""
    points: Sequence[Measured]
    """By rising rate."""
    published: bool = False

    @property
    def has_rate(self) -> bool:
        return any(map(math.isfinite, self.column("bpp")))

    def of(self, picture: str | None) -> "Result":
        """That picture's share, or all of it."""
        if picture is None:
            return self
        return replace(self, points=[replace(p, means=p.pictures[picture]) for p in self.points])

    def column(self, measure: str) -> list[float]:
        return [point.means.get(measure, math.nan) for point in self.points]

    def curve(self, metric: Metric = METRICS["psnr"]) -> Curve:
        values = list(map(metric.shown, self.column(metric.key)))
        return Curve(self.column("bpp"), values, self.title, bool(metric.lower_is_better))


@dataclass(frozen=True)
class Measurements:
    title: str
    curves: Sequence[Result]
    anchor: str | None = None
    metrics: Mapping[str, Metric] = field(default_factory=lambda: {m: METRICS[m] for m in USUAL})
    pictures: Sequence[str] = ()
    data: str = ""
    noise: str = ""
    seed: int = 0
    keep: str = "denoised"
    version: str = ""
    """Of the jicd that measured."""
    notes: Sequence[str] = ()
    """Of points that were left out, and of codecs that do not suit the noise."""

    def __getitem__(self, name: str) -> Result:
        by_name = {result.name: result for result in self.curves}
        if not isinstance(name, str) or name not in by_name:
            raise unknown("curve", str(name), by_name)
        return by_name[name]

    @property
    def measured(self) -> list[Result]:
        return [result for result in self.curves if not result.published]

    @property
    def reference(self) -> str:
        """The picture that quality is measured against."""
        return "clean" if self.keep == "denoised" else "noisy"

    @property
    def rivals(self) -> list[Result]:
        """The curves that are compared with the anchor."""
        return [r for r in self.curves if self.anchor and r.has_rate and r.name != self.anchor]

    def metric(self, name: str | None) -> Metric:
        """By default the first. Those that every run measures need not have been chosen."""
        keys = {key for result in self.curves for key in result.points[0].means}
        known = {n: metric for n, metric in METRICS.items() if metric.key in keys} | {
            **self.metrics
        }
        name = next(iter(self.metrics)) if name is None else name
        if not isinstance(name, str) or name not in known:
            raise unknown("metric", str(name), known)
        return known[name]

    def compare(
        self, result: Result, metric: Metric, picture: str | None = None, method: str = "pchip"
    ) -> Delta:
        pair = self[self.anchor or ""], result
        for each in pair:
            if not each.has_rate:
                raise JicdError(f"{each.name} has no codec, and so no rate.")
            if picture is not None:
                _check_has_pictures(each)
            if all(map(math.isnan, each.of(picture).column(metric.key))):
                lacks = f"{each.title} has no" if each.published else "a picture is too small for"
                raise JicdError(f"{lacks} {metric.label}.")
        anchor, test = (each.of(picture).curve(metric) for each in pair)
        return compare(anchor, test, method)

    def delta(self, result: Result, metric: str, picture: str | None = None) -> Delta | str:
        """Against the anchor, or the reason why there is none."""
        chosen = self.metric(metric)
        try:
            return self.compare(result, chosen, picture)
        except JicdError as error:
            return str(error)

    def by_picture(self, result: Result, metric: Metric) -> dict[str, float]:
        """The BD-rate of each picture, or NaN where it has none."""
        for each in (self[self.anchor or ""], result):
            _check_has_pictures(each)
        rates = dict.fromkeys(self.pictures, math.nan)
        for picture in rates:
            with contextlib.suppress(JicdError):
                rates[picture] = self.compare(result, metric, picture).bd_rate
        return rates

    def interval(
        self,
        result: Result,
        metric: Metric,
        confidence: float = 0.95,
        resamples: int = 1000,
        seed: int = 0,
    ) -> tuple[float, float]:
        """The percentile bootstrap of the BD-rate. Both curves get the same draw of pictures."""
        pair = self[self.anchor or ""], result
        self.compare(result, metric)
        for each in pair:
            _check_has_pictures(each)
        if len(self.pictures) < 2:
            raise JicdError("an interval needs two pictures or more.")
        anchor, test = (
            tuple(tuple((m["bpp"], m[metric.key]) for m in p.pictures.values()) for p in r.points)
            for r in pair
        )
        rates = _resampled_bd_rates(anchor, test, metric, resamples, seed)
        if (failed := np.isnan(rates).mean()) > _MOST_FAILURES:
            raise JicdError(f"the curves do not overlap in {failed:.0%} of the resamples.")
        low, high = np.nanquantile(rates, [(1 - confidence) / 2, (1 + confidence) / 2])
        return float(low), float(high)

    def plot(self, metric: str | None = None) -> Plot:
        chosen = self.metric(metric)
        curves = [result.curve(chosen) for result in self.curves if result.has_rate]
        levels = {
            f"{result.title}, uncompressed": result.curve(chosen).quality[0]
            for result in self.curves
            if not result.has_rate
        }
        if not self.pictures:
            return Plot(self.title, chosen.label, curves, levels)
        label = f"{chosen.label} against the {self.reference} picture"
        return Plot(f"{self.title} (mean of {len(self.pictures)})", label, curves, levels)


@functools.lru_cache(maxsize=64)
def _resampled_bd_rates(
    anchor: tuple, test: tuple, metric: Metric, resamples: int, seed: int
) -> list[float]:
    """Each curve is a (bpp, value) for each point and picture. A report asks several times."""
    tables, count = (np.array(anchor), np.array(test)), len(anchor[0])

    @functools.cache
    def bd_rate(drawn: tuple[int, ...]) -> float:
        first, second = (
            Curve(rates, list(map(metric.shown, values)), "", bool(metric.lower_is_better))
            for rates, values in (table[:, drawn].mean(axis=1).T for table in tables)
        )
        try:
            return compare(first, second).bd_rate
        except JicdError:
            return math.nan

    draws = np.sort(np.random.default_rng(seed).integers(count, size=(resamples, count)))
    return [bd_rate(tuple(drawn)) for drawn in draws]


def _check_has_pictures(result: Result) -> None:
    if not result.points[0].pictures:
        raise JicdError(f"{result.title} has only means, and no value for each picture.")


def falls_with_psnr(curves: Sequence[Result], key: str) -> bool:
    """Whether a measure is mostly lower where a picture's PSNR is higher.

    Its slope along a curve would mislead: a plain codec gets worse as it begins to code the noise.
    """

    def trend(rows: Sequence[Measures]) -> int:
        return Curve([row["psnr-rgb"] for row in rows], [row[key] for row in rows]).trend

    points = [point for result in curves for point in result.points]
    return sum(trend([p.pictures[name] for p in points]) for name in points[0].pictures) < 0
