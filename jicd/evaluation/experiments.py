"""Whole experiments: one run into a folder, or the runs of a YAML file into BD-rate tables."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jicd.core.files import PathLike
from jicd.core.output import make_folder
from jicd.core.settings import from_mapping, read_yaml
from jicd.errors import JicdError, about, unknown
from jicd.evaluation.curves import Delta
from jicd.evaluation.plan.choices import Choices, codecs_in, parse_chains
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.report import crops, page
from jicd.evaluation.report import files as report
from jicd.evaluation.report.table import Cell, Number, Table
from jicd.evaluation.results import METRICS, Results
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Runner
from jicd.evaluation.run.samples import Dataset

TABLE_FILES = ("tables.md", "tables.csv", report.PAGE)


def evaluate(runner: Runner, folder: Path, crop_count: int, force: bool) -> Results:
    """Measure, and write the report into `folder`."""
    make_folder(folder)
    results = runner.run()
    strips = crops.strips(runner, results, 0 if runner.plan.keep == "exact" else crop_count)
    report.write_folder(folder, report.files(results, strips), force)
    return results


@dataclass(frozen=True)
class Experiment(Choices):
    """The options of `jicd eval`, for every pair of `data` and `noise`, with a table per metric."""

    title: str = ""
    data: tuple[str, ...] = ()
    noise: tuple[str, ...] = ()
    metric: tuple[str, ...] = ("psnr",)
    seed: int = 0
    only: str | None = None
    depth: int | None = None
    crops: int = 1

    def __post_init__(self) -> None:
        for metric in set(self.metric) - set(METRICS):
            raise unknown("metric", metric, METRICS)
        if self.keep == "exact":
            raise JicdError("a lossless layer has no BD-rate. Measure it with `jicd eval`.")

    def datasets(self) -> list[Dataset]:
        folders = [Path(_expanded(folder)) for folder in self.data]
        pairs = itertools.product(self.noise, folders)
        return [Dataset(folder, noise, self.seed, self.only, self.depth) for noise, folder in pairs]


_KEYS = [field.name for field in dataclasses.fields(Experiment)]
_LISTS = [f.name for f in dataclasses.fields(Experiment) if isinstance(f.default, tuple)]


def read_experiments(path: PathLike, overrides: Mapping[str, Any]) -> list[Experiment]:
    """Keys at the top of the file hold for each of its `experiments`, and `overrides` over both."""
    shared = read_yaml(path)
    with about(path):
        entries = shared.pop("experiments", [{}])
        for key in _normalised(shared).keys() - _KEYS:
            raise unknown("setting", key, [*_KEYS, "experiments"])
        if not (
            isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)
        ):
            raise JicdError("`experiments` must be a list, and each entry begin `- key: value`.")
        experiments = []
        for entry in entries:
            values = _normalised(shared) | _normalised(entry)
            for key, value in _normalised(overrides).items():
                values[key] = values.get(key, []) + value if key == "set" else value
            experiment = from_mapping(Experiment, values)
            for key in ("data", "noise", "codec", "anchor", "metric"):
                if not getattr(experiment, key):
                    raise JicdError(f"{experiment.title or 'an experiment'} has no `{key}`.")
            experiments.append(experiment)
    return experiments


def _normalised(values: Mapping[str, Any]) -> dict[str, Any]:
    """A lone value stands for a list of one, and `{a: [1, 2]}` for the flags `a=1` and `a=2`."""

    def listed(value: Any) -> list[str]:
        if isinstance(value, dict):
            return [f"{key}={item}" for key, items in value.items() for item in listed(items)]
        if isinstance(value, list | tuple):
            return [text for item in value for text in listed(item)]
        return [str(value)]

    named = {str(key).replace("-", "_"): v for key, v in values.items() if v is not None}
    return {key: listed(value) if key in _LISTS else value for key, value in named.items()}


def _expanded(folder: str) -> str:
    for name in re.findall(r"\$\{?(\w+)", folder):
        if name not in os.environ and not os.path.isdir(folder):
            raise JicdError(f"{folder}: {name} is not set. Set it, or pass --data.")
    return os.path.expanduser(os.path.expandvars(folder))


def tabulate(
    experiments: Sequence[Experiment], folder: Path, cache: Cache, force: bool
) -> tuple[list[Table], list[str]]:
    """Run them all, each run into a folder of its own, and give the tables and their notes."""
    report.check_folder(folder, TABLE_FILES, force)
    chains = [parse_chains(experiment)[0] for experiment in experiments]
    scopes = {name for each in chains for name in itertools.chain(each, *each.values())}
    runs: list[dict[Path, Runner]] = []
    for number, experiment in enumerate(experiments, 1):
        plan = make_plan(_for_its_task(experiment), scopes)
        runs.append({})
        for dataset in experiment.datasets():
            name = re.sub(r"[^\w.]+", "-", f"{number} {dataset.name} {dataset.noise}")
            if folder / name in runs[-1]:
                raise JicdError(f"'{dataset}' stands twice in one table. Rename a folder.")
            report.check_folder(folder / name, report.file_names(plan), force)
            runs[-1][folder / name] = Runner(dataset, plan, cache, folder)

    tables, notes, plots = [], [], []
    for experiment, runners in zip(experiments, runs, strict=True):
        done = [evaluate(run, place, experiment.crops, force) for place, run in runners.items()]
        for metric in experiment.metric:
            tables.append(_table(experiment, done, metric))
        notes += [
            f"{r.dataset}: {note}" for r in done for note in report.notes(r, experiment.metric)
        ]
        plots += [results.plot(experiment.metric[0]) for results in done]

    text = "\n\n".join([*(table.text() for table in tables), *notes]) + "\n"
    html = page.render("BD-rate tables", [*tables, *notes, page.Heading("Curves"), *plots])
    texts = text, Table("", _LONG_HEADER, list(_long_rows(tables))).csv(), html
    report.write_folder(folder, dict(zip(TABLE_FILES, map(str.encode, texts), strict=True)), force)
    return tables, notes


def _for_its_task(experiment: Experiment) -> Experiment:
    """To give the noise back, an anchor runs without its restorers, as in the paper's Table 4."""
    chains, anchor = parse_chains(experiment)
    stages = chains[anchor or ""]
    codecs = codecs_in(stages)
    if experiment.keep == "denoised" or codecs in ([], stages):
        return experiment
    return replace(experiment, anchor=codecs[0] if "+" in str(anchor) else f"{anchor}={codecs[0]}")


