"""Measurements as files and back: CompressAI's JSON for each curve, and CSV for the pictures."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from jicd.core.files import read_text
from jicd.errors import JicdError, about
from jicd.evaluation.measurements import Measured, Measurements, Result
from jicd.evaluation.metrics import METRICS, USUAL, Measures, Metric
from jicd.evaluation.published import published
from jicd.evaluation.report.table import Cell, Number, Table, for_csv

PICTURES = "pictures.csv"
_TIMES = ("encoding_time", "decoding_time")
_MEASURES = ("bytes", "bpp", "base-bpp", "psnr-rgb", "ssim-rgb", "ms-ssim-rgb", "max-error")


def stems(names: Iterable[str]) -> dict[str, str]:
    """A file's name for each, which every system takes and tells from the others.

    >>> stems(["ffdnet+avif", "mine:Net", "Mine/net"])
    {'ffdnet+avif': 'ffdnet+avif', 'mine:Net': 'mine-Net', 'Mine/net': 'Mine-net-2'}
    """
    found: dict[str, str] = {}
    for name in names:
        stem = first = re.sub(r"[^\w.+-]+", "-", name).strip(".-")[:80] or "unnamed"
        number = 1
        while stem.casefold() in map(str.casefold, found.values()):
            number += 1
            stem = f"{first}-{number}"
        found[name] = stem
    return found


def _extra(results: Measurements, usual: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(m.key for m in results.metrics.values() if m.key not in usual))


def columns(results: Measurements, result: Result, *more: str) -> dict[str, list[float | None]]:
    """JSON has no infinity, so the PSNR of a lossless point is null."""
    keys = ["bpp", *(METRICS[name].key for name in USUAL), "max-error"]
    keys += ["base-bpp"] * any(map(math.isfinite, result.column("base-bpp")))
    keys += [*_TIMES, *_extra(results, keys), *more]
    if result.published:
        keys = list(result.points[0].means)
    return {key: [x if math.isfinite(x) else None for x in result.column(key)] for key in keys}


def curve_files(results: Measurements, *more_measures: str) -> dict[str, bytes]:
    """A published curve stands inside the others' files, so that its own is never written over."""
    run = {
        "jicd": results.version,
        "title": results.title,
        "data": results.data,
        "noise": results.noise,
        "seed": results.seed,
        "keep": results.keep,
        "pictures": results.pictures,
        "curves": [result.name for result in results.curves],
        "anchor": results.anchor,
        "metrics": {name: asdict(metric) for name, metric in results.metrics.items()},
        "published": {r.name: columns(results, r) for r in results.curves if r.published},
        "notes": results.notes,
    }
    names = stems(result.name for result in results.measured)
    return {
        f"{names[result.name]}.json": _json(
            {
                "name": result.title,
                "description": f"{results.title}, against the {results.reference} picture",
                "results": columns(results, result, *more_measures),
                "points": [{"setting": p.setting, "stages": p.stages} for p in result.points],
                "run": run | {"curve": result.name},
            }
        )
        for result in results.measured
    }


