"""`bpe` against JPEG 2000 on the Pléiades crops, and its memory on a long scene (§3.2)."""

import itertools
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from chains import show
from scenes import crops

import jicd
from jicd.core.codec import Layout, Target
from jicd.core.output import write_bytes
from jicd.core.pixels import Pixels, as_planes
from jicd.evaluation.curves import Curve
from jicd.evaluation.metrics import psnr
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number
from jicd.noise.instrument import DEPTH, PEAK
from jicd.registry import open_codec

RATES = (0.5, 1, 1.5, 2, 2.5, 3, 4)
VARIANTS = {"bpe": {}, "segment_rows=8": {"segment_rows": 8}, "fill=zeros": {"fill": "zeros"}}
LONG_SCENE = 30_000, 4_000
RUNS = 7


def layout_of(crop: Pixels) -> Layout:
    return Layout(*crop.shape, 1, DEPTH, "uint16")


def budget(crop: Pixels, bpp: float) -> int:
    return int(bpp * crop.size / 8)


def point(crop: Pixels, bpp: float, name: str) -> tuple[float, float]:
    """The rate of a file, and its PSNR."""
    if name == "jpeg2000":
        codec, layout = open_codec(name), layout_of(crop)
        coded = codec.encode(as_planes(crop), layout, Target(size=budget(crop, bpp)))
        file, decoded = coded.payload, codec.decode(coded, layout)[..., 0]
    else:
        file = jicd.encode(crop, "bpe", bpp=bpp, settings=VARIANTS[name])
        decoded = jicd.decode(file)
    return 8 * len(file) / crop.size, psnr(crop, decoded, PEAK)


def quality(data: Path, out: Path) -> None:
    names, rows, fills, every = ["jpeg2000", *VARIANTS], [], [], []
    for scene, crop in crops(data).items():
        points = np.array([[point(crop, bpp, name) for bpp in RATES] for name in names])
        (theirs, *ours), every = points[..., 1], [*every, points]
        rows.append([scene, "jpeg2000", *(Number(score, "{:.2f}") for score in theirs)])
        for name, scores in zip(VARIANTS, ours, strict=True):
            rows.append([scene, name, *(Number(gap, "{:+.2f}") for gap in scores - theirs)])
        sizes = np.rint(points[1:, :, 0] * crop.size / 8)
        fills += list((sizes - [budget(crop, bpp) for bpp in RATES]).ravel())
    show("PSNR of jpeg2000, and dB over it", ["Crop", "bpp", *map(str, RATES)], rows)
    print(f"Bytes over the budget, in {len(fills)} files: {min(fills):g} to {max(fills):g}\n")
    curves = [Curve(*mean.T, name) for name, mean in zip(names, np.mean(every, 0), strict=True)]
    plot = Plot("Pléiades crops, mean", "PSNR (dB)", curves)
    write_bytes(out / "satellite-bpe.svg", plot.render("svg"))


def speed(data: Path) -> None:
    pictures, codecs = list(crops(data).values()), [open_codec("bpe"), open_codec("jpeg2000")]
    seconds = np.zeros((RUNS, len(pictures), 2, 2))
    for index in itertools.product(*map(range, seconds.shape[:3])):
        crop, codec = pictures[index[1]], codecs[index[2]]
        start = time.process_time()
        coded = codec.encode(as_planes(crop), layout_of(crop), Target(size=budget(crop, 2.5)))
        middle = time.process_time()
        codec.decode(coded, layout_of(crop))
        seconds[index] = middle - start, time.process_time() - middle
    ours, theirs = 1000 * np.median(seconds, axis=0).mean(axis=0)
    rows = [
        [name, Number(a, "{:.0f}"), Number(b, "{:.0f}"), Number(a / b, "{:.2f}")]
        for name, a, b in zip(("encode", "decode"), ours, theirs, strict=True)
    ]
    show("A crop at 2.5 bpp, CPU milliseconds", ["", "bpe", "OpenJPEG", "Ratio"], rows)


def peak_mebibytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def long_scene(crop: Pixels, height: int, width: int) -> list[float]:
    """MiB: the picture, the file, and the process's peak beyond its pictures after each step."""
    scene = np.pad(crop, [(0, height - len(crop)), (0, width - crop.shape[1])], "symmetric")
    picture, file = scene.nbytes / 2**20, jicd.encode(scene, "bpe", bpp=2.5)
    encoding, decoded = peak_mebibytes() - picture, jicd.decode(file)
    decoding = peak_mebibytes() - 2 * picture
    score = psnr(scene[-1000:], decoded[-1000:], PEAK)
    return [picture, len(file) / 2**20, encoding, decoding, score]


def memory(data: Path) -> None:
    crop, (height, width), rows = crops(data)["quarry"], LONG_SCENE, []
    for rows_of_pixels in (height // 4, height):
        # A fork server's children start small, and so do not inherit this process's peak.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            *sizes, score = fresh.submit(long_scene, crop, rows_of_pixels, width).result()
        rows.append([f"{width} × {rows_of_pixels}", *(Number(size, "{:.0f}") for size in sizes)])
        rows[-1].append(Number(score, "{:.2f}"))
    header = ["Scene", "Picture", "File", "Encode", "Decode", "PSNR of the last rows"]
    show("At 2.5 bpp, MiB: the whole process's peak beyond the pictures", header, rows)


def run(data: Path, out: Path) -> None:
    quality(data, out)
    speed(data)
    memory(data)
