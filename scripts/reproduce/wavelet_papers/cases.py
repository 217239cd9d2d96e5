"""The pictures and the noise of the experiments, and the form of their results."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jicd
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels, as_planes, depth_of
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number, Table
from jicd.noise import parse_noise

Results = Iterator[Table | tuple[str, Plot]]

CLASSICS = ("lena", "barbara", "boats", "baboon", "man")


def classics(data: Path) -> dict[str, Pixels]:
    return {name: jicd.read_image(data / "classics" / f"{name}512.png") for name in CLASSICS}


def stored_noise(clean: Pixels, spec: str) -> Pixels:
    return parse_noise(spec)(clean, np.random.default_rng(0))


def layout_for(pixels: Pixels) -> Layout:
    return Layout(*as_planes(pixels).shape, depth_of(pixels), pixels.dtype.name)


def numbers(values: Any, form: str = "{:.2f}") -> list[Number]:
    return [Number(float(value), form) for value in values]
