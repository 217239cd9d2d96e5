"""What `sensing` stores of one tile, in either basis, and the problem that this poses."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jicd.baselines.satellite.noiselets import Noiselets
from jicd.baselines.satellite.variation import Operator, synthesis_gain
from jicd.baselines.wavelet import integers, quantiser
from jicd.baselines.wavelet.quantiser import Quantised, Subband, code_of, quantise, step_of
from jicd.baselines.wavelet.transform import Array, Pyramid
from jicd.core.codec import Layout
from jicd.core.fields import Reader, varint
from jicd.core.rate_control import meet_size
from jicd.errors import JicdError

FINEST_STEP, COARSEST_STEP = 1 / 8, 2.0**24
"""In sample values."""

_LEVELS = 3
_SLACK = 0.002
_ROW = 256
"""Measurements are coded in rows of this many, because the coder takes its scale from above too."""
_DOUBLING = 1024
"""The rate control's setting is this many times log₂ of the count of measurements."""


@dataclass(frozen=True)
class Measurements:
    """Quantised coefficients: planes = mean + synthesis(c), with lower ≤ c ≤ upper."""

    synthesis: Operator
    adjoint: Operator
    gain: float
    """At least the squared norm of `synthesis`."""
    centres: Array
    lower: Array
    upper: Array
    mean: Array
    """Shaped (C, 1, 1)."""
    count: int
    """Of the coefficients that were measured. The others have infinite bounds."""


def encode_noiselets(planes: Array, size: int, seed: int, step: float | None) -> bytes:
    """As many measurements as fit in `size` bytes (§6.2.3)."""
    _, height, width = planes.shape
    means = planes.mean(axis=(1, 2)).astype("<f4")
    values = Noiselets(height, width, seed).forward(planes - means[:, None, None])
    pixels = height * width

    def payload(count: int, code: int) -> bytes:
        indices = quantise(values[:, :count], float(step_of(code)))
        arrays = [part for row in indices for part in _rows(row)]
        head = means.tobytes() + struct.pack("<H", code) + varint(count)
        return head + (integers.encode(arrays) if indices.any() else b"")

    code = code_of(step or _default_step(float(values[0].std()), 8 * size / planes.size))
    if step is None and len(payload(pixels, code)) <= size:
        return _finest_within(lambda finer: payload(pixels, finer), size, code)

    def attempt(setting: int) -> bytes:
        return payload(min(round(2 ** (setting / _DOUBLING) - 1), pixels), code)

    top = math.ceil(_DOUBLING * math.log2(pixels + 1))
    return _within(attempt, size, top, _DOUBLING)


def _default_step(deviation: float, bits_per_sample: float) -> float:
    """Trades precision against the count of measurements, as was best on training pictures."""
    bits = 5.8 + 0.75 * math.log2(max(bits_per_sample, 1 / 16))
    return max(math.sqrt(2 * math.pi * math.e) * deviation / 2**bits, FINEST_STEP)


def _within(attempt: Callable[[int], bytes], size: int, top: int, doubling: float) -> bytes:
    """The payload of a setting from 0 to `top` that is near `size`, and not over it if any is."""
    setting, payload = meet_size(attempt, size, 0, top, top // 2, doubling, _SLACK)
    while len(payload) > size and setting > 0:
        setting -= 1
        payload = attempt(setting)
    return payload


def _finest_within(payload_at: Callable[[int], bytes], size: int, coarsest: int) -> bytes:
    """Of the step codes from `coarsest` down."""
    top, doubling = coarsest - code_of(FINEST_STEP), 2 * quantiser.CODES_PER_OCTAVE
    return _within(lambda finer: payload_at(coarsest - finer), size, top, doubling)


def _rows(values: integers.Integers) -> list[integers.Integers]:
    whole = len(values) // _ROW * _ROW
    return [part for part in (values[:whole].reshape(-1, _ROW), values[None, whole:]) if part.size]


def decode_noiselets(data: bytes, layout: Layout, seed: int) -> Measurements:
    reader = Reader(data, "its measurements' header")
    *means, code = reader.unpack(f"{layout.channels}fH")
    count = reader.varint()
    if not (
        all(abs(mean) < COARSEST_STEP for mean in means)
        and code_of(FINEST_STEP) <= code <= code_of(COARSEST_STEP)
        and count <= layout.pixels
    ):
        raise JicdError("its measurements' header is damaged.")
    step, centres = float(step_of(code)), np.zeros((layout.channels, layout.pixels))
    if reader.remaining and count:
        shapes = [part.shape for part in _rows(np.empty(count, np.int32))] * layout.channels
        parts = integers.decode(reader.take(reader.remaining), shapes)  # type: ignore[arg-type]
        centres[:, :count] = step * np.concatenate(parts, axis=None).reshape(-1, count)
    reach = np.where(np.arange(layout.pixels) < count, step / 2, np.inf)
    basis, mean = Noiselets(layout.height, layout.width, seed), np.reshape(means, (-1, 1, 1))
    bounds = centres - reach, centres + reach
    return Measurements(basis.inverse, basis.forward, 1, centres, *bounds, mean, count * len(mean))


def encode_wavelets(planes: Array, size: int) -> bytes:
    """Every 9/7 coefficient at one step, which meets `size` (eq. 6.38)."""
    pyramid = Pyramid(planes.shape[1], planes.shape[2], _LEVELS)
    coefficients, parts = pyramid.forward(planes), []
    for band, plane in quantiser.subbands_of(pyramid, len(planes)):
        values = band.of(coefficients[plane])
        mean = float(np.float32(values.mean())) if band.orientation == "LL" else 0.0
        parts.append((values - mean, mean))

    def payload(code: int) -> bytes:
        step = float(step_of(code))
        subbands = [Subband(quantise(values, step), code, mean=mean) for values, mean in parts]
        return Quantised(pyramid, subbands).to_bytes()

    largest = max(float(np.abs(values).max()) for values, _ in parts)
    return _finest_within(payload, size, code_of(max(2.001 * largest, FINEST_STEP)))


def decode_wavelets(data: bytes, layout: Layout) -> Measurements:
    quantised = Quantised.from_bytes(data, layout)
    pyramid, bins = quantised.pyramid, quantised.intervals()
    basis = pyramid.inverse, pyramid.inverse_adjoint, synthesis_gain(pyramid, differentiated=False)
    centres, mean = (bins.lower + bins.upper) / 2, np.zeros((layout.channels, 1, 1))
    return Measurements(*basis, centres, bins.lower, bins.upper, mean, centres.size)
