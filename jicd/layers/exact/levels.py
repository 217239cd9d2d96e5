"""The values that a channel may take. The model codes a sample's rank among them.

So it knows where a picture clips, and spends nothing on the values that a picture never takes
because it was scaled up from fewer bits.
"""

import bisect
import zlib

import numpy as np
from numpy.typing import NDArray

from jicd.core.fields import Reader, varint
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

Levels = NDArray[np.int64]
"""Sample values, in rising order."""

_COUNTED_AT_ONCE = 1 << 20


def choose_levels(plane: Pixels, max_error: int) -> Levels:
    """The values in use if it pays to list them, and otherwise all from the least to the most."""
    counts = _histogram(plane)
    used = np.flatnonzero(counts)
    every = np.arange(used[0], used[-1] + 1)
    if len(used) == len(every):
        return every

    # A sample saves log₂ of how much wider its bin becomes: here in quarters of a bit. A bin takes
    # half of each gap beside it, but little of a gap that is far wider than the other.
    gaps = np.pad(np.diff(used), 1, "edge")
    halves = np.minimum(gaps[:-1] + gaps[1:], 3 * np.minimum(gaps[:-1], gaps[1:]))
    listed, plain = halves * (2 * tolerance(used, max_error) + 1), 2 * (2 * max_error + 1)
    saved = sum(
        count * ((width**4).bit_length() - (plain**4).bit_length())
        for count, width in zip(counts[used].tolist(), listed.tolist(), strict=True)
    )
    # Uneven gaps bend the scale and so hurt prediction: ask for a clear gain.
    return used if saved // 4 > 2 * 8 * len(pack_levels(used)) + plane.size // 16 else every


def lattice_levels(plane: Pixels, max_error: int) -> Levels:
    """Levels that are 2·`max_error` + 1 apart, with the commonest value among them.

    Their `tolerance` is 0: the whole error goes into rounding to them, and so equal samples stay
    equal. That suits text and drawings.
    """
    counts, step = _histogram(plane), 2 * max_error + 1
    used, commonest = np.flatnonzero(counts), counts.argmax()
    rounded = commonest + (used - commonest + max_error) // step * step
    return np.unique(rounded.clip(used[0], used[-1]))


def _histogram(plane: Pixels) -> NDArray[np.int64]:
    counts, rows = np.zeros(int(plane.max()) + 1, np.int64), _COUNTED_AT_ONCE // plane.shape[1] + 1
    for top in range(0, len(plane), rows):
        counts += np.bincount(plane[top : top + rows].ravel(), minlength=len(counts))
    return counts


def tolerance(levels: Levels, max_error: int) -> int:
    """By how many ranks a sample may be off, if its value is to stay within `max_error`."""
    ranks = range(1, len(levels))
    return bisect.bisect_right(ranks, max_error, key=lambda n: (levels[n:] - levels[:-n]).max())


def nearest_ranks(levels: Levels, dtype: str) -> NDArray[np.int32]:
    """For each value of `dtype`, the rank of the nearest level; of two, the lower."""
    values = np.arange(np.iinfo(dtype).max + 1)
    return np.searchsorted(levels[:-1] + levels[1:], 2 * values).astype(np.int32)


def pack_levels(levels: Levels) -> bytes:
    low, span = int(levels[0]), int(levels[-1] - levels[0])
    gaps = zlib.compress(np.diff(levels).astype("<u2").tobytes(), 9) if len(levels) <= span else b""
    return varint(low) + varint(span) + varint(len(gaps)) + gaps


def read_levels(reader: Reader, peak: int) -> Levels:
    damaged = JicdError("its 'exact' layer is damaged: the list of sample values is impossible.")
    low, span, deflated = reader.varint(), reader.varint(), reader.take(reader.varint())
    if low + span > peak:
        raise damaged
    if not deflated:
        return np.arange(low, low + span + 1)
    try:
        gaps = np.frombuffer(zlib.decompressobj().decompress(deflated, 2 * span + 2), "<u2")
    except (zlib.error, ValueError):
        raise damaged from None
    if not gaps.all() or gaps.sum() != span:
        raise damaged
    return np.cumsum([low, *gaps.tolist()])
