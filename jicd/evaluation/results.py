"""`Results`, which `evaluate` returns."""

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jicd.core.files import PathLike
from jicd.errors import JicdError
from jicd.evaluation import stored
from jicd.evaluation.curve_files import read_curve_file
from jicd.evaluation.measurements import Measurements
from jicd.evaluation.metrics import METRICS, Metric
from jicd.evaluation.published import read_published
from jicd.evaluation.report import files as report
from jicd.evaluation.report import page, tables
from jicd.evaluation.report.folder import ReportFolder
from jicd.evaluation.report.plots import Limits
from jicd.evaluation.report.table import printable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results:
    """Rate-quality curves, with the values of each picture. They print, and show, as tables.

    `anchor` is by default the one that `evaluate` was given, and `metric` the first of its metrics.

    Examples:
        >>> import jicd, skimage.data
        >>> pictures = {"cat": skimage.data.chelsea()[:64, :64]}
        >>> results = jicd.evaluate(pictures, "none", ["jpeg", "webp"], quality=[3, 5, 7])
        >>> results.bd_rate("webp", anchor="jpeg") < 0
        True
    """

    def __init__(self, measurements: Measurements):
        self._measurements = measurements

    @classmethod
    def load(cls, *paths: PathLike, metric: str | None = None) -> "Results":
        """Read what `save` or `jicd eval` wrote, or curves that were published.

        Args:
            paths: At most one folder of results, and any number of curves as JSON or CSV.
            metric: A column to read from those curves, beside the metrics that jicd knows.
        """
        folders = [Path(path) for path in paths if os.path.isdir(path)]
        if len(folders) > 1 or not paths:
            raise JicdError("give one folder of results, or the files of the curves.")
        found = stored.read_folder(folders[0]) if folders else Measurements("", [], metrics={})
        files = [Path(path) for path in paths if not os.path.isdir(path)]
        return cls(_with_curves(found, files, metric))

    @property
    def codecs(self) -> list[str]:
        """The labels of the curves."""
        return [result.name for result in self._measurements.curves]

    @property
    def notes(self) -> list[str]:
        """What a reader must know: points left out, and BD-rates that are missing or weak."""
        return tables.notes(self._measurements)

    def curve(self, codec: str, metric: str | None = None) -> tuple[list[float], list[float]]:
        """The mean bpp and the mean value of each point, by rising rate."""
        curve = self._measurements[codec].curve(self._measurements.metric(metric))
        return list(curve.bpp), list(curve.quality)

    def bd_rate(
        self,
        codec: str,
        anchor: str | None = None,
        metric: str | None = None,
        *,
        method: str = "pchip",
    ) -> float:
        """Per cent more bits than `anchor` at equal quality, between the mean curves.

        Args:
            codec: A curve's label.
            anchor: The label of the curve to compare it with.
            metric: The name of a metric.
            method: The interpolation: `pchip`, `akima` or `cubic`.
        """
        found = self._against(anchor)
        return found.compare(found[codec], found.metric(metric), method=method).bd_rate

    def bd_rate_by_picture(
        self, codec: str, anchor: str | None = None, metric: str | None = None
    ) -> dict[str, float]:
        """The BD-rate of each picture's own curves. It is NaN where those do not overlap."""
        found = self._against(anchor)
        return found.by_picture(found[codec], found.metric(metric))

    def bd_rate_interval(
        self,
        codec: str,
        anchor: str | None = None,
        metric: str | None = None,
        *,
        confidence: float = 0.95,
        resamples: int = 1000,
        seed: int = 0,
    ) -> tuple[float, float]:
        """How far `bd_rate` depends on the choice of pictures, by the percentile bootstrap.

        Args:
            codec: A curve's label.
            anchor: The label of the curve to compare it with.
            metric: The name of a metric.
            confidence: The share of the resamples that the interval holds.
            resamples: How often the pictures are drawn anew, with replacement.
            seed: Of those draws.

        Returns:
            The interval's ends, in per cent.
        """
        if not (0 < confidence < 1 and resamples >= 1):
            raise JicdError("the confidence must lie between 0 and 1, and the resamples above 0.")
        found = self._against(anchor)
        return found.interval(found[codec], found.metric(metric), confidence, resamples, seed)

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns `codec`, `point`, `picture`, `bpp`, and one for each metric.

        A published curve has a row for each point, with no picture.
        """
        import pandas

        metrics = self._measurements.metrics
        rows = [
            [result.name, point.setting, name, values.get("bpp", math.nan)]
            + [metric.shown(values.get(metric.key, math.nan)) for metric in metrics.values()]
            for result in self._measurements.curves
            for point in result.points
            for name, values in point.pictures.items() or [(None, point.means)]
        ]
        return pandas.DataFrame(rows, columns=["codec", "point", "picture", "bpp", *metrics])

    def to_latex(self, anchor: str | None = None, metrics: Sequence[str] | None = None) -> str:
        """A `booktabs` table of the BD-rates, or of the means if the run too had no anchor."""
        found = self._measurements
        if metrics is not None:
            names = [metrics] if isinstance(metrics, str) else metrics
            found = replace(found, metrics={name: found.metric(name) for name in names})
        if anchor is None and found.anchor is None:
            return tables.point_table(found).latex()
        return tables.bd_summary(replace(found, anchor=self._against(anchor).anchor)).latex()

    def to_dict(self, anchor: str | None = None) -> dict[str, Any]:
        """The curves, BD-rates and notes, as `jicd eval --json` prints them."""
        return report.summary(self._measurements if anchor is None else self._against(anchor))

    def plot(
        self,
        metric: str | None = None,
        *,
        xlim: Limits = None,
        ylim: Limits = None,
        xscale: Literal["linear", "log"] | None = None,
        title: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Quality against rate. The figure's `savefig` writes PDF, SVG or PNG.

        Args:
            metric: The name of a metric.
            xlim: The lowest and highest bpp that it shows.
            ylim: The same for the metric.
            xscale: By default `log` if the rates span a factor of 8, and else `linear`.
            title: In place of the names of the pictures and the noise.
            ax: Axes to draw on, in place of a new figure.
        """
        plot = replace(self._measurements.plot(metric), xlim=xlim, ylim=ylim, xscale=xscale)
        return replace(plot, title=plot.title if title is None else title).figure(ax)

    def save(self, folder: PathLike, force: bool = False) -> None:
        """Write the files of `jicd eval`, all but the crops. `force` overwrites what exists."""
        found = self._measurements
        if not found.measured:
            raise JicdError("these curves are all published, and so have their files already.")
        run = hashlib.sha256(repr(stored.curve_files(found)).encode()).hexdigest()
        target = ReportFolder(Path(folder), run, force)
        with target.held(report.file_names([r.name for r in found.measured], found.metrics)):
            target.write(report.files(found))

    def __repr__(self) -> str:
        texts = [table.text() for table in tables.shown(self._measurements)]
        return "\n\n".join([*texts, *map(printable, self.notes)])

    def _repr_html_(self) -> str:
        return page.fragment([*tables.shown(self._measurements), *map(printable, self.notes)])

    def _against(self, anchor: str | None) -> Measurements:
        found = self._measurements
        if (anchor := found.anchor if anchor is None else anchor) is None:
            raise JicdError(f"name the anchor: one of {', '.join(self.codecs)}.")
        if not found[anchor].has_rate:
            raise JicdError(f"the anchor '{anchor}' has no codec, and so no rate to compare with.")
        return replace(found, anchor=anchor)


def _with_curves(found: Measurements, paths: Sequence[Path], name: str | None) -> Measurements:
    """Alone, the files bring their own metrics, and need no mark beside measured curves."""
    metrics, curves = dict(found.metrics), list(found.curves)
    if not curves:
        first = read_curve_file(paths[0])
        name = name or first.default_metric
        metrics = {n: METRICS[n] for n in ("psnr", "ssim", "ms-ssim", "lpips") if first.has(n)}
    if name is not None and name not in metrics and paths:
        own = None if name in METRICS else read_curve_file(paths[0]).curve(name).trend < 0
        metrics = {name: METRICS.get(name) or Metric(name, name, own, "{:.4g}"), **metrics}
    for path in paths:
        taken = {result.name for result in curves}
        label = str(path.with_suffix("")) if path.stem in taken else path.stem
        if label in taken:
            raise JicdError(f"{path}: there is a curve '{label}' already. Rename the file.")
        result = read_published(label, path, metrics)
        curves.append(result if found.curves else replace(result, title=label))
    return replace(found, curves=curves, metrics=metrics)
