"""The removal of coding noise (§5.2.3), from a reference that no instrument has blurred."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from chains import show
from scenes import observe, scenes

import jicd
from jicd.api import layout_of
from jicd.baselines.satellite.variation import gradient, lengths
from jicd.core import container
from jicd.core.codec import Coded, Degradation
from jicd.core.output import write_bytes
from jicd.core.pixels import Pixels
from jicd.evaluation.curves import Curve
from jicd.evaluation.metrics import psnr
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number
from jicd.images import Picture, write_picture
from jicd.noise.instrument import PEAK
from jicd.registry import open_codec, open_restorer

RATES, SHOWN = (0.5, 1, 2.5, 4), (1, 2.5)
CODECS = {"uniform": ("dithered", {"restorer": "none", "seed": 0}), "bpe": ("bpe", {})}
"""The first is the thesis's own for this comparison: a plain quantiser of 9/7 coefficients."""
RESTORERS = ("tv-durand", "tv-weiss", "stamm")
COLUMNS = {"PSNR": "{:.2f}", "TV": "{:.2f}", "Flat": "{:.1%}", "Correlation": "{:+.2f}"}
WINDOW = np.s_[200:328, 200:328, 0]


def results(reference: Pixels, coder: str, bpp: float) -> Iterator[tuple[str, bytes, Pixels]]:
    """Each method's name, file and picture."""
    name, settings = CODECS[coder]
    data = jicd.encode(reference, name, bpp=bpp, settings=settings)
    file, decoded = container.unpack(data), jicd.decode(data)
    source = open_codec(name), Coded(file.layer("denoised"))
    degradation = Degradation(layout_of(file.header), 0, source=source)
    yield "decoded", data, decoded
    for restorer in RESTORERS:
        yield restorer, data, open_restorer(restorer).restore(decoded, degradation)
    if coder == "uniform":
        data = jicd.encode(reference, name, bpp=bpp, settings={"restorer": "none"})
        yield "subtractive dither", data, jicd.decode(data)


def measures(reference: Pixels, picture: Pixels) -> list[float]:
    """PSNR; TV over the reference's; the share of pixels with under a tenth of the reference's mean
    gradient; and the correlation of the error with the reference's finest detail."""
    signal, result = (p[..., 0].astype(float) for p in (reference, picture))
    before, after = (lengths(gradient(plane[None])) for plane in (signal, result))
    detail = np.diff(np.diff(signal, 2, axis=0), 2, axis=1)
    correlation = np.corrcoef(detail.ravel(), (result - signal)[1:-1, 1:-1].ravel())[0, 1]
    flat = np.mean(after < before.mean() / 10)
    return [psnr(reference, picture, PEAK), after.sum() / before.sum(), flat, correlation]


def panel(reference: Pixels, pictures: list[Pixels]) -> np.ndarray:
    """The reference and each result, enlarged, above their errors at eight times the contrast."""
    low, high = np.percentile(reference[WINDOW], (1, 99))
    parts = [(picture[WINDOW] - low) / (high - low) for picture in (reference, *pictures)]
    both = np.block([parts, [0.5 + 8 * (part - parts[0]) for part in parts]])
    return np.rint(255 * both.clip(0, 1)).astype(np.uint8).repeat(2, 0).repeat(2, 1)


def run(data: Path, out: Path) -> None:
    references = {name: observe(scene[..., None])[0] for name, scene in scenes(data).items()}
    for coder in CODECS:
        found: dict[str, dict[float, list]] = {}
        for name, reference in references.items():
            for bpp in RATES if coder == "uniform" else SHOWN:
                made = list(results(reference, coder, bpp))
                for label, file, picture in made:
                    row = [8 * len(file) / reference.size, *measures(reference, picture)]
                    found.setdefault(label, {}).setdefault(bpp, []).append(row)
                if (coder, bpp) == ("uniform", 1):
                    sheet = Picture(panel(reference, [picture for *_, picture in made]))
                    write_picture(out / f"satellite-coding-noise-{name}.png", sheet)

        means = {k: {bpp: np.mean(v, 0) for bpp, v in by.items()} for k, by in found.items()}
        rows = [
            [label, *(n for bpp in SHOWN for n in map(Number, by[bpp][1:], COLUMNS.values()))]
            for label, by in means.items()
        ]
        header = [f"{bpp} bpp: {column}" for bpp in SHOWN for column in COLUMNS]
        show(f"After {coder}, the mean of the scenes", ["", *header], rows)
        if coder == "uniform":
            curves = [Curve(*np.array([*by.values()]).T[:2], label) for label, by in means.items()]
            plot = Plot("Halved Pléiades crops, uniform quantiser", "PSNR (dB)", curves)
            write_bytes(out / "satellite-coding-noise.svg", plot.render("svg"))
    gradients = [lengths(gradient(r[None, ..., 0].astype(float))) for r in references.values()]
    print(
        f"Flat in the references: {np.mean([np.mean(g < g.mean() / 10) for g in gradients]):.1%}\n"
    )
