"""What a worker does: run stages on one picture, and measure the result. It touches no cache."""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from jicd import container
from jicd.api import Decoder, Encoder, layout_of
from jicd.codec import Coded, Degradation, Target
from jicd.errors import JicdError, about
from jicd.evaluation import metrics
from jicd.evaluation.samples import Sample
from jicd.evaluation.steps import Point, Step, version_of
from jicd.pixels import Pixels

Measures = dict[str, float]
"""By the names of CompressAI's results. NaN stands for a measure that does not apply."""

_REHEARSAL_SIDE = 32
_ONE_AT_A_TIME = threading.Lock()


class OutOfReach(JicdError):
    """The codec cannot give this picture the rate that was asked for."""


@dataclass(frozen=True)
class Prepared:
    """What the restorers before a codec make of a noisy picture."""

    pixels: Pixels
    seconds: float = 0.0


def prepare(steps: tuple[Step, ...], sample: Sample) -> Prepared:
    with _alone(Point(steps), sample):
        return _restore(steps, sample.noisy, sample, sample.degradation)


def measure(point: Point, sample: Sample, prepared: Prepared, task: str) -> tuple[Measures, Pixels]:
    """Write a real file, decode it, and compare the picture with the reference of `task`."""
    point = replace(point, before=())
    with _alone(point, sample):
        measures, picture = _code(point, sample, prepared)
    reference, peak = sample.clean if task == "denoised" else sample.noisy, sample.layout.peak
    similarity = metrics.similarity(reference, picture, peak)
    return measures | {
        "psnr-rgb": metrics.psnr(reference, picture, peak),
        "ssim-rgb": similarity.ssim,
        "ms-ssim-rgb": similarity.ms_ssim,
        "max-error": metrics.max_error(reference, picture),
    }, picture


def rehearse(point: Point, sample: Sample) -> None:
    """Run on a corner of the picture, which shows at once whether the chain can take its kind."""
    with _alone(point, sample):
        pass


@contextlib.contextmanager
def _alone(point: Point, sample: Sample) -> Iterator[None]:
    """Make results and times comparable, however many workers there are and whichever is first.

    Loading and compiling happen before the clock starts. PyTorch gets one thread, because the
    order of its sums, and so a rounding here and there, depends on their number.
    """
    with _ONE_AT_A_TIME:
        loaded = [_load(step) for step in point.steps]
        case = point.steps, point.keep, replace(sample.layout, height=0, width=0)
        if not all(case in each.rehearsed for each in loaded):
            corner = sample.corner(_REHEARSAL_SIDE)
            quality = None if point.quality is None and point.bpp is None else 1
            prepared = _restore(point.before, corner.noisy, corner, corner.degradation)
            _code(replace(point, quality=quality, bpp=None, noise_bpp=None), corner, prepared)
            for each in loaded:
                each.rehearsed.add(case)
        with contextlib.ExitStack() as stack:
            if torch := sys.modules.get("torch"):
                stack.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(1)
            yield


class _Loaded:
    """A stage in this process. A `.jicd` file is decoded by a second one, as it is in use."""

    def __init__(self, step: Step):
        self.rehearsed: set[tuple] = set()
        stage: Any = step.open()
        self.stage = stage
        if step.in_container:
            self.encoder = Encoder(step.name, step.options)
            self.encoder.codec = stage
            self.decoder = Decoder(replace(step.options, settings={}))
        if (found := version_of(self.stage)) != step.version:
            raise JicdError(
                f"{step.name} changed during the run, or differs on a worker: "
                f"'{step.version}' became '{found}'."
            )


_load = functools.lru_cache(maxsize=6)(_Loaded)


def _restore(
    steps: tuple[Step, ...], pixels: Pixels, sample: Sample, told: Degradation
) -> Prepared:
    start = time.perf_counter()
    for step in steps:
        clean = sample.clean if step.oracle else None
        pixels = _load(step).stage.restore(pixels, replace(told, clean=clean))
        told = sample.degradation  # Only the first comes straight after the codec.
    return Prepared(pixels, time.perf_counter() - start)


def _code(point: Point, sample: Sample, prepared: Prepared) -> tuple[Measures, Pixels]:
    if point.codec is None:
        return {"encoding_time": prepared.seconds, "decoding_time": 0.0}, prepared.pixels
    loaded, layout = _load(point.codec), sample.layout

    start = time.perf_counter()
    data = _encode(point, loaded, prepared.pixels, sample)
    written = time.perf_counter()
    sizes = {"bpp": len(data)}
    if point.codec.in_container:
        file = container.unpack(data)
        with about("its own file does not decode"):
            picture = loaded.decoder.decode(file, point.keep)
        coded, layout = Coded(file.layer("denoised"), file.header.quality), layout_of(file.header)
        if point.keep != "denoised":
            sizes["base-bpp"] = len(container.pack(file.stripped()))
    else:
        coded = Coded(data)
        picture = loaded.stage.decode(coded, layout)
    told = sample.degradation
    if "base-bpp" not in sizes:
        told = replace(told, layout=layout, source=(loaded.stage, coded))
    picture = _restore(point.after, picture, sample, told).pixels

    return {name: 8 * size / layout.pixels for name, size in sizes.items()} | {
        "bytes": len(data),
        "encoding_time": prepared.seconds + written - start,
        "decoding_time": time.perf_counter() - written,
    }, picture


def _encode(point: Point, loaded: _Loaded, pixels: Pixels, sample: Sample) -> bytes:
    if point.codec is None or not point.codec.in_container:
        size = None if point.bpp is None else round(point.bpp * sample.layout.pixels / 8)
        target = Target(size=size) if point.quality is None else Target(point.quality)
        return bytes(loaded.stage.encode(pixels, sample.layout, target).payload)
    try:
        return loaded.encoder.encode(pixels, point.request)
    except JicdError as error:
        if point.bpp is None and point.noise_bpp is None:
            raise
        raise OutOfReach(str(error)) from error
