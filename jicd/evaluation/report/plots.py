"""Rate-quality plots, as SVG and PNG."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicd.evaluation.curves import Curve
from jicd.evaluation.report.table import printable

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_MARKERS = "os^Dv<>P"
_DASHES = ("--", ":", "-.")
_STYLE: dict = {
    "text.parse_math": False,  # A name with dollar signs is still a name.
    "svg.hashsalt": "jicd",  # Equal plots give equal files.
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_WIDE_SPAN = 8
"""Rates that span this factor get a logarithmic axis."""


@dataclass(frozen=True)
class Plot:
    title: str
    label: str
    """Of the quality axis."""
    curves: Sequence[Curve]
    levels: Mapping[str, float] = field(default_factory=dict)
    """Qualities without a rate, each drawn as a horizontal line."""

    @property
    def empty(self) -> bool:
        qualities = itertools.chain(self.levels.values(), *(c.quality for c in self.curves))
        return not any(map(math.isfinite, qualities))

    def render(self, kind: Literal["svg", "png"]) -> bytes:
        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(6.4, 4.4), layout="constrained")
            self._draw(figure.subplots())
            stream = io.BytesIO()
            metadata = {"Date": None} if kind == "svg" else None
            figure.savefig(stream, format=kind, dpi=200, metadata=metadata)
        return stream.getvalue()

    def _draw(self, axes: Axes) -> None:
        lines, names, rates = [], [], []
        styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
        for curve, (colour, marker) in zip(self.curves, styles, strict=False):
            points = zip(curve.bpp, curve.quality, strict=True)
            if finite := sorted(point for point in points if all(map(math.isfinite, point))):
                lines += axes.plot(*zip(*finite, strict=True), color=colour, marker=marker, ms=4)
                names.append(curve.name)
                rates += [rate for rate, _ in finite]
        for (name, level), dashes in zip(self.levels.items(), itertools.cycle(_DASHES)):
            if math.isfinite(level):
                lines.append(axes.axhline(level, color="0.4", linestyle=dashes, linewidth=1.2))
                names.append(name)

        if rates and 0 < _WIDE_SPAN * min(rates) < max(rates):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set(xlabel="Rate (bits per pixel)", ylabel=self.label)
        axes.set_title(printable(self.title), fontsize="medium", wrap=True)
        axes.grid(color="0.9")
        if lines:
            axes.legend(lines, [printable(name) for name in names], edgecolor="none")
