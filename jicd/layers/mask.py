"""The `mask` chunk: samples that every layer gives back exactly, and which pixels are valid."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.core import sample_types
from jicd.core.fields import Reader, sized
from jicd.core.pixels import Pixels
from jicd.core.sample_types import as_bits
from jicd.core.spans import inflate
from jicd.errors import JicdError

Flags = NDArray[np.bool_]

_NODATA, _KEPT, _UNIFORM, _VALID = 1, 2, 4, 8
_WHAT = "its mask"


@dataclass(frozen=True)
class Mask:
    nodata: Pixels | None = None
    """One sample, which no other may decode to."""
    kept: Flags | None = None
    """(H, W, C): the samples that are stored here."""
    values: Pixels | None = None
    """Theirs in raster order, or one for all."""
    valid: Flags | None = None
    """(H, W): a file's own mask, which says nothing of the samples under it."""

    @classmethod
    def keeping(
        cls, colour: Pixels, kept: Flags, nodata: Pixels | None = None, valid: Flags | None = None
    ) -> "Mask":
        if not len(values := colour[kept]):
            return cls(nodata, valid=valid)
        return cls(nodata, kept, values[:1] if is_uniform(values) else values, valid)

    def restore(self, colour: Pixels, window: tuple[slice, ...] = ()) -> None:
        """Put the kept samples into `colour`, which is this `window` of the picture."""
        if self.nodata is not None:
            colour[colour == self.nodata[0]] = _beside(self.nodata)
        if self.kept is None or self.values is None:
            return
        values = as_bits(self.values)
        if window and len(values) > 1:
            inside = np.zeros_like(self.kept)
            inside[window] = True
            values = values[inside[self.kept]]
        as_bits(colour)[self.kept[window]] = values

    def to_bytes(self) -> bytes:
        """Empty if there is nothing to say."""
        flags, parts = 0, []
        if self.nodata is not None:
            flags |= _NODATA
            parts.append(sample_types.to_bytes(self.nodata))
        if self.kept is not None and self.values is not None:
            values, uniform = sample_types.to_bytes(self.values), len(self.values) == 1
            flags |= _KEPT | _UNIFORM * uniform
            parts += [_bitmap(self.kept), values if uniform else sized(zlib.compress(values))]
        if self.valid is not None:
            flags |= _VALID
            parts.append(_bitmap(self.valid[..., None]))
        return bytes([flags]) + b"".join(parts) if flags else b""

    @classmethod
    def from_bytes(cls, data: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> "Mask":
        reader, kept, values = Reader(data, _WHAT), None, None
        (flags,) = reader.take(1)
        nodata = sample_types.read_samples(reader, dtype, 1) if flags & _NODATA else None
        if flags & _KEPT:
            kept = _read_bitmap(reader, shape)
            size = np.count_nonzero(kept) * dtype.itemsize
            stored = (
                reader.take(dtype.itemsize)
                if flags & _UNIFORM
                else inflate(reader.sized(), size, _WHAT)
            )
            values = sample_types.from_bytes(stored, dtype)
        valid = _read_bitmap(reader, (*shape[:2], 1))[..., 0] if flags & _VALID else None
        if reader.remaining or flags >= 2 * _VALID:
            raise JicdError(f"{_WHAT} is damaged.")
        return cls(nodata, kept, values, valid)


def is_uniform(values: Pixels) -> bool:
    return bool((as_bits(values) == as_bits(values)[:1]).all())


def nodata_sample(value: float | None, dtype: np.dtype) -> Pixels | None:
    """The finite sample that a no-data value names, if that type has one."""
    if value is None or not math.isfinite(value):
        return None
    if dtype.kind == "f":  # Files spell the largest float in many ways, some of them beyond it.
        near = abs(value) / 1.00001 <= float(np.finfo(dtype).max)
        return sample_types.nearest(np.array([float(value)]), dtype) if near else None
    limits = np.iinfo(dtype)
    if value == float(limits.max):
        value = limits.max
    return (
        np.array([int(value)], dtype)
        if value == int(value) and limits.min <= value <= limits.max
        else None
    )


def _beside(nodata: Pixels) -> Pixels:
    """The value that stands in for `nodata` in a valid sample: above it only if it is 0 or less.

    GDAL takes a float within a few units in the last place for no data, so a float moves further.
    """
    value, dtype = nodata.item(), nodata.dtype
    if dtype.kind != "f":
        return np.array(value - 1 if value > 0 else value + 1, dtype)
    return np.array(value * (1 - 16 * float(np.finfo(dtype).eps)) or np.finfo(dtype).tiny, dtype)


def _bitmap(flags: Flags) -> bytes:
    """Row by row and then channel by channel, each as its changes from the row above."""
    rows = np.packbits(flags.transpose(0, 2, 1), axis=2)
    changes = np.concatenate([rows[:1], rows[1:] ^ rows[:-1]])
    return sized(zlib.compress(changes.tobytes(), 9 if rows.size < 1 << 20 else 6))


def _read_bitmap(reader: Reader, shape: tuple[int, ...]) -> Flags:
    height, width, channels = shape
    data = inflate(reader.sized(), height * channels * -(-width // 8), _WHAT)
    rows = np.bitwise_xor.accumulate(np.frombuffer(data, np.uint8).reshape(height, channels, -1))
    return np.unpackbits(rows, axis=2, count=width).view(bool).transpose(0, 2, 1)
