"""The burst task: scenes become frames, which each method codes at many rates.

Distortion is the mean squared error over all frames, against the frames as they were captured
(Gaubatz et al. 2006, eq. 8). A rate is the real bytes of what was decoded, over all their pixels.
"""

import bisect
import functools
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL import Image

from jicd import images
from jicd.baselines import coset
from jicd.baselines.coset import jpeg
from jicd.baselines.coset.blurs import Blurs
from jicd.errors import JicdError, about
from jicd.evaluation import metrics, page
from jicd.evaluation.curves import Curve, bd_rate
from jicd.evaluation.plots import Plot
from jicd.evaluation.table import Cell, Number, Table
from jicd.pixels import Pixels

REFERENCE_QUALITY = 90
"""Sizes are also compared at the error that JPEG of each frame has at this quality."""


@dataclass(frozen=True)
class Point:
    setting: float
    """The coset bits for each pixel of the other frames, or the JPEG quality."""
    size: int
    """In bytes, with every header."""
    first_size: int
    """The part of `size` that is the first frame."""
    bpp: float
    mse: float
    psnr: float


class Method(ABC):
    """A way to code grey frames, with one setting that raises its rate."""

    sweep: ClassVar[Sequence[float]]
    """The settings of its curve."""
    settings: ClassVar[Sequence[float]]
    """All that a search may choose from."""

    @abstractmethod
    def code(self, frames: Pixels, setting: float) -> tuple[int, int, Pixels]:
        """The bytes of the burst and of its first frame, and what they decode to."""

    def measure(self, frames: Pixels, setting: float) -> Point:
        size, first_size, decoded = self.code(frames, setting)
        mse = float(np.mean(np.square(frames.astype(float) - decoded)))
        bpp = 8 * size / frames.size
        return Point(setting, size, first_size, bpp, mse, metrics.psnr(frames, decoded))

    def cheapest(self, frames: Pixels, mse: float) -> Point | None:
        """The lowest setting whose error is at most `mse`, by bisection; None if there is none."""
        measure = functools.cache(functools.partial(self.measure, frames))
        if measure(self.settings[0]).mse <= mse:
            return measure(self.settings[0])
        index = bisect.bisect_left(self.settings, True, key=lambda s: measure(s).mse <= mse)
        return measure(self.settings[index]) if index < len(self.settings) else None


@dataclass(frozen=True)
class Coset(Method):
    choices: Mapping[str, Any] = field(default_factory=dict)
    """Arguments of `coset.encode`."""

    sweep = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4)
    settings = tuple(step / 32 for step in range(8 * 32 + 1))

    def code(self, frames: Pixels, setting: float) -> tuple[int, int, Pixels]:
        data = coset.encode(frames, setting, **self.choices)
        return len(data), int(coset.describe(data)["first_frame_bytes"]), coset.decode(data)


@dataclass(frozen=True)
class Jpeg(Method):
    encode: Callable[[Pixels, int], list[bytes]] = jpeg.encode_each
    decode: Callable[[list[bytes], tuple[int, int]], Pixels] = jpeg.decode_each

    sweep = (50, 70, 80, 85, 90, 93, 95, 97, 98, 99, 100)
    settings = range(1, 101)

    def code(self, frames: Pixels, setting: float) -> tuple[int, int, Pixels]:
        files = self.encode(frames, int(setting))
        decoded = self.decode(files, (frames.shape[1], frames.shape[2]))
        return sum(map(len, files)), len(files[0]), decoded


def methods(blurs: Blurs | None = None) -> dict[str, Method]:
    """All of them by name, for frames that were captured with `blurs`."""
    return {
        "coset": Coset({"blurs": blurs}),
        "coset-even": Coset({"blurs": blurs, "allocation": "even"}),
        "coset-huffman": Coset({"blurs": blurs, "first": "huffman"}),
        "coset-raw": Coset({"blurs": blurs, "first": "raw"}),
        "jpeg": Jpeg(),
        "jpeg-differences": Jpeg(jpeg.encode_differences, jpeg.decode_differences),
    }


def capture_file(path: Path, seed: int = 0, blurs: Blurs | None = None) -> Pixels:
    """A burst of the picture's luma."""
    pixels = images.read_image(path)
    with about(path):
        if pixels.dtype != np.uint8:
            raise JicdError("a scene must have 8 bits.")
        return coset.capture(np.asarray(Image.fromarray(pixels).convert("L")), seed, blurs=blurs)


