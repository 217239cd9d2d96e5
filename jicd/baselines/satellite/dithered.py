"""The chain that Carlavan's thesis proposes (2013, §5.3): restoration, then subtractive dither.

The encoder adds a uniform dither to each 9/7 coefficient before it rounds, and the decoder takes it
away. The error is then uniform over one step Δ, and independent of the picture (Theorem 11): it
looks like an instrument's noise, of variance Δ²/12, and not like a coder's artefacts.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jicd.baselines.satellite.restoration import Restoration, check_threshold, stored
from jicd.baselines.satellite.shrinkage import METHODS
from jicd.baselines.wavelet import quantiser
from jicd.baselines.wavelet.base import Intervals, WaveletCodec
from jicd.baselines.wavelet.integers import Integers
from jicd.baselines.wavelet.planes import to_planes, to_samples
from jicd.baselines.wavelet.quantiser import Quantised, Subband, code_of, step_of, subbands_of
from jicd.baselines.wavelet.transform import Array, Band, Pyramid
from jicd.core.codec import Coded, Layout, Target
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels
from jicd.core.rate_control import meet_size
from jicd.errors import JicdError
from jicd.noise.instrument import Instrument, working_depth

_LEVELS = 3
_SEED = "I"
_FINEST_STEP = 1 / 8
"""Its error is too small to change a sample."""
_SLACK = 0.005


@dataclass(frozen=True)
class DitheredSettings:
    op: int = 62
    """The operating point of the instrument that took the picture."""
    restorer: Literal["shearlet", "forward", "stein", "packet", "none"] = "shearlet"
    threshold: float | None = None
    """In place of the restorer's default."""
    seed: int = 1
    """Of the dither. With 0 there is none, which leaves a plain uniform quantiser."""

    def __post_init__(self) -> None:
        Instrument(self.op)
        check_threshold(self.threshold)
        if self.restorer == "none" and self.threshold is not None:
            raise JicdError("a threshold needs a restorer.")
        if not 0 <= self.seed < 2**32:
            raise JicdError(f"seed must be from 0 to {2**32 - 1}, not {self.seed}.")


def dither_of(seed: int, layout: Layout) -> Array:
    """In steps, from −½ to ½, shaped (C, H, W). NumPy holds the raw stream of PCG64 fixed."""
    shape = layout.channels, layout.height, layout.width
    if seed == 0:
        return np.zeros(shape)
    return (np.random.PCG64(seed).random_raw(shape) >> np.uint64(11)) * 2.0**-53 - 0.5


class Dithered(WaveletCodec):
    """Its payload is the seed, and then the subbands as `Quantised` writes them."""

    Settings = DitheredSettings
    reproducible = False
    """A sharpened and dithered base would be a poor guide for the exact layer."""

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        settings, samples = self.settings, colour
        if settings.restorer != "none":
            restoration = Restoration(METHODS[settings.restorer], Instrument(settings.op))
            samples = stored(restoration(colour, settings.threshold), layout)
        pyramid = Pyramid(layout.height, layout.width, _LEVELS)
        coefficients = pyramid.forward(to_planes(samples, layout))
        dither = dither_of(settings.seed, layout)

        def payload(step: float) -> bytes:
            subbands = [
                _quantised(band, band.of(coefficients[plane]), band.of(dither[plane]), step)
                for band, plane in subbands_of(pyramid, layout.channels)
            ]
            return struct.pack(f"<{_SEED}", settings.seed) + Quantised(pyramid, subbands).to_bytes()

        depth = working_depth(layout.depth, layout.dtype)
        if target.size is None:  # A quality sets the noise, whatever the picture.
            return Coded(payload(2 ** (depth - 2 - target.quality)))
        return Coded(_of_size(payload, target.size, coarsest=2 ** (depth + 4)))

    def coefficients(self, coded: Coded, layout: Layout) -> tuple[Pyramid, Array]:
        quantised, offsets = _read(coded.payload, layout)
        return quantised.pyramid, quantised.coefficients() - offsets

    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        quantised, offsets = _read(coded.payload, layout)
        bins = quantised.intervals()
        return Intervals(bins.pyramid, bins.lower - offsets, bins.upper - offsets)

    def pixels(self, planes: Array, coded: Coded, layout: Layout) -> Pixels:
        return stored(to_samples(planes, layout), layout)


def _of_size(payload: Callable[[float], bytes], size: int, coarsest: float) -> bytes:
    top = code_of(coarsest)

    def attempt(fineness: int) -> bytes:
        return payload(float(step_of(top - fineness)))

    finest = top - code_of(_FINEST_STEP)
    doubling = 2 * quantiser.CODES_PER_OCTAVE
    _, found = meet_size(attempt, size, 0, finest, finest // 2, doubling, _SLACK)
    if len(found) < (1 - _SLACK) * size and len(best := attempt(finest)) <= size:
        return best  # A flat picture has one size at every step.
    return found


def _quantised(band: Band, values: Array, dither: Array, step: float) -> Subband:
    """At the step that gives the picture the error of `step` in an orthonormal basis."""
    code = code_of(step / math.sqrt(band.weight))
    mean = float(np.float32(values.mean())) if band.orientation == "LL" else 0.0
    indices = quantiser.quantise((values - mean) / step_of(code) + dither, 1)
    return Subband(_folded(band, indices, dither), code, mean=mean)


def _folded(band: Band, indices: Integers, dither: Array) -> Integers:
    """A sparse band, negated where its dither is negative. Doing so again undoes it.

    A small detail rounds to 0 or to the sign of its dither, so folding makes that sign cheap. In a
    dense band the neighbours' signs are the better guide.
    """
    sparse = band.orientation != "LL" and 2 * np.abs(indices).sum(dtype=np.int64) < indices.size
    return np.where(dither < 0, -indices, indices) if sparse else indices


def _read(payload: bytes, layout: Layout) -> tuple[Quantised, Array]:
    """The quantised subbands, and the dither that is in them."""
    reader = Reader(payload, "its seed")
    (seed,) = reader.unpack(_SEED)
    folded = Quantised.from_bytes(reader.take(reader.remaining), layout)
    dither, subbands = dither_of(seed, layout), []
    order = subbands_of(folded.pyramid, layout.channels)
    for (band, plane), subband in zip(order, folded.subbands, strict=True):
        part = band.of(dither[plane])
        subbands.append(replace(subband, indices=_folded(band, subband.indices, part)))
        part *= subband.step
    return Quantised(folded.pyramid, subbands), dither
