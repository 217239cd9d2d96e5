"""The size and speed of the exact layer, beside lossless JPEG XL at effort 7 and JPEG-LS.

scripts/run python scripts/benchmarks/exact.py    # needs JICD_DATA
scripts/run python scripts/benchmarks/exact.py white --max-error 0 1 2 4
"""

import argparse
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import imagecodecs
import joblib
import numpy as np

from jicd.api import Decoder, Encoder, Request, layout_of
from jicd.core import container
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.evaluation.run.samples import Dataset
from jicd.layers import exact

SETS = {
    "white": ("kodak24", "awgn:25", (0,), 1),
    "white-few": ("kodak24", "awgn:25", (0, 1, 2, 4), 6),
    "camera": ("real-noise/noisy", "none", (0, 1, 2, 4), 1),
    "clean": ("kodak24", "none", (0,), 8),
    "satellite": ("satellite", "none", (0,), 2),
}
"""The folder, its noise, the max errors, and the step from one picture to the next."""


class Tally:
    """Bytes and seconds, summed over pictures. The codecs take turns on each picture."""

    def __init__(self) -> None:
        self.pixels = 0
        self.bytes: Counter[object] = Counter()
        self.wall: Counter[object] = Counter()
        self.cpu: Counter[object] = Counter()

    @contextmanager
    def timing(self, task: object) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        self.wall[task] += time.perf_counter() - wall
        self.cpu[task] += time.process_time() - cpu

    def time_ratio(self, task: object) -> str:
        return "{:.2f} ({:.2f})".format(*(t[task] / t["jxl"] for t in (self.wall, self.cpu)))


def measure(
    colour: Pixels, errors: list[int], coders: tuple[Encoder, Decoder], tally: Tally
) -> None:
    """The base is coded once. Each file is what `jicd.encode` would write, and is decoded."""
    file = container.unpack(coders[0].encode(colour, Request(keep="exact"))).stripped()
    with tally.timing("base"):
        base = coders[1].decode(file)
    layout = layout_of(file.header)
    tally.pixels += layout.pixels
    tally.bytes["base"] += len(container.pack(file))

    with tally.timing("jxl"):
        jxl = imagecodecs.jpegxl_encode(
            colour,
            lossless=True,
            effort=7,
            bitspersample=layout.depth,
            numthreads=joblib.cpu_count(),
        )
    check(imagecodecs.jpegxl_decode(jxl), colour, 0)
    tally.bytes["jxl"] += len(jxl)

    for n in errors:
        with tally.timing(("encode", n)):
            payload = exact.encode(colour, base, layout, n)
        data = container.pack(replace(file, chunks={**file.chunks, "exact": payload}))
        with tally.timing(("decode", n)):
            decoded = exact.decode(container.unpack(data).layer("exact"), base, layout)
        check(decoded, colour, n)
        tally.bytes["jicd", n] += len(data)
        tally.bytes["jpeg-ls", n] += jpeg_ls_bytes(colour, n)


def jpeg_ls_bytes(colour: Pixels, n: int) -> int:
    """The least of interleaved, plane by plane and, if lossless, planes after subtracting green."""
    planes = list(np.moveaxis(colour, 2, 0))
    forms = [[colour], planes]
    if n == 0 and len(planes) == 3:
        red, green, blue = planes
        half = colour.dtype.type(np.iinfo(colour.dtype).max // 2 + 1)
        forms.append([red - green + half, green, blue - green + half])

    def size(part: Pixels) -> int:
        data = imagecodecs.jpegls_encode(np.ascontiguousarray(part), level=n)
        check(imagecodecs.jpegls_decode(data), part, n)
        return len(data)

    return min(sum(map(size, form)) for form in forms)


def check(decoded: Pixels, colour: Pixels, n: int) -> None:
    if np.abs(decoded.reshape(colour.shape).astype(np.int32) - colour).max() > n:
        raise SystemExit(f"a decoded sample is off by more than {n}")


def report(tally: Tally, errors: list[int]) -> None:
    bpp = {key: 8 * count / tally.pixels for key, count in tally.bytes.items()}
    print(f"JPEG XL: {bpp['jxl']:.3f} bpp, {1e6 * tally.cpu['jxl'] / tally.pixels:.1f} CPU s/Mpx.")
    print(f"Base: {bpp['base']:.3f} bpp, decoded in {tally.time_ratio('base')}.\n")
    print("| N | jicd, bpp | JPEG-LS, bpp | ÷ JPEG-LS | ÷ JPEG XL | Encode | Decode |")
    print("|---" * 7 + "|")
    for n in errors:
        ours, theirs = bpp["jicd", n], bpp["jpeg-ls", n]
        sizes = [f"{value:.3f}" for value in (ours, theirs, ours / theirs, ours / bpp["jxl"])]
        times = [tally.time_ratio((task, n)) for task in ("encode", "decode")]
        print("|", " | ".join([str(n), *sizes, *times]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", help=f"of {', '.join(SETS)}; by default all")
    parser.add_argument("--every", type=int, help="take one picture in so many")
    parser.add_argument("--max-error", type=int, nargs="+")
    chosen = parser.parse_args()
    if "JICD_DATA" not in os.environ or set(chosen.sets) - set(SETS):
        parser.error(f"set JICD_DATA, and choose among {', '.join(SETS)}")

    coders, blank = (Encoder(), Decoder()), np.zeros((8, 8, 3), np.uint8)
    coders[1].decode(container.unpack(coders[0].encode(blank, Request())))
    exact.encode(blank, None, Layout(*blank.shape), 0)  # Compiles the loop, or loads it.
    print(f"Cores: {joblib.cpu_count()}. Times are wall (CPU), over JPEG XL's time to encode.")
    for name in chosen.sets or SETS:
        folder, noise, errors, every = SETS[name]
        dataset, tally = Dataset(Path(os.environ["JICD_DATA"]) / folder, noise), Tally()
        pictures, errors = dataset.names()[:: chosen.every or every], chosen.max_error or errors
        print(f"\n{name}: {len(pictures)} pictures of {folder}, noise {noise}")
        for picture in pictures:
            measure(dataset.load(picture).noisy, errors, coders, tally)
        report(tally, errors)


if __name__ == "__main__":
    main()
