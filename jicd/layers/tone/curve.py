"""A rising curve from samples of any type to the 16-bit *tones* that a codec sees, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.core import sample_types
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

WHITE = 65535
_MAPPED_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class ToneCurve:
    """Straight between its knots, and flat beyond them."""

    values: Pixels
    """Finite and rising, in the samples' type."""
    tones: NDArray[np.uint16]
    """Rising."""
    depth: int = 16
    """The codec takes 2**depth − 1 for white."""

    @classmethod
    def through(cls, values: NDArray, shares: NDArray, dtype: np.dtype) -> "ToneCurve":
        """Near these points, whose `shares` of white are from 0 to 1, and through both ends."""
        values = values if values.dtype == dtype else sample_types.nearest(values, dtype)
        tones = np.rint(np.clip(shares, 0, 1) * WHITE).astype(np.uint16)
        inner = [i for i in range(1, len(values) - 1) if values[i - 1] < values[i] < values[-1]]
        inner = [i for i in inner if tones[i - 1] < tones[i] < tones[-1]]
        kept = [0, *inner, -1] if values[0] < values[-1] and tones[0] < tones[-1] else [0]
        return cls(values[kept], tones[kept])

    def apply(self, samples: Pixels) -> NDArray[np.uint16]:
        tones, flat = np.empty(samples.size, np.uint16), samples.ravel()
        for start in range(0, samples.size, _MAPPED_AT_ONCE):
            part = slice(start, start + _MAPPED_AT_ONCE)
            tones[part] = np.rint(np.nan_to_num(self.tones_of(flat[part])))
        return tones.reshape(samples.shape)

    def tones_of(self, values: NDArray) -> NDArray[np.float64]:
        """Unrounded. Values are halved, so that the difference of any two is finite."""
        with np.errstate(invalid="ignore"):  # A signalling NaN.
            halves = values.astype(np.float64) / 2
        return np.interp(halves, self.values.astype(np.float64) / 2, self.tones)

    def undo(self, tones: Pixels) -> Pixels:
        """The same on every machine: each step is one IEEE operation, as docs/format.md lists."""
        if len(self.tones) == 1:
            return np.full(tones.shape, self.values[0])
        knots, values = self.tones.astype(np.float64), self.values.astype(np.float64)
        every = np.clip(np.arange(WHITE + 1.0), knots[0], knots[-1])
        left = np.minimum(np.searchsorted(knots, every, "right") - 1, len(knots) - 2)
        share = (every - knots[left]) / (knots[left + 1] - knots[left])
        with np.errstate(over="ignore"):
            table = values[left] * (1 - share) + values[left + 1] * share
        rounded = sample_types.nearest(table, self.values.dtype)
        return np.clip(rounded, self.values[left], self.values[left + 1])[tones]

    def to_bytes(self) -> bytes:
        return bytes([self.depth]) + b"".join(map(sample_types.to_bytes, (self.tones, self.values)))

    @classmethod
    def from_bytes(cls, data: bytes, dtype: np.dtype) -> "ToneCurve":
        reader, count = Reader(data[1:]), len(data[1:]) // (2 + dtype.itemsize)
        tones = sample_types.read_samples(reader, np.dtype(np.uint16), count)
        values = sample_types.read_samples(reader, dtype, count)
        whole = count and not reader.remaining and 8 <= data[0] <= 16 and np.isfinite(values).all()
        if not (whole and (values[1:] > values[:-1]).all() and (tones[1:] > tones[:-1]).all()):
            raise JicdError("its tone curve is damaged.")
        return cls(values, tones, data[0])
