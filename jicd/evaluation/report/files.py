"""The files that a run leaves: JSON for each curve, CSV, plots and one HTML page."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from jicd.evaluation import stored
from jicd.evaluation.curves import Delta
from jicd.evaluation.measurements import Measurements
from jicd.evaluation.report import page, tables
from jicd.evaluation.report.folder import PAGE
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Table

_BD_RATES, _PICTURE_BD_RATES = "bd-rate.csv", "bd-rate-pictures.csv"
_KINDS = ("svg", "png")
_CROPS: list[page.Block] = [
    page.Heading("Crops at a matched rate"),
    "The rate and the PSNR under each crop are those of its whole picture.",
]


def file_names(curves: Iterable[str], metrics: Iterable[str]) -> list[str]:
    """Of all that `files` gives."""
    plots = [f"{stem}.{kind}" for stem in stored.stems(metrics).values() for kind in _KINDS]
    jsons = [f"{stem}.json" for stem in stored.stems(curves).values()]
    return [*jsons, stored.PICTURES, _BD_RATES, _PICTURE_BD_RATES, *plots, PAGE]


def files(results: Measurements, strips: Sequence[page.Strip] = ()) -> Iterator[tuple[str, bytes]]:
    """The numbers first, which are dear, and the page last."""
    yield from stored.curve_files(results).items()
    yield stored.PICTURES, stored.picture_table(results).csv().encode()
    yield _BD_RATES, tables.bd_table(results).csv().encode()
    yield _PICTURE_BD_RATES, tables.picture_bd_table(results).csv().encode()
    plots = {stem: results.plot(name) for name, stem in stored.stems(results.metrics).items()}
    yield from ((f"{stem}.{kind}", plots[stem].render(kind)) for stem in plots for kind in _KINDS)
    yield PAGE, html(results, plots.values(), [*_CROPS, *strips] if strips else ())


def html(results: Measurements, plots: Iterable[Plot], more: Iterable[page.Block]) -> bytes:
    """The page, with `more` after the plots."""
    return page.render(results.title, _blocks(results, plots, more)).encode()


def _blocks(
    results: Measurements, plots: Iterable[Plot], more: Iterable[page.Block]
) -> Iterator[page.Block]:
    yield (
        f"{len(results.pictures)} pictures with noise seed {results.seed}, measured by "
        f"jicd {results.version} against the {results.reference} picture. Each rate is that of a "
        "whole file that was decoded, and each point is a mean over the pictures."
    )
    if results.rivals and results.keep != "exact":
        yield tables.bd_table(results)
        yield "A negative BD-rate is a saving. It is a mean over the qualities that both reach."
    yield from tables.notes(results)
    yield page.Heading("Curves")
    yield from (plot for plot in plots if not plot.empty)
    yield from more
    yield page.Heading("Measurements")
    yield tables.point_table(results)
    stages = {stage: None for r in results.curves for point in r.points for stage in point.stages}
    yield Table("Stages", ["Stage", "Version"], [stage.partition(": ")[::2] for stage in stages])


def summary(results: Measurements) -> dict[str, Any]:
    """What `--json` prints."""

    def delta(found: Delta | str) -> dict[str, Any]:
        return asdict(found) if isinstance(found, Delta) else {"bd_rate": None, "reason": found}

    return {
        "curves": {result.name: stored.columns(results, result) for result in results.curves},
        "anchor": results.anchor,
        "bd": {
            result.name: {name: delta(results.delta(result, name)) for name in results.metrics}
            for result in results.rivals
        },
        "notes": tables.notes(results),
    }
