"""Rate-quality plots, as figures and as files."""

import io
import itertools
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, cast

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jicd.errors import JicdError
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
    "pdf.fonttype": 42,  # Publishers refuse fonts of type 3.
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_WIDE_SPAN = 8
"""Rates that span this factor get a logarithmic axis."""
_TITLE_WIDTH = 72
_UNDATED: dict[str, dict] = {"svg": {"Date": None}, "png": {}, "pdf": {"CreationDate": None}}
KINDS = tuple(_UNDATED)

Limits = tuple[float | None, float | None] | None


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has drawn one."""
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


@dataclass(frozen=True)
class Plot:
    title: str
    label: str
    """Of the quality axis."""
    curves: Sequence[Curve]
    levels: Mapping[str, float] = field(default_factory=dict)
    """Qualities without a rate, each drawn as a horizontal line."""
    xlim: Limits = None
    ylim: Limits = None
    xscale: Literal["linear", "log"] | None = None

    def __post_init__(self) -> None:
        if self.xscale not in (None, "linear", "log"):
            raise JicdError(f"the scale must be linear or log, not {self.xscale!r}.")
        for limits in (self.xlim, self.ylim):
            ends = [end for end in (() if limits is None else limits) if end is not None]
            if limits is not None and not (len(limits) == 2 and all(map(math.isfinite, ends))):
                raise JicdError(f"limits must be two numbers, not {limits!r}.")
            if len(ends) == 2 and ends[0] == ends[1]:
                raise JicdError(f"the limits {ends[0]:g} and {ends[1]:g} leave nothing to show.")
        if self.xscale == "log" and self._starts_at_zero:
            raise JicdError("a logarithmic axis needs limits above 0.")

    @property
    def _starts_at_zero(self) -> bool:
        return self.xlim is not None and any(end is not None and end <= 0 for end in self.xlim)

    @property
    def empty(self) -> bool:
        qualities = itertools.chain(self.levels.values(), *(c.quality for c in self.curves))
        return not any(map(math.isfinite, qualities))

    def figure(self, axes: Axes | None = None) -> Figure:
        with matplotlib.rc_context(_STYLE):
            axes = axes or _Figure(figsize=(6.4, 4.4), layout="constrained").subplots()
            self._draw(axes)
        return cast(Figure, axes.figure)

    def render(self, kind: str) -> bytes:
        return render(self.figure(), kind)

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

        low, high = (None, None) if self.xlim is None else self.xlim
        is_wide = rates and 0 < _WIDE_SPAN * (low or min(rates)) < (high or max(rates))
        if self.xscale == "log" or (is_wide and not (self.xscale or self._starts_at_zero)):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set(xlabel="Rate (bits per pixel)", xlim=self.xlim, ylim=self.ylim)
        axes.set_ylabel(printable(self.label), parse_math=False)
        # Matplotlib's own wrapping would take dollar signs for a formula.
        title = textwrap.fill(printable(self.title), _TITLE_WIDTH)
        axes.set_title(title, fontsize="medium", parse_math=False)
        axes.grid(color="0.9")
        if lines:
            axes.legend(lines, [printable(name) for name in names], edgecolor="none")


def render(figure: Figure, kind: str) -> bytes:
    """A file of one of the `KINDS`. Equal figures give equal files."""
    stream = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(stream, format=kind, dpi=200, metadata=_UNDATED[kind])
    return _lightened(stream.getvalue()) if kind == "svg" else stream.getvalue()


def _lightened(svg: bytes) -> bytes:
    """On a few lines and with fewer digits, for files that are committed."""

    def tag(match: re.Match[bytes]) -> bytes:
        return re.sub(rb"(\.\d\d)\d+", rb"\1", re.sub(rb"\s+", b" ", match[0]))

    svg = re.sub(rb"(?s)<metadata>.*?</metadata>", b"", svg)
    return re.sub(rb">\n\s*<", b"><", re.sub(rb"<[a-z][^>]*>", tag, svg))
