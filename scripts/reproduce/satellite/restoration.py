"""Each restorer against deconvolution alone, at operating point 62 and without a coder."""

import functools
import time
from pathlib import Path

import numpy as np
from scenes import observe, scenes

from jicd.baselines.satellite.restoration import deconvolution
from jicd.baselines.satellite.shrinkage import METHODS
from jicd.core.codec import Degradation, Layout, Options
from jicd.core.pixels import Pixels
from jicd.evaluation.metrics import psnr
from jicd.evaluation.report.table import Number, Table
from jicd.noise.instrument import DEPTH, PEAK, Instrument, filtered
from jicd.registry import open_restorer

WEIGHTS = np.geomspace(0.001, 0.3, 25)


def restore(name: str, seen: Pixels, goal: Pixels, **settings: object) -> Pixels:
    degradation = Degradation(Layout(*seen.shape, DEPTH, "uint16"), 0, Instrument(62), clean=goal)
    return open_restorer(name, Options(settings)).restore(seen, degradation)


def best_deconvolution(seen: Pixels, goal: Pixels) -> Pixels:
    """With the regularisation that comes nearest to the reference."""
    filters = (functools.partial(deconvolution, weight=weight) for weight in WEIGHTS)
    pictures = (np.rint(filtered(seen.astype(float), each)) for each in filters)
    return max(pictures, key=lambda picture: psnr(goal, picture))


def run(data: Path, out: Path) -> None:
    pairs = {name: observe(scene[..., None]) for name, scene in scenes(data).items()}
    ways = {
        "As observed": lambda seen, goal: seen,
        "Deconvolution alone": functools.partial(restore, "packet", threshold=0),
        "Deconvolution alone (oracle)": best_deconvolution,
    }
    for name in METHODS:
        ways[name] = functools.partial(restore, name)
        ways[f"{name} (oracle)"] = functools.partial(restore, name, oracle=True)
    ways["stein, κ = 4.5"] = functools.partial(restore, "stein", threshold=4.5)

    ways["packet"](*next(iter(pairs.values())))  # Imports stay off the clock.
    scores, seconds = {}, {}
    for name, way in ways.items():
        start = time.process_time()
        scores[name] = [psnr(goal, way(seen, goal), PEAK) for goal, seen in pairs.values()]
        seconds[name] = time.process_time() - start
    rows = [
        [
            name,
            *(Number(score, "{:.2f}") for score in scores[name]),
            Number(seconds[name] / seconds["packet"], "{:.1f}"),
        ]
        for name in ways
    ]
    header = ["", *pairs, "CPU time over packet's"]
    print(Table("OP 62 without a coder: PSNR", header, rows).text(), end="\n\n")
