"""Uniform quantisation of subbands, and the payload that holds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet import integers
from jicd.baselines.wavelet.base import Intervals
from jicd.baselines.wavelet.integers import Integers
from jicd.baselines.wavelet.transform import MAX_LEVELS, Array, Band, Pyramid
from jicd.core.codec import Layout
from jicd.core.fields import Reader
from jicd.errors import JicdError

CODES_PER_OCTAVE = 128
_LOWEST_EXPONENT = -32
_STEP_CODES = 64 * CODES_PER_OCTAVE
_FULL_GAIN = 255
_FIELDS = np.dtype([("step", "<u2"), ("gain", "u1")])


def quantise(values: Array, step: float) -> Integers:
    """The indices of a mid-tread quantiser (Carlavan 2013, thesis, eq. 4.4)."""
    return np.floor(values / step + 0.5).astype(np.int32)


def step_of(code: NDArray[np.integer] | int) -> Array:
    """The steps that a payload can hold: a floating-point format, exact on every machine."""
    octave, fraction = np.divmod(np.asarray(code, np.int32), CODES_PER_OCTAVE)
    return np.asarray(np.ldexp(1 + fraction / CODES_PER_OCTAVE, octave + _LOWEST_EXPONENT))


def code_of(step: float) -> int:
    """The code of the smallest such step that is at least `step`."""
    fraction, exponent = math.frexp(max(step, 2.0**_LOWEST_EXPONENT))
    return math.ceil((exponent - 2 - _LOWEST_EXPONENT + 2 * fraction) * CODES_PER_OCTAVE)


def subbands_of(pyramid: Pyramid, channels: int) -> list[tuple[Band, int]]:
    """Each band of each plane, in the payload's order. The first `channels` are low-pass."""
    return [(band, plane) for band in pyramid.bands for plane in range(channels)]


@dataclass(frozen=True)
class Subband:
    """A quantised subband, which decodes to mean + gain·step·index."""

    indices: Integers
    step_code: int
    gain: float = 1.0
    """From 0 to 1, and stored in 255ths."""
    mean: float = 0.0
    """Stored as a float32, and only for a low-pass band."""

    @property
    def step(self) -> float:
        return float(step_of(self.step_code))


@dataclass(frozen=True)
class Quantised:
    """A picture's subbands, in the order of `subbands_of`."""

    pyramid: Pyramid
    subbands: Sequence[Subband]

    @property
    def channels(self) -> int:
        return len(self.subbands) // len(self.pyramid.bands)

    def coefficients(self) -> Array:
        return self._assemble([s.mean + s.gain * s.step * s.indices for s in self.subbands])

    def intervals(self) -> Intervals:
        lower, upper = (
            self._assemble([s.mean + s.step * (s.indices + edge) for s in self.subbands])
            for edge in (-0.5, 0.5)
        )
        return Intervals(self.pyramid, lower, upper)

    def _assemble(self, parts: list[Array]) -> Array:
        coefficients = np.empty((self.channels, self.pyramid.height, self.pyramid.width))
        order = subbands_of(self.pyramid, self.channels)
        for (band, plane), part in zip(order, parts, strict=True):
            band.of(coefficients[plane])[:] = part
        return coefficients

    def to_bytes(self) -> bytes:
        """A subband whose indices are all zero is marked by a gain of 0, and not coded."""
        table, arrays = np.zeros(len(self.subbands), _FIELDS), []
        for row, subband in enumerate(self.subbands):
            table["step"][row] = subband.step_code
            if subband.indices.any():
                table["gain"][row] = max(round(subband.gain * _FULL_GAIN), 1)
                low_pass = row < self.channels
                arrays.append(_differences(subband.indices) if low_pass else subband.indices)
        means = np.array([subband.mean for subband in self.subbands[: self.channels]], "<f4")
        head = bytes([self.pyramid.levels]) + means.tobytes() + table.tobytes()
        return head + integers.encode(arrays)

    @classmethod
    def from_bytes(cls, payload: bytes, layout: Layout) -> "Quantised":
        reader = Reader(payload, "its table of subbands")
        levels, *means = reader.unpack(f"B{layout.channels}f")
        if levels > MAX_LEVELS or not all(map(math.isfinite, means)):
            raise JicdError("its table of subbands is damaged.")
        pyramid = Pyramid(layout.height, layout.width, levels)
        shapes = [band.shape for band, _ in subbands_of(pyramid, layout.channels)]
        table = np.frombuffer(reader.take(len(shapes) * _FIELDS.itemsize), _FIELDS)
        if table["step"].max() >= _STEP_CODES:
            raise JicdError("its table of subbands is damaged.")

        coded = [shape for shape, gain in zip(shapes, table["gain"], strict=True) if gain]
        arrays, subbands = iter(integers.decode(reader.take(reader.remaining), coded)), []
        for row, (step_code, gain) in enumerate(table.tolist()):
            indices = next(arrays) if gain else np.zeros(shapes[row], np.int32)
            if row < layout.channels:
                subbands.append(Subband(_sums(indices), step_code, gain / _FULL_GAIN, means[row]))
            else:
                subbands.append(Subband(indices, step_code, gain / _FULL_GAIN))
        return cls(pyramid, subbands)


def _differences(indices: Integers) -> Integers:
    """Each index less the one to its left, or in the first column less the one above."""
    differences = np.diff(indices, axis=1, prepend=0)
    differences[1:, 0] -= indices[:-1, 0]
    return differences


def _sums(differences: Integers) -> Integers:
    starts = np.cumsum(differences[:, :1], axis=0, dtype=np.int32)
    return np.cumsum(np.hstack([starts, differences[:, 1:]]), axis=1, dtype=np.int32)