def _table(experiment: Experiment, done: Sequence[Results], metric: str) -> Table:
    """A row for each noise and codec, and a column for each set of pictures."""
    rows: dict[tuple[str, str], list[Cell]] = {}
    for results in done:
        for result in results.rivals:
            delta = results.delta(result, metric)
            key = results.dataset.noise, result.series.title
            rate = delta.bd_rate if isinstance(delta, Delta) else None
            rows.setdefault(key, list(key)).append(Number(rate, "{:+.1f}%"))
    title = f"BD-rate by {metric.upper()} against {done[0].plan.anchor}"
    header = ["Noise", "Codec", *(r.dataset.name for r in done[: len(experiment.data)])]
    return Table(": ".join(filter(None, [experiment.title, title])), header, list(rows.values()))


_LONG_HEADER = ("table", "noise", "codec", "data", "bd_rate")


def _long_rows(tables: Sequence[Table]) -> Iterator[list[Cell]]:
    for table in tables:
        for noise, codec, *rates in table.rows:
            for data, rate in zip(table.header[2:], rates, strict=True):
                yield [table.title, noise, codec, data, rate]


def summary(tables: Sequence[Table], notes: Sequence[str]) -> dict[str, Any]:
    """What `--json` prints."""
    rows = ([c.value if isinstance(c, Number) else c for c in row] for row in _long_rows(tables))
    return {"rows": [dict(zip(_LONG_HEADER, row, strict=True)) for row in rows], "notes": notes}
