"""Saving the pictures of a run, as PNG files with the very samples that were measured."""

from pathlib import Path, PurePosixPath

import imagecodecs
import numpy as np

from jicd.core.output import make_folder, write_bytes
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.evaluation.plan.planner import Plan
from jicd.evaluation.plan.steps import Point
from jicd.evaluation.run.samples import Sample
from jicd.evaluation.stored import stems


class Gallery:
    """`clean/` and `noisy/`, which make a paired set, and `decoded/CURVE/POINT/`."""

    def __init__(self, folder: Path, plan: Plan, pictures: list[str], force: bool):
        self._folder, self._force = folder, force
        self._files = {name: _file(name, pictures) for name in pictures}
        curves = stems(series.name for series in plan.series)
        self._places = {}
        for series in plan.series:
            points = stems(series.settings.values())
            for point, setting in series.settings.items():
                self._places[series.name, point] = (
                    f"decoded/{curves[series.name]}/{points[setting]}"
                )

    def add_sample(self, sample: Sample) -> None:
        self._write("clean", sample.name, sample.clean)
        self._write("noisy", sample.name, sample.noisy)

    def add_decoded(self, curve: str, point: Point, picture: str, pixels: Pixels) -> None:
        self._write(self._places[curve, point], picture, pixels)

    def _write(self, place: str, picture: str, pixels: Pixels) -> None:
        """A file that is there already, and equal, is that of an earlier start of this run."""
        path = self._folder / place / self._files[picture]
        data = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), 3))
        if not (path.is_file() and path.read_bytes() == data):
            make_folder(path.parent)
            write_bytes(path, data, self._force)


def _file(name: str, names: list[str]) -> str:
    """`a.png` stays, and `a.tif` becomes `a.tif.png`."""
    file, path = name if name.lower().endswith(".png") else f"{name}.png", PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or "\0" in name or (file != name and file in names):
        raise JicdError(f"the picture '{name}' cannot be saved under that name. Rename it.")
    return file
