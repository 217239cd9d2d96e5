"""The burst task: scenes become frames, which go through the harness as pictures do.

Distortion is the mean squared error over all frames, against the frames as they were captured
(Gaubatz et al. 2006, eq. 8). A rate is the real bytes of what was decoded, over all their pixels.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from jicd import images
from jicd.baselines import coset
from jicd.baselines.coset.blurs import read_blurs
from jicd.core.codec import Degradation, Layout
from jicd.errors import JicdError, about, unknown
from jicd.evaluation import stored
from jicd.evaluation.curves import Delta
from jicd.evaluation.measurements import Measured, Measurements, Result
from jicd.evaluation.metrics import Measures
from jicd.evaluation.plan.chains import keys_of
from jicd.evaluation.plan.planner import Plan
from jicd.evaluation.plan.steps import Point, Series, Step
from jicd.evaluation.report import files as report
from jicd.evaluation.report.folder import PAGE
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Cell, Number, Table
from jicd.evaluation.run.runner import Job, Runner
from jicd.evaluation.run.samples import Dataset, Sample

REFERENCE_QUALITY = 90
"""Sizes are also compared at the error that JPEG of each frame has at this quality."""

METHODS = {
    "coset": Step("burst-coset"),
    "coset-even": Step("burst-coset", (("allocation", "even"),)),
    "coset-huffman": Step("burst-coset", (("first", "huffman"),)),
    "coset-raw": Step("burst-coset", (("first", "raw"),)),
    "jpeg": Step("burst-jpeg"),
    "jpeg-differences": Step("burst-jpeg", (("differences", "true"),)),
}
_SWEEPS = {
    "burst-coset": (0, 0.25, 0.5, 1, 1.5, 2, 3, 4),
    "burst-jpeg": (50, 70, 80, 85, 90, 93, 95, 97, 98, 99, 100),
}
_SEARCHED: dict[str, Sequence[float]] = {
    "burst-coset": [n / 32 for n in range(257)],
    "burst-jpeg": range(1, 101),
}
_POINTS, _COLUMNS = "points.csv", ("bytes", "first frame bytes", "bpp", "mse", "psnr-rgb")


@dataclass(frozen=True)
class Bursts(Dataset):
    """A burst of each picture's luma."""

    noise: str = "none"
    blurs: str | None = None

    def __str__(self) -> str:
        return f"Bursts of {self.name}"

    def load(self, name: str) -> Sample:
        pixels, blurs = images.read_pixels(self.folder / name), read_blurs(self.blurs)
        with about(self.folder / name):
            if pixels.dtype != np.uint8:
                raise JicdError("a scene must have 8 bits.")
            frames = coset.capture(
                np.asarray(Image.fromarray(pixels).convert("L")), self.seed, blurs=blurs
            )
        plane = np.concatenate(frames)[..., None]
        layout = Layout(len(plane), plane.shape[1], 1, frames=len(frames))
        return Sample(name, plane, plane, Degradation(layout, 0))


def series(name: str, step: Step) -> Series:
    step = step.identified()[0]
    return Series(name, tuple(Point((), step, quality=value) for value in _SWEEPS[step.name]))


def make_plan(names: Sequence[str], anchor: str, blurs: str | None = None) -> Plan:
    curves = []
    for name in dict.fromkeys([*names, anchor]):
        if name not in METHODS:
            raise unknown("burst codec", name, METHODS)
        step = METHODS[name]
        if blurs is not None and "blurs" in keys_of(step.name):
            step = replace(step, settings=(*step.settings, ("blurs", blurs)))
        curves.append(series(name, step))
    return Plan(tuple(curves), anchor, "noisy")


def measure(runner: Runner, curve: Series, picture: str, setting: float) -> Measures:
    job = Job(curve.name, replace(curve.points[0], quality=setting), picture)
    return dict(runner.records([job])[job]["measures"])


