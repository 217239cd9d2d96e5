"""SPIHT, and the experiments of Yu et al. (2001)."""

import itertools
import time
from pathlib import Path
from typing import Any

import numpy as np
from cases import CLASSICS, Results, classics, layout_for, numbers, stored_noise

import jicd
from jicd.core.codec import Target
from jicd.core.pixels import Pixels, as_planes, peak_of
from jicd.evaluation.metrics import psnr
from jicd.evaluation.report.table import Number, Table
from jicd.images import find_pictures
from jicd.registry import open_codec

THIRTY_TO_ONE = 8 / 30
SCALE_GRIDS = {
    ("yu", "soft"): (0.25, 0.3, 0.35, 0.4, 0.5),
    ("yu", "hard"): (0.6, 0.7, 0.8, 0.9, 1),
    ("yu-sar", "soft"): (0.35, 0.4, 0.5, 0.6, 0.7),
    ("yu-sar", "hard"): (0.6, 0.7, 0.8, 0.9, 1),
}


def coded(pixels: Pixels, codec: str, bpp: float, **settings: Any) -> Pixels:
    return jicd.decode(jicd.encode(pixels, codec, bpp=bpp, settings=settings))


def spiht(data: Path) -> Results:
    standard, rows = open_codec("jpeg2000"), []
    for bpp in (0.25, 0.5, 1):
        scores, fills = [], []
        for clean in classics(data).values():
            planes, layout, size = as_planes(clean), layout_for(clean), round(bpp * clean.size / 8)
            file, theirs = jicd.encode(clean, "spiht", bpp=bpp), Target(size=size)
            pictures = [jicd.decode(file), coded(clean, "spiht", bpp, arithmetic=False)]
            pictures.append(
                standard.decode(standard.encode(planes, layout, theirs), layout)[..., 0]
            )
            scores.append([psnr(clean, picture) for picture in pictures])
            fills.append(len(file) / size)
        rows.append([str(bpp), *numbers(np.mean(scores, 0)), Number(max(fills), "{:.4f}")])
    header = ["bpp", "spiht", "arithmetic=false", "jpeg2000", "Largest size/target"]
    yield Table("Clean classics, mean PSNR", header, rows)

    seconds = np.zeros((5, len(CLASSICS), 2, 2))
    for run, (index, clean) in itertools.product(range(5), enumerate(classics(data).values())):
        planes, layout = as_planes(clean), layout_for(clean)
        for column, codec in enumerate((open_codec("spiht"), standard)):
            start = time.process_time()
            result = codec.encode(planes, layout, Target(size=clean.size // 8))
            middle = time.process_time()
            codec.decode(result, layout)
            seconds[run, index, column] = middle - start, time.process_time() - middle
    ours, theirs = 1000 * np.median(seconds, axis=0).mean(axis=0)
    times = zip(
        ("encode", "decode", "both"), [*ours, sum(ours)], [*theirs, sum(theirs)], strict=True
    )
    rows = [[name, *numbers([a, b], "{:.0f}"), Number(a / b, "{:.2f}")] for name, a, b in times]
    yield Table("512×512 at 1 bpp, CPU milliseconds", ["", "spiht", "OpenJPEG", "Ratio"], rows)


def denoising(data: Path) -> Results:
    codecs, scores = ("spiht", "yu", "carlavan"), {}
    for name, clean in classics(data).items():
        noisy = stored_noise(clean, "awgn:25")
        scores[name] = [psnr(clean, coded(noisy, codec, 1)) for codec in codecs]
    scores["mean"] = list(np.mean(list(scores.values()), axis=0))
    rows = [[name, *numbers(row)] for name, row in scores.items()]
    yield Table("awgn:25 at 1 bpp, σ estimated", ["", *codecs], rows)


def yu(data: Path) -> Results:
    def row(name: str, reference: Pixels, noisy: Pixels, codec: str) -> list:
        pictures = [coded(noisy, codec, THIRTY_TO_ONE, threshold=kind) for kind in ("soft", "hard")]
        pictures.append(coded(noisy, "spiht", THIRTY_TO_ONE))
        return [name, codec, *numbers(psnr(reference, p, peak_of(noisy)) for p in pictures)]

    lena = classics(data)["lena"]
    rows = [row("Lena, σ = 15", lena, stored_noise(lena, "awgn:15"), "yu")]
    rows.append(row("Lena, clean", lena, lena, "yu"))
    for path in find_pictures(data / "sar"):
        rows.append(row(path.stem, radar := jicd.read_image(path), radar, "yu-sar"))
    yield Table("At 8/30 bpp", ["Picture", "Codec", "soft", "hard", "spiht"], rows)

    codecs, rows = ("spiht", "yu", "yu-sar"), []
    for looks, bpp in itertools.product((1, 4, 16), (THIRTY_TO_ONE, 1)):
        scores, shifts = [], []
        for clean in classics(data).values():
            pictures = [coded(stored_noise(clean, f"speckle:{looks}"), c, bpp) for c in codecs]
            scores.append([psnr(clean, picture) for picture in pictures])
            shifts.append([100 * (picture.mean() / clean.mean() - 1) for picture in pictures[1:]])
        worst = [max(column, key=abs) for column in np.transpose(shifts)]
        rows.append([str(looks), f"{bpp:.2f}", *numbers(np.mean(scores, 0))])
        rows[-1] += numbers(worst, "{:+.1f}%")
    header = ["Looks", "bpp", *codecs, "Brightness, yu", "Brightness, yu-sar"]
    yield Table("Speckle on the classics: mean PSNR, and the worst brightness", header, rows)


def scales(data: Path) -> Results:
    """Each of nine training pictures gets one of three noises. The qualities are 0.25 and 1 bpp."""
    pictures = [jicd.read_image(p)[:512, :512, 1] for p in find_pictures(data / "train")[::28]]
    noises = {"yu": ("awgn:15", "awgn:25", "awgn:50")}
    noises["yu-sar"] = ("speckle:1", "speckle:4", "speckle:16")
    for (codec, kind), grid in SCALE_GRIDS.items():
        specs = itertools.cycle(noises[codec])
        pairs = [(picture, stored_noise(picture, next(specs))) for picture in pictures]
        means = []
        for scale in grid:
            settings, scores = {"threshold": kind, "scale": scale}, []
            for (clean, noisy), quality in itertools.product(pairs, (2.5, 5.5)):
                file = jicd.encode(noisy, codec, quality=quality, settings=settings)
                scores.append(psnr(clean, jicd.decode(file)))
            means.append(np.mean(scores))
        yield Table(f"{codec}, {kind}: PSNR by scale", list(map(str, grid)), [numbers(means)])