def _json(content: Mapping[str, Any]) -> bytes:
    """A line for each measure and each point, which keeps a committed curve's diffs short."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
            return "{\n    " + ",\n    ".join(lines) + "\n  }"
        if isinstance(value, list):
            return "[\n    " + ",\n    ".join(map(json.dumps, value)) + "\n  ]"
        return json.dumps(value)

    entries = ",\n".join(f'  "{key}": {text(value)}' for key, value in content.items())
    return f"{{\n{entries}\n}}\n".encode()


def picture_table(results: Measurements) -> Table:
    keys = [*_MEASURES, *_TIMES, *_extra(results, _MEASURES)]
    rows: list[list[Cell]] = [
        [result.title, name, point.setting, *(Number(values.get(key)) for key in keys)]
        for result in results.curves
        for point in result.points
        for name, values in point.pictures.items()
    ]
    return Table("Pictures", ["codec", "picture", "setting", *keys], rows)


def read_folder(folder: Path) -> Measurements:
    """Without its CSV, the curves have only their means. Nothing that they name is imported."""
    if not folder.is_dir():
        raise JicdError(f"{folder}: no such folder.")
    files = {path: found for path in sorted(folder.glob("*.json")) if (found := _curve_file(path))}
    rows = _rows(folder / PICTURES) if (folder / PICTURES).exists() else None
    if rows:  # It tells the last run's curves from those that an earlier one left.
        files = {path: each for path, each in files.items() if for_csv(each["name"]) in rows}
        for title in rows.keys() - {for_csv(each["name"]) for each in files.values()}:
            raise JicdError(
                f"{folder}: the JSON file of the curve '{title}' is missing or damaged."
            )
    if not files:
        raise JicdError(f"{folder}: it holds no curves of `jicd eval`.")
    runs = []
    for path, content in files.items():
        try:
            runs.append(_one_curve(path, content, rows[for_csv(content["name"])] if rows else []))
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise JicdError(f"{path}: it is damaged, or does not fit {PICTURES}.") from error
        if replace(runs[-1], curves=()) != replace(runs[0], curves=()):
            raise JicdError(f"{path}: it is of another run than {next(iter(files)).name}.")
    curves = {result.name: result for run in runs for result in run.curves}
    order = [*next(iter(files.values()))["run"].get("curves", ()), *curves]
    return replace(runs[0], curves=[curves[n] for n in dict.fromkeys(order) if n in curves])


def read_file(path: Path) -> Measurements:
    """One curve, with only its means."""
    if not (content := _curve_file(path)):
        raise JicdError(f"{path}: it is no curve of `jicd eval`.")
    try:
        return _one_curve(path, content, [])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise JicdError(f"{path}: it is damaged.") from error


def _curve_file(path: Path) -> dict[str, Any] | None:
    """None for a JSON file that is someone else's."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        return None
    is_ours = isinstance(content, dict) and isinstance(content.get("run"), dict)
    return content if is_ours and isinstance(content.get("name"), str) else None


def _rows(path: Path) -> dict[str, list[dict[str, str]]]:
    """For each curve, by its title."""
    rows: dict[str, list[dict[str, str]]] = {}
    text = read_text(path)
    with about(path):
        try:
            for row in csv.DictReader(io.StringIO(text)):
                rows.setdefault(row["codec"], []).append(row)
        except (KeyError, csv.Error) as error:
            raise JicdError("it is not as `jicd eval` wrote it.") from error
    return rows


def _one_curve(path: Path, content: dict[str, Any], rows: list[dict[str, str]]) -> Measurements:
    """Release 1 wrote fewer keys."""
    run, means = content["run"], _floats(content["results"])
    by_place = {(row["setting"], row["picture"]): row for row in rows}
    keys = list(dict.fromkeys([*_MEASURES, *means]))
    points = []
    for index, point in enumerate(content["points"]):
        setting = point["setting"]
        measured = Measured(setting, {key: values[index] for key, values in means.items()})
        if rows:
            own = {name: by_place[for_csv(setting), for_csv(name)] for name in run["pictures"]}
            measured = Measured.over(setting, {n: _measures(row, keys) for n, row in own.items()})
        points.append(replace(measured, stages=point["stages"]))
    if not points:
        raise ValueError("no points")
    others = (published(name, _floats(each)) for name, each in run.get("published", {}).items())
    title = run.get("title", content["description"].rpartition(", against the")[0])
    metrics = {name: Metric(**fields) for name, fields in run.get("metrics", {}).items()}
    return Measurements(
        title,
        [Result(run.get("curve", path.stem), content["name"], points), *others],
        run.get("anchor"),
        metrics or {name: METRICS[name] for name in USUAL},
        run["pictures"],
        run.get("data", title.rpartition(", noise ")[0]),
        run["noise"],
        run["seed"],
        run["keep"],
        run["jicd"],
        run.get("notes", ()),
    )


def _floats(lists: Mapping[str, list[float | None]]) -> dict[str, list[float]]:
    return {key: [math.nan if x is None else float(x) for x in xs] for key, xs in lists.items()}


def _measures(row: Mapping[str, str], keys: Sequence[str]) -> Measures:
    return {key: float(row[for_csv(key)] or "nan") for key in keys if for_csv(key) in row}
