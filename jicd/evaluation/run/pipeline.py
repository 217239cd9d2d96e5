"""What a worker does: run stages on one picture, and measure the result. It touches no cache."""

import contextlib
import functools
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch

from jicd.core.codec import Codec, Degradation
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.evaluation import metrics
from jicd.evaluation.metrics import Measures
from jicd.evaluation.outside.scorers import Scorer
from jicd.evaluation.plan.steps import Point, Step
from jicd.evaluation.run.coders import FileCoder, JicdFileCoder
from jicd.evaluation.run.samples import Sample

_REHEARSAL_SIDE = 32
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Prepared:
    """What the restorers before a codec make of a noisy picture."""

    pixels: Pixels
    seconds: float = 0.0


def prepare(steps: tuple[Step, ...], sample: Sample) -> Prepared:
    with _single_threaded(Point(steps), sample):
        return _restore(steps, sample.noisy, sample, sample.degradation)


def measure(point: Point, sample: Sample, prepared: Prepared, task: str) -> tuple[Measures, Pixels]:
    """Write a real file, decode it, and compare the picture with the reference of `task`."""
    point = replace(point, before=())
    with _single_threaded(point, sample):
        measures, picture = _code(point, sample, prepared)
        reference, peak = sample.reference(task), sample.layout.peak
        similarity = metrics.similarity(reference, picture, peak)
    return measures | {
        "psnr-rgb": metrics.psnr(reference, picture, peak),
        "mse": metrics.mse(reference, picture),
        "ssim-rgb": similarity.ssim,
        "ms-ssim-rgb": similarity.ms_ssim,
        "max-error": metrics.max_error(reference, picture),
    }, picture


def score(scorers: tuple[Scorer, ...], picture: Pixels, sample: Sample, task: str) -> Measures:
    with _single_threaded(Point(()), sample):
        given = picture, sample.reference(task), sample.layout.peak
        return {scorer.key: scorer(*given) for scorer in scorers}


def altered(steps: tuple[Step, ...]) -> list[Step]:
    """Those of the user's objects that are not, in this process, what the run was planned with."""
    return [step for step in steps if step.parcel and _load(step).is_altered]


def rehearse(point: Point, sample: Sample) -> None:
    """Run on a corner of the picture, which shows at once whether the chain can take its kind."""
    with _single_threaded(point, sample):
        pass


@contextlib.contextmanager
def _single_threaded(point: Point, sample: Sample) -> Iterator[None]:
    """Make results and times comparable, however many workers there are and whichever is first.

    Loading and compiling happen before the clock starts. PyTorch gets one thread, because the
    order of its sums, and so a rounding here and there, depends on their number.
    """
    with _ONE_AT_A_TIME:
        loaded = [_load(step) for step in point.steps]
        case = point.steps, point.keep, replace(sample.layout, height=0, width=0)
        if not all(case in each.rehearsed for each in loaded):
            try:
                _try_out(point, sample.corner(_REHEARSAL_SIDE))
            except JicdError:
                if not any(step.parcel for step in point.steps):
                    raise
                _try_out(point, sample)  # The user's code need not take so small a picture.
            for each in loaded:
                each.rehearsed.add(case)
        with contextlib.ExitStack() as stack:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            yield


def _try_out(point: Point, sample: Sample) -> None:
    if point.codec and not point.codec.parcel:
        quality = None if point.quality is None and point.bpp is None else 1
        point = replace(point, quality=quality, bpp=None, noise_bpp=None)
    _code(point, sample, _restore(point.before, sample.noisy, sample, sample.degradation))


class _Loaded:
    """A stage in this process."""

    def __init__(self, step: Step):
        self.rehearsed: set[tuple] = set()
        stage: Any = step.open()
        self.stage = stage
        if isinstance(stage, Codec):
            self.files = (JicdFileCoder if step.makes_jicd_file else FileCoder)(step, stage)
        if step.parcel:
            is_copy = step.is_known and step.parcel.has_travelled
            self.is_altered = is_copy and step.current_version(stage) != step.version
        elif (found := step.current_version(stage)) != step.version:
            raise JicdError(
                f"{step.name} changed during the run, or differs on a worker: "
                f"'{step.version}' became '{found}'."
            )


_load = functools.lru_cache(maxsize=6)(_Loaded)
unload = _load.cache_clear


def _restore(
    steps: tuple[Step, ...], pixels: Pixels, sample: Sample, degradation: Degradation
) -> Prepared:
    start = time.perf_counter()
    for step in steps:
        clean = sample.clean if step.oracle else None
        restorer = _load(step).stage
        if step.toned and restorer.needs_scale and (scale := sample.scale):
            degradation = Degradation(scale.layout, scale.sigma(sample.clean, sample.noisy))
            pixels = scale.restored(restorer.restore(scale.tones(pixels), degradation), pixels)
        else:
            pixels = restorer.restore(pixels, replace(degradation, clean=clean))
        degradation = sample.degradation  # Only the first comes straight after the codec.
    return Prepared(pixels, time.perf_counter() - start)


def _code(point: Point, sample: Sample, prepared: Prepared) -> tuple[Measures, Pixels]:
    if point.codec is None:
        return {"encoding_time": prepared.seconds, "decoding_time": 0.0}, prepared.pixels
    files, layout, degradation = _load(point.codec).files, sample.layout, sample.degradation

    start = time.perf_counter()
    data = files.write(prepared.pixels, sample, point)
    written = time.perf_counter()
    decoded, size = files.read(data, layout, point), sum(map(len, data))
    rates = {"bytes": size, "bpp": 8 * size / layout.pixels}
    if decoded.base_bytes is None:
        degradation = replace(
            degradation, layout=decoded.layout, source=(files.codec, decoded.coded)
        )
    else:
        rates["base-bpp"] = 8 * decoded.base_bytes / layout.pixels
    picture = _restore(point.after, decoded.picture, sample, degradation).pixels
    times = {
        "encoding_time": prepared.seconds + written - start,
        "decoding_time": time.perf_counter() - written,
    }
    return rates | times | files.codec.figures(decoded.coded.payload), picture
