"""Restoration on board against restoration on the ground, and both against `cnes` (§5.1.1)."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scenes import scenes

from jicd.baselines.satellite.shrinkage import METHODS
from jicd.core.output import write_bytes
from jicd.evaluation.curves import Curve
from jicd.evaluation.plan.choices import Choices
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number, Table
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Runner
from jicd.evaluation.run.samples import Dataset
from jicd.images import Picture, write_picture

RATES = (0.5, 1, 1.5, 2, 2.5, 3, 4)
RATIOS = {62: "30–100", 64: "30–150", 66: "50–150"}
"""The other three operating points have the same noise, and differ only in their rate."""
BOARD, GROUND = [f"{name}+bpe" for name in METHODS], [f"bpe+{name}" for name in METHODS]


def evaluate(
    data: Path, op: int, chains: Sequence[str], rates: Sequence[float], *settings: str
) -> dict[str, Curve]:
    """What `jicd eval` measures on the scenes, by each chain's label."""
    plan = make_plan(Choices(tuple(chains), set=settings, bpp=tuple(map(str, rates))))
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        for name, scene in scenes(data).items():
            write_picture(Path(folder, f"{name}.tif"), Picture(scene))
        results = Runner(Dataset(Path(folder), f"satellite:{op}"), plan, Cache(Path(cache))).run()
    return {result.name: result.curve() for result in results.curves}


def gains(curve: Curve, over: Curve) -> list[Number]:
    return [Number(gain, "{:+.2f}") for gain in np.subtract(curve.quality, over.quality)]


def show(title: str, header: Sequence[str], rows: Sequence[Sequence]) -> None:
    print(Table(title, header, rows).text(), end="\n\n", flush=True)


def run(data: Path, out: Path) -> None:
    for op, ratios in RATIOS.items():
        curves = evaluate(data, op, [*BOARD, *GROUND[:-1], "cnes"], RATES)
        cnes = curves["cnes"]
        rows = [["cnes, PSNR", *(Number(score, "{:.2f}") for score in cnes.quality)]]
        rows += [[name, *gains(curve, cnes)] for name, curve in curves.items() if name != "cnes"]
        header = ["bpp", *map(str, RATES)]
        show(f"OP {op}: dB over cnes", header, rows)
        pairs = zip(METHODS, BOARD, [*GROUND[:-1], "cnes"], strict=True)
        rows = [[name, *gains(curves[board], curves[ground])] for name, board, ground in pairs]
        show(f"OP {op}: dB on board over on the ground", header, rows)

        drawn = [curves[name] for name in (*BOARD[:-1], *GROUND[:-1], "cnes")]
        plot = Plot(f"Halved Pléiades crops, SNR {ratios}", "PSNR (dB)", drawn)
        write_bytes(out / f"satellite-chains-{op}.svg", plot.render("svg"))

    rates = (1, 2.5)
    variants = ["cnes", "zeros=cnes", "half=cnes", "unthresholded=cnes"]
    settings = "zeros.fill=zeros", "half.threshold=0.65", "unthresholded.threshold=0"
    curves = evaluate(data, 62, [*variants, *BOARD, *GROUND], rates, *settings, "oracle=true")
    rows = [[curve.name, *gains(curve, curves["cnes"])] for curve in list(curves.values())[1:]]
    show("OP 62, other thresholds and fillings: dB over cnes", ["bpp", *map(str, rates)], rows)
