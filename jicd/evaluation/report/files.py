"""The files that a run leaves: JSON for each curve, CSV, plots and one HTML page."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jicd.core.output import check_writable, make_folder, write_bytes
from jicd.evaluation.curves import Delta
from jicd.evaluation.plan.planner import Plan
from jicd.evaluation.plan.steps import JICD_VERSION
from jicd.evaluation.report import page
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Cell, Number, Table
from jicd.evaluation.results import METRICS, Results

PAGE = "report.html"
LOW_OVERLAP = 0.5
_CROPS: list[page.Block] = [
    page.Heading("Crops at a matched rate"),
    "The rate and the PSNR under each crop are those of its whole picture.",
]

_COLUMNS = {
    "bpp": ("bpp", "{:.4f}"),
    "base-bpp": ("Base bpp", "{:.4f}"),
    "psnr-rgb": ("PSNR", "{:.2f}"),
    "ssim-rgb": ("SSIM", "{:.4f}"),
    "ms-ssim-rgb": ("MS-SSIM", "{:.4f}"),
    "max-error": ("Max error", "{:.0f}"),
    "encoding_time": ("Encode (s)", "{:.3f}"),
    "decoding_time": ("Decode (s)", "{:.3f}"),
}


def file_names(plan: Plan) -> list[str]:
    """Of all that `files` can give."""
    plots = [f"{metric}.{kind}" for metric in METRICS for kind in ("svg", "png")]
    curves = [f"{series.name}.json" for series in plan.series]
    return [*curves, "pictures.csv", "bd-rate.csv", *plots, PAGE]


def check_folder(folder: Path, names: Sequence[str], force: bool) -> None:
    """Refuse an output folder before any work is spent on it."""
    for name in names if folder.is_dir() else ():
        check_writable(folder / name, force)


def write_folder(folder: Path, contents: Mapping[str, bytes], force: bool) -> None:
    make_folder(folder)
    check_folder(folder, list(contents), force)
    for name, data in contents.items():
        write_bytes(folder / name, data, force)


def files(results: Results, strips: Sequence[page.Strip] = ()) -> dict[str, bytes]:
    plots = {metric: results.plot(metric) for metric in METRICS}
    drawn = {
        f"{name}.{kind}": plots[name].render(kind) for name in plots for kind in ("svg", "png")
    }
    return (
        drawn
        | curve_files(results)
        | {
            "pictures.csv": picture_table(results).csv().encode(),
            "bd-rate.csv": bd_table(results).csv().encode(),
            PAGE: html(results, plots.values(), [*_CROPS, *strips] if strips else ()),
        }
    )


def curve_files(results: Results, *more_measures: str) -> dict[str, bytes]:
    texts = {
        r.series.name: json.dumps(results.to_json(r, *more_measures), indent=2)
        for r in results.curves
    }
    return {f"{name}.json": f"{text}\n".encode() for name, text in texts.items()}


def html(results: Results, plots: Iterable[Plot], more: Iterable[page.Block]) -> bytes:
    """The page, with `more` after the plots."""
    return page.render(str(results.dataset), _blocks(results, plots, more)).encode()


def _blocks(
    results: Results, plots: Iterable[Plot], more: Iterable[page.Block]
) -> Iterator[page.Block]:
    yield (
        f"{len(results.pictures)} pictures with noise seed {results.dataset.seed}, measured by "
        f"jicd {JICD_VERSION} against the {results.reference} picture. Each rate is that of a "
        "whole file that was decoded, and each point is a mean over the pictures."
    )
    if results.rivals and results.plan.keep != "exact":
        yield bd_table(results)
        yield "A negative BD-rate is a saving. It is a mean over the qualities that both reach."
    yield from notes(results)
    yield page.Heading("Curves")
    yield from (plot for plot in plots if not plot.empty)
    yield from more
    yield page.Heading("Measurements")
    yield point_table(results)
    steps = (step for r in results.curves for point in r.points for step in point.steps)
    yield Table("Stages", ["Stage", "Version"], list({(s.name, s.version): 0 for s in steps}))


def point_table(results: Results) -> Table:
    """The means. A column that is empty throughout is left out."""
    shown = [m for m in _COLUMNS if any(not math.isnan(r.column(m)[0]) for r in results.curves)]
    header = ["Codec", "Setting", *(_COLUMNS[measure][0] for measure in shown)]
    anchor = results.plan.anchor if results.plan.keep == "exact" else None
    rows = []
    for result in results.curves:
        for point in result.points:
            row: list[Cell] = [result.series.title, str(point)]
            row += [Number(result.overall(point, m), _COLUMNS[m][1]) for m in shown]
            if anchor:
                ratio = result.overall(point, "bpp") / results[anchor].column("bpp")[-1]
                row.append(Number(ratio, "{:.3f}"))
            rows.append(row)
    title = f"{results.dataset}: means against the {results.reference} picture"
    return Table(title, header + [f"Size / {anchor}"] * bool(anchor), rows)


def picture_table(results: Results) -> Table:
    measures = ["bytes", *_COLUMNS]
    rows: list[list[Cell]] = [
        [result.series.title, name, str(point), *(Number(values.get(m)) for m in measures)]
        for result in results.curves
        for point in result.points
        for name, values in result.measures[point].items()
    ]
    return Table("Pictures", ["codec", "picture", "setting", *measures], rows)


def bd_table(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for result in results.rivals:
        for metric, label in METRICS.items():
            if isinstance(delta := results.delta(result, metric), Delta):
                digits = 2 if metric == "psnr" else 4
                numbers = [
                    Number(delta.bd_rate, "{:+.1f}"),
                    Number(delta.bd_quality, f"{{:+.{digits}f}}"),
                    Number(100 * delta.overlap, "{:.0f}"),
                    *(Number(end, f"{{:.{digits}f}}") for end in delta.quality_range),
                ]
                rows.append([result.series.title, label, *numbers])
    header = ["Codec", "Metric", "BD-rate (%)", "BD-quality", "Overlap (%)", "From", "To"]
    return Table(f"Against {results.plan.anchor}", header, rows)


def notes(results: Results, metrics: Iterable[str] = METRICS) -> list[str]:
    """What a reader must know: points left out, and BD-rates that are missing or weakly founded."""
    lines = [*results.notes, *_infinite_means(results)]
    for result in results.rivals if results.plan.keep != "exact" else ():
        remarks: dict[str, list[str]] = {}
        for metric in metrics:
            if isinstance(delta := results.delta(result, metric), str):
                remarks.setdefault(f"no BD-rate: {delta}", []).append(metric.upper())
            elif delta.overlap < LOW_OVERLAP:
                remarks.setdefault("the curves overlap by less than half.", []).append(
                    metric.upper()
                )
        name = result.series.title
        lines += [f"{name}, by {' and '.join(by)}: {remark}" for remark, by in remarks.items()]
    return lines


def _infinite_means(results: Results) -> Iterator[str]:
    """One flat picture can do this to a whole curve."""
    for result in results.curves:
        exact: dict[str, None] = {}
        for pictures in result.measures.values():
            names = [name for name, measures in pictures.items() if measures["max-error"] == 0]
            exact |= dict.fromkeys(names if len(names) < len(pictures) else ())
        if exact:
            yield (
                f"{result.series.title} gives back {', '.join(exact)} exactly at some points. "
                "Their mean PSNR is infinite, and so they are not on its curve."
            )


def summary(results: Results) -> dict[str, Any]:
    """What `--json` prints."""

    def delta(found: Delta | str) -> dict[str, Any]:
        return asdict(found) if isinstance(found, Delta) else {"bd_rate": None, "reason": found}

    return {
        "curves": {r.series.name: results.to_json(r)["results"] for r in results.curves},
        "anchor": results.plan.anchor,
        "bd": {
            r.series.name: {metric: delta(results.delta(r, metric)) for metric in METRICS}
            for r in results.rivals
        },
        "notes": notes(results),
    }
