"""The BD-rate of checkpoints against `ffdnet+avif` on the validation pictures, in real bytes.

    scripts/run python scripts/train/validate_compact.py PICTURES CHECKPOINT...

PICTURES is the folder of training, and no test picture enters, so choices may rest on this. The
middles of the pictures that training sets aside are coded as one mosaic: that is quick, and keeps
the headers from counting as they would in small files. FFDNet needs JICD_WEIGHTS.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from jicd import JicdError, registry, zoo
from jicd.core.pixels import Pixels
from jicd.evaluation.curves import bd_rate
from jicd.evaluation.plan.choices import Choices
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Runner
from jicd.evaluation.run.samples import Dataset
from jicd.images import Picture, read_pixels, write_picture
from jicd.training.folders import split

SIDE, ROWS, COLUMNS = 256, 3, 4
ANCHOR = "ffdnet+avif"


def mosaic(root: Path) -> Pixels:
    middles = []
    for path in split([root], ROWS * COLUMNS)[1]:
        picture = read_pixels(path)
        if picture.shape[2:] != (3,) or min(picture.shape[:2]) < SIDE:
            raise JicdError(f"{path}: the mosaic needs RGB pictures of at least {SIDE}×{SIDE}.")
        top, left = ((length - SIDE) // 2 for length in picture.shape[:2])
        middles.append(picture[top : top + SIDE, left : left + SIDE])
    return np.vstack([np.hstack(row) for row in np.resize(middles, (ROWS, COLUMNS, SIDE, SIDE, 3))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures", type=Path)
    parser.add_argument("checkpoints", nargs="+")
    parser.add_argument("--noise", nargs="+", default=["awgn:15", "awgn:25", "awgn:50"])
    parser.add_argument("--grey", action="store_true", help="code the mosaic's luma")
    parser.add_argument("--cache", type=Path, default=Path("runs/cache"))
    arguments = parser.parse_args()
    pixels = mosaic(arguments.pictures)
    if arguments.grey:
        pixels = np.asarray(Image.fromarray(pixels).convert("L"))
    with tempfile.TemporaryDirectory() as folder:
        write_picture(Path(folder) / "mosaic.png", Picture(pixels))
        for checkpoint in arguments.checkpoints:
            print(f"{checkpoint}, after {zoo.read(checkpoint).card.pixels_seen / 1e9:.2f} Gpx")
            path = str(registry.locate(checkpoint))
            plan = make_plan(Choices(codec=("compact", ANCHOR), checkpoint=(path,)))
            for noise in arguments.noise:
                results = Runner(Dataset(Path(folder), noise), plan, Cache(arguments.cache)).run()
                ours, theirs = results["compact"].curve(), results[ANCHOR].curve()
                top = ours.quality[-1] - theirs.quality[-1]
                print(f"  {noise:12}{bd_rate(theirs, ours):+6.1f}%, top point {top:+.2f} dB")


if __name__ == "__main__":
    try:
        main()
    except JicdError as error:
        sys.exit(str(error))
