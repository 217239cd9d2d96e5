"""Compressed sensing against quantised wavelet coefficients, with the same solver (§6.2.3)."""

from pathlib import Path

import numpy as np
from chains import evaluate, gains, show
from scenes import halved, observe

import jicd
from jicd.core.output import write_bytes
from jicd.evaluation.metrics import psnr
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number
from jicd.images import find_pictures
from jicd.noise.instrument import PEAK

RATES = (0.5, 1, 1.5, 2.5, 4)
STEPS = (None, 1, 4, 8, 16, 32, 64)


def steps(data: Path) -> None:
    """The default step against fixed ones, on training pictures in the range of a scene."""
    greens = [jicd.read_image(path)[:512, :512, 1] for path in find_pictures(data / "train")[5::50]]
    pairs, rows = [observe(halved(halved(150 + 5 * g.astype(np.uint16)))) for g in greens], []
    for bpp in (0.5, 1, 2.5):
        scores = np.zeros((len(STEPS), len(pairs)))
        for row, column in np.ndindex(scores.shape):
            goal, seen = pairs[column]
            file = jicd.encode(seen, "sensing", bpp=bpp, settings={"step": STEPS[row]})
            scores[row, column] = psnr(goal, jicd.decode(file), PEAK)
        rows.append([str(bpp), *(Number(score, "{:.2f}") for score in scores.mean(axis=1))])
    show("Training pictures: PSNR by step", ["bpp", *(str(s or "default") for s in STEPS)], rows)


def run(data: Path, out: Path) -> None:
    chains = ["wavelets=sensing", "noiselets=sensing", "step-1=sensing", "cnes"]
    curves = evaluate(data, 62, chains, RATES, "wavelets.basis=wavelet", "step-1.step=1")
    baseline, *others = curves.values()
    rows = [["wavelets, PSNR", *(Number(score, "{:.2f}") for score in baseline.quality)]]
    rows += [[curve.name, *gains(curve, baseline)] for curve in others]
    show("OP 62: dB over the baseline of eq. 6.39", ["bpp", *map(str, RATES)], rows)
    plot = Plot("Halved Pléiades crops, SNR 30–100", "PSNR (dB)", list(curves.values()))
    write_bytes(out / "satellite-sensing.svg", plot.render("svg"))
    steps(data)
