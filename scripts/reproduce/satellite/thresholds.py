"""The restorers' default thresholds, chosen on training pictures and not on the scenes."""

from pathlib import Path

import numpy as np
from scenes import halved, observe

from jicd import read_image
from jicd.baselines.satellite.restoration import Restoration
from jicd.baselines.satellite.shrinkage import METHODS
from jicd.evaluation.metrics import psnr
from jicd.evaluation.report.table import Number, Table
from jicd.images import find_pictures
from jicd.noise.instrument import PEAK, Instrument

FACTORS = (0.6, 0.8, 0.9, 1, 1.1, 1.25, 1.6)
BLACK, CONTRASTS = 100, (2, 7)
"""In counts: a training picture becomes a dark scene or a bright one, in turn."""


def run(data: Path, out: Path) -> None:
    pairs = []
    for index, path in enumerate(find_pictures(data / "train")[::32]):
        green = read_image(path)[:448, :448, 1].astype(np.uint16)
        pairs.append(observe(halved(BLACK + CONTRASTS[index % 2] * green)[..., None]))

    rows = []
    for name, method in METHODS.items():
        restoration, row = Restoration(method, Instrument(62)), [name, Number(method.threshold)]
        for factor in FACTORS:
            threshold = factor * method.threshold
            scores = [psnr(goal, restoration(seen, threshold), PEAK) for goal, seen in pairs]
            row.append(Number(float(np.mean(scores)), "{:.2f}"))
        rows.append(row)
    header = ["Restorer", "Default", *(f"× {factor}" for factor in FACTORS)]
    print(Table(f"{len(pairs)} training pictures at OP 62: PSNR", header, rows).text(), end="\n\n")