@dataclass(frozen=True)
class Run:
    """One method on one burst."""

    points: list[Point]
    size_ratio: float
    """Its bytes over those of JPEG at `REFERENCE_QUALITY`, at no more error. NaN if it cannot."""

    def curve(self, name: str) -> Curve:
        return Curve([p.bpp for p in self.points], [p.psnr for p in self.points], name)


def run(method: Method, frames: Pixels) -> Run:
    reference = Jpeg().measure(frames, REFERENCE_QUALITY)
    match = method.cheapest(frames, reference.mse)
    points = [method.measure(frames, setting) for setting in method.sweep]
    return Run(points, match.size / reference.size if match else math.nan)


Results = Mapping[str, Mapping[str, Run]]
"""By method, and then by picture."""


def mean_of(runs: Mapping[str, Run], quantity: str) -> list[float]:
    """A field of `Point` at each setting, averaged over the pictures."""
    values = [[getattr(point, quantity) for point in run.points] for run in runs.values()]
    return list(np.mean(values, axis=0).tolist())


def plot(title: str, results: Results) -> Plot:
    """Mean curves. A line marks what the first coset method reaches with no coset bits."""
    curves = [Curve(mean_of(r, "bpp"), mean_of(r, "psnr"), name) for name, r in results.items()]
    starts = (mean_of(runs, "setting")[0] for runs in results.values())
    zero_bit = [curve.quality[0] for curve, start in zip(curves, starts, strict=True) if start == 0]
    return Plot(title, "PSNR (dB)", curves, {"no coset bits": zero_bit[0]} if zero_bit else {})


def bd_rates(results: Results, anchor: str) -> Table:
    def against_anchor(name: str, picture: str) -> float:
        try:
            return bd_rate(
                results[anchor][picture].curve(anchor), results[name][picture].curve(name)
            )
        except JicdError:  # The curves share no quality.
            return math.nan

    others = {name: runs for name, runs in results.items() if name != anchor}
    return _by_picture(f"BD-rate against {anchor}, in PSNR", others, against_anchor, "{:+.1f}%")


def size_ratios(results: Results) -> Table:
    title = f"Bytes over those of JPEG at quality {REFERENCE_QUALITY}, at no more than its MSE"
    return _by_picture(title, results, lambda name, p: results[name][p].size_ratio, "{:.3f}")


def _by_picture(
    title: str, results: Results, value: Callable[[str, str], float], form: str
) -> Table:
    pictures = list(next(iter(results.values()), {}))
    values = np.array([[value(name, picture) for name in results] for picture in pictures])
    rows = zip([*pictures, "mean"], [*values, values.mean(axis=0)], strict=True) if pictures else []
    cells: list[list[Cell]] = [[name, *(Number(float(v), form) for v in row)] for name, row in rows]
    return Table(title, ["picture", *results], cells)


def means(table: Table) -> dict[str, float | None]:
    """Each method's mean in a table of `bd_rates` or `size_ratios`."""
    cells = zip(table.header, table.rows[-1], strict=True) if table.rows else ()
    return {n: None if c.missing else c.value for n, c in cells if isinstance(c, Number)}


def all_points(results: Results) -> Table:
    rows: list[list[Cell]] = [
        [name, picture, *map(Number, (p.setting, p.size, p.first_size, p.bpp, p.mse, p.psnr))]
        for name, runs in results.items()
        for picture, run in runs.items()
        for p in run.points
    ]
    header = ["codec", "picture", "setting", "bytes", "first frame bytes", "bpp", "mse", "psnr"]
    return Table("Every point", header, rows)


def file_names(names: Sequence[str]) -> list[str]:
    """What `report` gives for these methods."""
    return [*(f"{name}.json" for name in names), "points.csv", "psnr.svg", "report.html"]


def report(title: str, results: Results, tables: Sequence[Table]) -> dict[str, bytes]:
    """The files of a run, by name. Each method's curve is in CompressAI's form."""
    keys = {"bpp": "bpp", "psnr-rgb": "psnr", "mse": "mse", "setting": "setting"}
    curves = []
    for name, runs in results.items():
        means = {
            key: [value if math.isfinite(value) else None for value in mean_of(runs, quantity)]
            for key, quantity in keys.items()
        }
        curves.append(json.dumps({"name": name, "description": title, "results": means}, indent=2))

    figure = plot(title, results)
    note = (
        "Each picture's luma is the scene. Rates are whole files, over the pixels of all frames. "
        "A coset curve starts with no coset bits, where the frames are the decoder's estimate."
    )
    html = page.render(title, [note, figure, *tables])
    texts = [text.encode() for text in (*curves, all_points(results).csv())]
    contents = [*texts, figure.render("svg"), html.encode()]
    return dict(zip(file_names(list(results)), contents, strict=True))
