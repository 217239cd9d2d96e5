"""The chain that the thesis proposes (§5.3): what its error is like, and what that costs."""

import itertools
from pathlib import Path

import numpy as np
from chains import evaluate, show
from dither_variance import predicted_variance
from restoration import restore
from scenes import observe, scenes

import jicd
from jicd.api import layout_of
from jicd.core import container
from jicd.core.codec import Coded
from jicd.core.output import write_bytes
from jicd.core.pixels import Pixels
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number
from jicd.noise.instrument import Instrument

RATES = (1, 1.5, 2, 2.5, 3, 3.5, 4)


def error_statistics(seen: Pixels, restored: Pixels, bpp: float, seed: int) -> list[Number]:
    """Of decoded − restored. The signal's detail is its Laplacian."""
    data = jicd.encode(seen, "dithered", bpp=bpp, settings={"seed": seed})
    file, signal = container.unpack(data), restored.astype(float)
    predicted = predicted_variance(Coded(file.layer("denoised")), layout_of(file.header))
    error = jicd.decode(data) - signal
    detail = np.diff(signal, 2, axis=0)[:, 1:-1] + np.diff(signal, 2, axis=1)[1:-1]
    pairs = (error, signal), (error[1:-1, 1:-1], detail), (error[:, 1:], error[:, :-1])
    return [
        Number(error.std() / np.sqrt(Instrument(62).variance(seen).mean()), "{:.2f}"),
        Number(100 * (error.var() / predicted - 1), "{:+.1f}%"),
        *(Number(np.corrcoef(a.ravel(), b.ravel())[0, 1], "{:+.3f}") for a, b in pairs),
    ]


def run(data: Path, out: Path) -> None:
    rows = []
    for name, scene in scenes(data).items():
        goal, seen = observe(scene[..., None])
        restored = restore("shearlet", seen, goal)
        for seed, bpp in itertools.product((1, 0), (1, 2.5, 4)):
            statistics = error_statistics(seen, restored, bpp, seed)
            rows.append([name, "yes" if seed else "no", str(bpp), *statistics])
    header = ["Scene", "Dither", "bpp", "σ over the instrument's", "Variance against prediction"]
    header += ["Correlation: signal", "its detail", "next error"]
    show("OP 62: the error of dithered against the restored picture", header, rows)

    chains = ["dithered", "undithered=dithered", "shearlet+bpe", "cnes"]
    curves = evaluate(data, 62, chains, RATES, "undithered.seed=0").values()
    rows = [[c.name, *(Number(score, "{:.2f}") for score in c.quality)] for c in curves]
    show("OP 62: PSNR", ["bpp", *map(str, RATES)], rows)
    plot = Plot("Halved Pléiades crops, SNR 30–100", "PSNR (dB)", list(curves))
    write_bytes(out / "satellite-dithered.svg", plot.render("svg"))
