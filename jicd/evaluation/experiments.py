"""The runs of a YAML file, as BD-rate tables."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jicd.core.files import PathLike
from jicd.core.settings import from_mapping, read_yaml
from jicd.errors import JicdError, about, unknown
from jicd.evaluation import stored
from jicd.evaluation.curves import Delta
from jicd.evaluation.harness import run_and_report, runner_files
from jicd.evaluation.measurements import Measurements
from jicd.evaluation.metrics import USUAL
from jicd.evaluation.plan.chains import parse_chains
from jicd.evaluation.plan.choices import Choices, flags
from jicd.evaluation.plan.metric_choices import labelled
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.report import page
from jicd.evaluation.report import tables as run_tables
from jicd.evaluation.report.folder import PAGE, ReportFolder
from jicd.evaluation.report.table import Cell, Number, Table
from jicd.evaluation.run.cache import Cache, key_of
from jicd.evaluation.run.runner import Runner
from jicd.evaluation.run.samples import Dataset

TABLE_FILES = ("tables.md", "tables.csv", "tables.tex", PAGE)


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
        if self.keep == "exact":
            raise JicdError("a lossless layer has no BD-rate. Measure it with `jicd eval`.")

    @property
    def metric_labels(self) -> list[str]:
        return [label for label, _ in labelled(self.metric)]

    def datasets(self) -> list[Dataset]:
        folders = [Path(_expanded(folder)) for folder in self.data]
        pairs = itertools.product(self.noise, folders)
        return [Dataset(folder, noise, self.seed, self.only, self.depth) for noise, folder in pairs]


_KEYS = [field.name for field in dataclasses.fields(Experiment)]
_LISTS = [f.name for f in dataclasses.fields(Experiment) if isinstance(f.default, tuple)]


def read_experiments(path: PathLike, overrides: Mapping[str, Any]) -> list[Experiment]:
    """Keys at the top of the file hold for each of its `experiments`, and `overrides` over both."""
    if os.path.isdir(path):
        raise JicdError(
            f"{path}: is a folder, and not a YAML file of experiments. "
            "For a table of finished results, call jicd.Results.load(folder).to_latex()."
        )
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
    named = {str(key).replace("-", "_"): v for key, v in values.items() if v is not None}
    return {key: flags(value) if key in _LISTS else value for key, value in named.items()}


def _expanded(folder: str) -> str:
    for name in re.findall(r"\$\{?(\w+)", folder):
        if name not in os.environ and not os.path.isdir(folder):
            raise JicdError(f"{folder}: {name} is not set. Set it, or pass --data.")
    return os.path.expanduser(os.path.expandvars(folder))


def _run_name(number: int, data: str, noise: str) -> str:
    return re.sub(r"[^\w.]+", "-", f"{number} {data} {noise}")


def tabulate(
    experiments: Sequence[Experiment], folder: Path, cache: Cache, force: bool
) -> tuple[list[Table], list[str]]:
    """Run them all, each run into a folder of its own, and give the tables and their notes."""
    scopes = {name for each in experiments for name in parse_chains(each.codec, each.anchor).scopes}
    runs: list[dict[str, Runner]] = []
    for number, experiment in enumerate(experiments, 1):
        choices = replace(_for_its_task(experiment), metric=(*USUAL, *experiment.metric))
        plan = make_plan(choices, scopes)
        runs.append({})
        for dataset in experiment.datasets():
            if (name := _run_name(number, dataset.name, dataset.noise_name)) in runs[-1]:
                raise JicdError(f"'{dataset}' stands twice in one table. Rename a folder.")
            runs[-1][name] = Runner(dataset, plan, cache, folder)

    runners = [pair for each in runs for pair in each.items()]
    files = [f"{name}/{file}" for name, runner in runners for file in runner_files(runner)]
    target = ReportFolder(folder, key_of([runner.identity for _, runner in runners]), force)
    with target.held([*files, *TABLE_FILES]):
        done = [
            [
                run_and_report(runner, target, experiment.crops, name)
                for name, runner in each.items()
            ]
            for experiment, each in zip(experiments, runs, strict=True)
        ]
        return _write_tables(experiments, done, target)


def tabulate_stored(
    experiments: Sequence[Experiment], curves: Path, folder: Path, force: bool
) -> tuple[list[Table], list[str]]:
    """The same tables, and an SVG plot for each run and metric, from the curves that it left."""
    done: list[list[Measurements]] = []
    plots = {}
    for number, experiment in enumerate(experiments, 1):
        done.append([])
        for noise, data in itertools.product(experiment.noise, experiment.data):
            name = _run_name(number, os.path.basename(os.path.abspath(data)), noise)
            results = stored.read_folder(curves / name)
            if any(result.name == experiment.anchor for result in results.curves):
                results = replace(results, anchor=experiment.anchor)
            done[-1].append(results)
            with about(curves / name):
                for label, stem in stored.stems(experiment.metric_labels).items():
                    plots[f"{name}-{stem}.svg"] = results.plot(label)
    target = ReportFolder(folder, key_of(list(plots)), force)
    with target.held([*plots, *TABLE_FILES]):
        target.write((name, plot.render("svg")) for name, plot in plots.items())
        return _write_tables(experiments, done, target)


def _write_tables(
    experiments: Sequence[Experiment], done: Sequence[Sequence[Measurements]], folder: ReportFolder
) -> tuple[list[Table], list[str]]:
    tables, notes, plots = [], [], []
    for experiment, runs in zip(experiments, done, strict=True):
        metrics = experiment.metric_labels
        tables += [_table(experiment, runs, metric) for metric in metrics]
        notes += [f"{r.title}: {note}" for r in runs for note in run_tables.notes(r, metrics)]
        plots += [results.plot(metrics[0]) for results in runs]

    texts = (
        "\n\n".join([*(table.text() for table in tables), *notes]) + "\n",
        Table("", _LONG_HEADER, list(_long_rows(tables))).csv(),
        "\n".join(table.latex() for table in tables),
        page.render("BD-rate tables", [*tables, *notes, page.Heading("Curves"), *plots]),
    )
    folder.write(zip(TABLE_FILES, map(str.encode, texts), strict=True))
    return tables, notes


def _for_its_task(experiment: Experiment) -> Experiment:
    """To give the noise back, an anchor runs without its restorers, as in the paper's Table 4."""
    chains = parse_chains(experiment.codec, experiment.anchor)
    anchor = str(chains.anchor)
    links = chains.links.get(anchor, [])
    codecs = [link.name for link in links if link.is_codec]
    if experiment.keep == "denoised" or len(codecs) in (0, len(links)):
        return experiment
    return replace(experiment, anchor=codecs[0] if "+" in anchor else f"{anchor}={codecs[0]}")


def _table(experiment: Experiment, done: Sequence[Measurements], metric: str) -> Table:
    """A row for each noise and codec, and a column for each set of pictures."""
    rows: dict[tuple[str, str], list[Cell]] = {}
    count = len(experiment.data)
    for index, results in enumerate(done):
        for result in results.rivals:
            delta, key = results.delta(result, metric), (results.noise, result.title)
            rate = Number(delta.bd_rate if isinstance(delta, Delta) else None, "{:+.1f}%")
            rows.setdefault(key, [*key, *[Number(None)] * count])[2 + index % count] = rate
    title = f"BD-rate by {metric.upper()} against {done[0].anchor}"
    header = ["Noise", "Codec", *(results.data for results in done[:count])]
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
