"""Draw a figure of the manual that shows pictures. `curves.py` draws those that show curves.

    scripts/run python scripts/reproduce/draw_figures.py shot $JICD_DATA/sidd
    scripts/run python scripts/reproduce/draw_figures.py crops $JICD_DATA/kodak24 --cache runs/cache
    scripts/run python scripts/reproduce/draw_figures.py paper-crops $JICD_DATA/kodak24 \\
        --checkpoint cheng2020=OUT/cheng2020

With the cache of an earlier run, only what has changed is measured again.
"""

import argparse
import base64
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from jicd import JicdError
from jicd.core.output import write_bytes
from jicd.evaluation.plan.choices import Choices
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.report.crops import strips
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Job, Runner, Window
from jicd.evaluation.run.samples import Dataset
from jicd.evaluation.run.workers import workers

FOLDER = Path(__file__).parents[2] / "docs" / "figures"
ANCHOR = "ffdnet+avif"
COMPRESS_FIRST = "avif+ffdnet=1,1.5,2,2.5,3,3.5,4,5,6,7,8"  # As in eval-compress-first.yaml.
CROPPED = {"kodim05": "awgn:15", "kodim19": "awgn:25", "kodim23": "awgn:50"}
SHOT, SHOT_SIDE = "11_23.png", 256


def shot(sidd: Path, cache: Cache, kind: str, checkpoints: Sequence[str]) -> bytes:
    """A smartphone's shot, its denoised layer and its reference, pixel for pixel."""
    plan = make_plan(Choices(codec=("compact",), quality=("4",), checkpoint=(*checkpoints,)))
    runner, window = Runner(Dataset(sidd, "paired"), plan, cache), Window(0, 0, SHOT_SIDE)
    (series,), sample = plan.series, runner.load(SHOT)
    (record,) = runner.records([Job(series.name, series.points[0], SHOT, window)]).values()
    panels = {
        "The shot": window.png(sample.noisy, sample),
        "Its denoised layer": base64.b64decode(record["crop"]),
        "The reference, from many shots": window.png(sample.clean, sample),
    }
    gap, heading, dpi = 8, 28, 100
    width, height = len(panels) * (SHOT_SIDE + gap) + gap, gap + SHOT_SIDE + heading
    figure = Figure((width / dpi, height / dpi), dpi=dpi)
    for column, (title, png) in enumerate(panels.items()):
        left = gap + column * (SHOT_SIDE + gap)
        figure.figimage(Image.open(io.BytesIO(png)), left, gap)
        figure.text((left + SHOT_SIDE / 2) / width, 1 - 2 * gap / height, title, ha="center")
    stream = io.BytesIO()
    figure.savefig(stream, format=kind)
    return stream.getvalue()


def crops(kodak: Path, cache: Cache, kind: str, checkpoints: Sequence[str]) -> bytes:
    """`compact` beside its anchor."""
    choices = Choices(codec=("compact", ANCHOR), anchor=ANCHOR, checkpoint=(*checkpoints,))
    return _crops(kodak, cache, kind, choices)


def paper_crops(kodak: Path, cache: Cache, kind: str, checkpoints: Sequence[str]) -> bytes:
    """`paper` beside the two cascades that compress first."""
    choices = Choices(
        codec=("paper", "cheng2020+ffdnet", "avif+ffdnet"),
        anchor="cheng2020+ffdnet",
        quality=(COMPRESS_FIRST,),
        set=("avif.pillow=true",),
        checkpoint=(*checkpoints,),
    )
    return _crops(kodak, cache, kind, choices)


def _crops(kodak: Path, cache: Cache, kind: str, choices: Choices) -> bytes:
    """Each curve at a matched rate, with a row for each strength of noise."""
    plan, columns = make_plan(choices), 2 + len(choices.codec)
    figure = Figure((2.4 * columns, 2.8 * len(CROPPED)), layout="constrained")
    rows = figure.subplots(len(CROPPED), columns)
    for cells, (name, noise) in zip(rows, CROPPED.items(), strict=True):
        runner = Runner(Dataset(kodak, noise, only=f"{name}.*"), plan, cache)
        (strip,) = strips(runner, runner.run(), 1)
        cells[0].set_ylabel(f"{name}, {noise}")
        for crop, cell in zip(strip.crops, cells, strict=True):
            cell.imshow(Image.open(io.BytesIO(crop.png)), interpolation="nearest")
            cell.set(xticks=[], yticks=[], title=crop.name, xlabel=crop.caption)
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=100)
    return stream.getvalue()


FIGURES = {
    "shot": (shot, "shot.png"),
    "crops": (crops, "crops.png"),
    "paper-crops": (paper_crops, "paper-crops.png"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure", choices=FIGURES)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--cache", type=Path, default=Path("runs/cache"))
    parser.add_argument("--checkpoint", action="append", default=[], help="As in `jicd eval`.")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("-o", "--output", type=Path, help="An .svg or .png file.")
    arguments = parser.parse_args()
    draw, name = FIGURES[arguments.figure]
    output = arguments.output or FOLDER / name
    if output.suffix not in (".svg", ".png"):
        raise JicdError(f"{output}: a figure's name must end in .svg or .png.")
    with workers(arguments.jobs):
        drawn = draw(
            arguments.pictures, Cache(arguments.cache), output.suffix[1:], arguments.checkpoint
        )
    write_bytes(output, drawn, force=True)


if __name__ == "__main__":
    try:
        main()
    except JicdError as error:
        sys.exit(str(error))
