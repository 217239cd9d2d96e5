"""What a run measured, as curves, as CompressAI's JSON, and as comparisons with the anchor."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jicd.errors import JicdError
from jicd.evaluation.curves import Curve, Delta, compare
from jicd.evaluation.plan.planner import Plan
from jicd.evaluation.plan.steps import JICD_VERSION, Point, Series
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.run.pipeline import Measures
from jicd.evaluation.run.samples import Dataset

METRICS = {"psnr": "PSNR (dB)", "ssim": "SSIM", "ms-ssim": "MS-SSIM"}
"""With their labels. In results their names end in `-rgb`, for grey pictures too."""


@dataclass(frozen=True)
class Result:
    series: Series
    measures: Mapping[Point, Mapping[str, Measures]]
    """For each point, and each picture by its name."""

    @property
    def points(self) -> list[Point]:
        """By rising rate."""
        return sorted(self.measures, key=lambda point: self.overall(point, "bpp"))

    def of(self, picture: str | None) -> "Result":
        """That picture's share, or all of it."""
        rows = self.measures.items()
        return (
            replace(self, measures={p: {picture: m[picture]} for p, m in rows}) if picture else self
        )

    def overall(self, point: Point, measure: str) -> float:
        """The mean over the pictures, as in CompressAI; of `max-error`, the largest."""
        if measure == "setting":
            return math.nan if point.quality is None else point.quality
        values = [measures.get(measure, math.nan) for measures in self.measures[point].values()]
        return max(values) if measure == "max-error" else statistics.fmean(values)

    def column(self, measure: str) -> list[float]:
        return [self.overall(point, measure) for point in self.points]

    def curve(self, metric: str = "psnr") -> Curve:
        return Curve(self.column("bpp"), self.column(f"{metric}-rgb"), self.series.title)


@dataclass(frozen=True)
class Results:
    dataset: Dataset
    plan: Plan
    curves: Sequence[Result]
    notes: Sequence[str] = ()
    """Of points that were left out, and of codecs that do not suit the noise."""

    def __getitem__(self, name: str) -> Result:
        return {result.series.name: result for result in self.curves}[name]

    @property
    def pictures(self) -> list[str]:
        return list(next(iter(self.curves[0].measures.values())))

    @property
    def reference(self) -> str:
        """The picture that quality is measured against."""
        return "clean" if self.plan.keep == "denoised" else "noisy"

    @property
    def rivals(self) -> list[Result]:
        """The curves that are compared with the anchor."""
        anchor = self.plan.anchor
        return [r for r in self.curves if anchor and r.series.has_rate and r.series.name != anchor]

    def delta(self, result: Result, metric: str, picture: str | None = None) -> Delta | str:
        """Against the anchor, or the reason why there is none."""
        anchor = self[self.plan.anchor or ""].of(picture).curve(metric)
        if all(map(math.isnan, anchor.quality)):
            return f"a picture is too small for {METRICS[metric]}."
        try:
            return compare(anchor, result.of(picture).curve(metric))
        except JicdError as error:
            return str(error)

    def plot(self, metric: str = "psnr") -> Plot:
        curves = [result.curve(metric) for result in self.curves if result.series.has_rate]
        levels = {
            f"{result.series.title}, uncompressed": result.curve(metric).quality[0]
            for result in self.curves
            if not result.series.has_rate
        }
        label = f"{METRICS[metric]} against the {self.reference} picture"
        return Plot(f"{self.dataset} (mean of {len(self.pictures)})", label, curves, levels)

    def to_json(self, result: Result, *more: str) -> dict[str, Any]:
        """CompressAI's form. JSON has no infinity, so the PSNR of a lossless point is null."""
        measures = ["bpp", *(f"{metric}-rgb" for metric in METRICS), "max-error"]
        measures += ["base-bpp"] * any(map(math.isfinite, result.column("base-bpp")))
        measures += ["encoding_time", "decoding_time", *more]
        return {
            "name": result.series.title,
            "description": f"{self.dataset}, against the {self.reference} picture",
            "results": {
                measure: [x if math.isfinite(x) else None for x in result.column(measure)]
                for measure in measures
            },
            "points": [
                {"setting": str(point), "stages": [f"{s.name}: {s.version}" for s in point.steps]}
                for point in result.points
            ],
            "run": {
                "jicd": JICD_VERSION,
                "noise": self.dataset.noise,
                "seed": self.dataset.seed,
                "keep": self.plan.keep,
                "pictures": self.pictures,
            },
        }
