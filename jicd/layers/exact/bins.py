"""Samples of any type as a 16-bit rank, which the model codes, and low bits, which are stored.

A *bin* holds the samples that differ only in their low bits, and its *start* has those cleared. A
picture with few values has a bin for each.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.core import sample_types
from jicd.core.fields import Reader, sized, varint
from jicd.core.pixels import Pixels
from jicd.core.sample_types import as_bits
from jicd.core.spans import inflate
from jicd.errors import JicdError

Words = NDArray[np.uint64]
Ranks = NDArray[np.uint16]

MOST_BINS = 1 << 16
_WHAT = "its 'exact' layer"
_ONE = np.uint64(1)


@dataclass(frozen=True)
class Bins:
    starts: Pixels
    """In the samples' type, and never falling."""
    low_bits: NDArray[np.uint8]
    """How many a sample in each bin has, above the `zeros`."""
    zeros: int = 0
    """The lowest bits, which are 0 in every sample, as when doubles were made from floats."""

    def nearest(self, samples: Pixels) -> Ranks:
        """The rank of the nearest start; of two, the lower. Each step is one IEEE operation."""
        halves = self.starts.astype(np.float64) / 2
        return np.searchsorted(halves[:-1] + halves[1:], samples).astype(np.uint16)

    def samples(self, ranks: Ranks, remainders: bytes) -> Pixels:
        counts, low = self.low_bits[ranks], np.zeros(ranks.shape, np.uint64)
        if int(counts.sum(dtype=np.int64)) > 8 * len(remainders):
            raise JicdError(f"{_WHAT} is cut short.")
        reader = Reader(remainders, _WHAT)
        for bit in range(int(counts.max(initial=0))):
            count = np.count_nonzero(has := counts > bit)
            plane = np.unpackbits(np.frombuffer(reader.take(-(-count // 8)), np.uint8), count=count)
            low[has] |= plane.astype(np.uint64) << np.uint64(bit + self.zeros)
        if reader.remaining:
            raise JicdError(f"{_WHAT} is damaged.")
        bits = as_bits(self.starts)[ranks]
        return (bits | low.astype(bits.dtype)).view(self.starts.dtype)

    def to_bytes(self) -> bytes:
        """The differences of the starts' bits are deflated with their lowest bytes together."""
        bits = as_bits(self.starts)
        steps = sample_types.to_bytes(np.diff(bits, prepend=bits.dtype.type(0)))
        columns = np.frombuffer(steps, np.uint8).reshape(len(bits), -1).T.tobytes()
        table = zlib.compress(columns + self.low_bits.tobytes(), 9)
        return varint(len(bits)) + bytes([self.zeros]) + sized(table)

    @classmethod
    def read(cls, reader: Reader, dtype: np.dtype) -> "Bins":
        count, (zeros,), damaged = (
            reader.varint(),
            reader.take(1),
            JicdError(f"{_WHAT} is damaged."),
        )
        if not 0 < count <= MOST_BINS:
            raise damaged
        table = inflate(reader.sized(), count * (dtype.itemsize + 1), _WHAT)
        columns, unsigned = np.frombuffer(table, np.uint8).reshape(-1, count), f"u{dtype.itemsize}"
        steps = sample_types.from_bytes(columns[:-1].T.tobytes(), np.dtype(unsigned))
        starts = np.cumsum(steps, dtype=unsigned).view(dtype)
        if not np.isfinite(starts).all() or int(columns[-1].max()) + zeros > 8 * dtype.itemsize:
            raise damaged
        return cls(starts, columns[-1], zeros)


def split(samples: Pixels, sigma: float) -> tuple[Bins, Ranks, bytes]:
    """The bins of a list of finite samples, their ranks, and their low bits, a plane at a time.

    Bits far under the noise `sigma` are random, so it costs nothing to store them as they are.
    """
    keys, counts = np.unique(_keys(samples), return_counts=True)
    if len(keys) <= MOST_BINS and (samples.itemsize <= 2 or len(keys) <= len(samples) // 8):
        bins = Bins(_from_keys(keys, samples.dtype), np.zeros(len(keys), np.uint8))
        return bins, np.searchsorted(keys, _keys(samples)).astype(np.uint16), b""

    bits = as_bits(samples).astype(np.uint64)
    used = int(np.bitwise_or.reduce(bits)) | 1 << (8 * samples.itemsize - 1)
    zeros = (used & -used).bit_length() - 1
    commonest = _keys(samples) == keys[counts.argmax()]  # Such as 0, or a sensor's saturation.
    most, width = min(MOST_BINS, max(len(samples) // 16, 256)) - 1, max(sigma / 4, 5e-324)
    for coarseness in range(0, 4400):
        low_bits = _low_bits(
            samples, math.frexp(width)[1] - 1 + coarseness**2 // 4, 12 - coarseness
        )
        low_bits = np.where(commonest, 0, np.maximum(low_bits - zeros, 0)).astype(np.uint8)
        low = bits & ((_ONE << low_bits.astype(np.uint64)) - _ONE << np.uint64(zeros))
        starts = (bits ^ low).astype(as_bits(samples).dtype).view(samples.dtype)
        found, first, ranks = np.unique(
            _keys(starts[~commonest]), return_index=True, return_inverse=True
        )
        if len(found) <= most:
            break
    at = int(np.searchsorted(found, keys[counts.argmax()]))
    table = _from_keys(np.insert(found, at, keys[counts.argmax()]), samples.dtype)
    all_ranks = np.full(len(samples), at, np.uint16)
    all_ranks[~commonest] = ranks + (ranks >= at)
    planes = (
        np.packbits((low[low_bits > bit] >> np.uint64(bit + zeros) & _ONE).astype(bool))
        for bit in range(int(low_bits.max()))
    )
    remainders = b"".join(plane.tobytes() for plane in planes)
    return Bins(table, np.insert(low_bits[~commonest][first], at, 0), zeros), all_ranks, remainders


def _low_bits(samples: Pixels, log_width: int, mantissa: int) -> NDArray[np.int64]:
    """For bins that are 2^`log_width` wide, or wider where a float keeps `mantissa` bits."""
    size = 8 * samples.itemsize
    if samples.dtype.kind != "f":
        return np.full(len(samples), min(max(log_width, 0), size - 1))
    info = np.finfo(samples.dtype)
    biased = (as_bits(samples) >> info.nmant).astype(np.int64) & (1 << info.nexp) - 1
    log_unit = np.maximum(biased, 1) + info.minexp - 1 - info.nmant
    wanted = np.maximum(log_width - log_unit, info.nmant - max(mantissa, 0))
    # All that is under the width shares the bin of 0, and stores its whole magnitude.
    return np.where(wanted > info.nmant, size - 1, wanted)


def _keys(samples: Pixels) -> Pixels:
    """Integers in the order of the samples, which tell −0 from 0."""
    if samples.dtype.kind != "f":
        return samples
    signed = samples.view(f"i{samples.itemsize}")
    return np.where(signed < 0, signed ^ np.iinfo(signed.dtype).max, signed)


def _from_keys(keys: Pixels, dtype: np.dtype) -> Pixels:
    return _keys(keys.view(dtype)).view(dtype)