def cheapest(runner: Runner, curve: Series, picture: str, mse: float) -> Measures | None:
    """At the lowest setting whose error is at most `mse`, by bisection; None if there is none."""

    def meets(setting: float) -> bool:
        return measure(runner, curve, picture, setting)["mse"] <= mse

    settings = _SEARCHED[curve.points[0].steps[0].name]
    index = 0 if meets(settings[0]) else bisect.bisect_left(settings, True, key=meets)
    return measure(runner, curve, picture, settings[index]) if index < len(settings) else None


def size_ratios(runner: Runner) -> Table:
    jpeg = series("jpeg", METHODS["jpeg"])
    curves = {each.name: each for each in runner.plan.series}

    def ratio(curve: str, picture: str) -> float:
        reference = measure(runner, jpeg, picture, REFERENCE_QUALITY)
        match = cheapest(runner, curves[curve], picture, reference["mse"])
        return match["bytes"] / reference["bytes"] if match else math.nan

    title = f"Bytes over those of JPEG at quality {REFERENCE_QUALITY}, at no more than its MSE"
    return _by_picture(title, list(curves), runner.pictures, ratio, "{:.3f}")


def bd_rates(results: Measurements) -> Table:
    def bd_rate(curve: str, picture: str) -> float:
        delta = results.delta(results[curve], "psnr", picture)
        return delta.bd_rate if isinstance(delta, Delta) else math.nan

    title, rivals = f"BD-rate against {results.anchor}, in PSNR", results.rivals
    return _by_picture(title, [r.name for r in rivals], results.pictures, bd_rate, "{:+.1f}%")


def _by_picture(
    title: str,
    curves: Sequence[str],
    pictures: Sequence[str],
    value: Callable[[str, str], float],
    form: str,
) -> Table:
    values: list[list[float]] = [[value(curve, name) for curve in curves] for name in pictures]
    values.append(np.mean(values, axis=0).tolist())
    cells: list[list[Cell]] = [
        [name, *(Number(each, form) for each in values[index])]
        for index, name in enumerate([*pictures, "mean"])
    ]
    return Table(title, ["picture", *curves], cells)


def means(table: Table) -> dict[str, float | None]:
    """Each method's mean in a table of `bd_rates` or `size_ratios`."""
    cells = zip(table.header, table.rows[-1], strict=True)
    return {n: None if c.missing else c.value for n, c in cells if isinstance(c, Number)}


def _setting(measured: Measured) -> float:
    return measured.point.knobs["quality"] if measured.point else math.nan


def curve_files(results: Measurements) -> dict[str, bytes]:
    """With the MSE and the setting of each point."""

    def with_settings(result: Result) -> Result:
        points = [replace(p, means=p.means | {"setting": _setting(p)}) for p in result.points]
        return replace(result, points=points)

    curves = list(map(with_settings, results.curves))
    return stored.curve_files(replace(results, curves=curves), "mse", "setting")


def plot(results: Measurements) -> Plot:
    """A line marks what the first coset method reaches with no coset bits."""
    zero_bit = [p.means["psnr-rgb"] for r in results.curves for p in r.points if _setting(p) == 0]
    return replace(results.plot(), levels={"no coset bits": zero_bit[0]} if zero_bit else {})


def file_names(plan: Plan) -> list[str]:
    return [*(f"{curve.name}.json" for curve in plan.series), _POINTS, "psnr.svg", PAGE]


def files(results: Measurements, tables: Sequence[Table]) -> dict[str, bytes]:
    rows: list[list[Cell]] = [
        [r.name, name, Number(_setting(p)), *(Number(p.pictures[name][key]) for key in _COLUMNS)]
        for r in results.curves
        for name in results.pictures
        for p in sorted(r.points, key=_setting)
    ]
    header = ["codec", "picture", "setting", *(key.removesuffix("-rgb") for key in _COLUMNS)]
    note = (
        "Each picture's luma is the scene, and rates are over the pixels of all frames. A coset "
        "curve's quality is its coset bits: at 0 the frames are the decoder's estimate."
    )
    figure = plot(results)
    return curve_files(results) | {
        _POINTS: Table("Every point", header, rows).csv().encode(),
        "psnr.svg": figure.render("svg"),
        PAGE: report.html(results, [figure], [note, *tables]),
    }
