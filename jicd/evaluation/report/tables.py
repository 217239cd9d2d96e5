"""The tables of a run, and the notes that go with them."""

import math
from collections.abc import Iterable, Iterator

from jicd.errors import JicdError
from jicd.evaluation.curves import Delta
from jicd.evaluation.measurements import Measurements, Result
from jicd.evaluation.metrics import Metric
from jicd.evaluation.report.table import Cell, Number, Table

LOW_OVERLAP = 0.5
FEWEST_FOR_AN_INTERVAL = 5
"""With fewer pictures, the bootstrap's interval is too narrow to be shown unasked."""

_RATES = [Metric("bpp", "bpp"), Metric("base-bpp", "Base bpp")]
_OTHERS = [
    Metric("max-error", "Max error", form="{:.0f}"),
    Metric("encoding_time", "Encode (s)", form="{:.3f}"),
    Metric("decoding_time", "Decode (s)", form="{:.3f}"),
]


def shown(results: Measurements) -> list[Table]:
    """What a terminal or a notebook shows."""
    return [table for table in (point_table(results), bd_table(results)) if table.rows]


def point_table(results: Measurements) -> Table:
    """The means. A column that is empty throughout is left out."""
    columns = [
        column
        for column in (*_RATES, *results.metrics.values(), *_OTHERS)
        if any(not math.isnan(result.column(column.key)[0]) for result in results.curves)
    ]
    labels = ("PSNR" if column.key == "psnr-rgb" else column.label for column in columns)
    anchor = results.anchor if results.keep == "exact" else None
    rows = []
    for result in results.curves:
        for point in result.points:
            row: list[Cell] = [result.title, point.setting]
            row += [Number(c.shown(point.means.get(c.key, math.nan)), c.form) for c in columns]
            if anchor:
                ratio = point.means.get("bpp", math.nan) / results[anchor].column("bpp")[-1]
                row.append(Number(ratio, "{:.3f}"))
            rows.append(row)
    title = f"{results.title}: means against the {results.reference} picture"
    header = ["Codec", "Setting", *labels, *[f"Size / {anchor}"] * bool(anchor)]
    return Table(title if results.title else "Points", header, rows)


def bd_table(results: Measurements) -> Table:
    with_interval = len(results.pictures) >= FEWEST_FOR_AN_INTERVAL and _has_pictures(results)
    rows: list[list[Cell]] = []
    for result in results.rivals:
        for name, metric in results.metrics.items():
            if isinstance(delta := results.delta(result, name), Delta):
                numbers = [
                    Number(delta.bd_rate, "{:+.1f}"),
                    Number(delta.bd_quality, metric.form.replace(":", ":+")),
                    Number(100 * delta.overlap, "{:.0f}"),
                    *(Number(end, metric.form) for end in delta.quality_range),
                    *(_interval(results, result, metric) if with_interval else ()),
                ]
                rows.append([result.title, metric.label, *numbers])
    header = ["Codec", "Metric", "BD-rate (%)", "BD-quality", "Overlap (%)", "From", "To"]
    return Table(
        f"Against {results.anchor}", header + ["95% low", "95% high"] * with_interval, rows
    )


def _has_pictures(results: Measurements) -> bool:
    return bool(results.anchor and results[results.anchor].points[0].pictures)


def _interval(results: Measurements, result: Result, metric: Metric) -> list[Number]:
    try:
        return [Number(end, "{:+.1f}") for end in results.interval(result, metric)]
    except JicdError:
        return [Number(None)] * 2


def bd_summary(results: Measurements) -> Table:
    """A row for each curve, and a column for each metric that gives any a BD-rate."""
    deltas = {n: [results.delta(r, n) for r in results.rivals] for n in results.metrics}
    names = [n for n, found in deltas.items() if any(isinstance(d, Delta) for d in found)]
    rows: list[list[Cell]] = [
        [result.title, *(_rate(deltas[name][index]) for name in names or deltas)]
        for index, result in enumerate(results.rivals)
    ]
    labels = (results.metrics[name].label.removesuffix(" (dB)") for name in names or deltas)
    return Table(f"BD-rate against {results.anchor}", ["Codec", *labels], rows)


def _rate(delta: Delta | str) -> Number:
    return Number(delta.bd_rate if isinstance(delta, Delta) else None, "{:+.1f}%")


def picture_bd_table(results: Measurements) -> Table:
    rows: list[list[Cell]] = [
        [
            result.title,
            picture,
            *(_rate(results.delta(result, m, picture)) for m in results.metrics),
        ]
        for result in (results.rivals if _has_pictures(results) else ())
        for picture in result.points[0].pictures
    ]
    return Table("BD-rate of each picture", ["codec", "picture", *results.metrics], rows)


def notes(results: Measurements, metrics: Iterable[str] | None = None) -> list[str]:
    """What a reader must know: points left out, and BD-rates that are missing or weakly founded."""
    lines = [*results.notes, *_infinite_means(results)]
    for result in results.rivals if results.keep != "exact" else ():
        remarks: dict[str, list[str]] = {}
        for metric in metrics or results.metrics:
            if isinstance(delta := results.delta(result, metric), str):
                remarks.setdefault(f"no BD-rate: {delta}", []).append(metric.upper())
            elif delta.overlap < LOW_OVERLAP:
                remark = "the curves overlap by less than half."
                remarks.setdefault(remark, []).append(metric.upper())
        lines += [f"{result.title}, by {' and '.join(by)}: {text}" for text, by in remarks.items()]
    return lines


def _infinite_means(results: Measurements) -> Iterator[str]:
    """One flat picture can do this to a whole curve."""
    for result in results.curves:
        exact: dict[str, None] = {}
        for pictures in (point.pictures for point in result.points):
            names = [name for name, measures in pictures.items() if measures["max-error"] == 0]
            exact |= dict.fromkeys(names if len(names) < len(pictures) else ())
        if exact:
            yield (
                f"{result.title} gives back {', '.join(exact)} exactly at some points. "
                "Their mean PSNR is infinite, and so they are not on its curve."
            )
