"""The stream of a trellis's quantisation indices.

Each index's table depends on the index before it, so the range coder runs inside a compiled loop.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.entropy import range_coder
from jicd.entropy.codebooks import RANKS, Codebook
from jicd.entropy.compiled import Array, Record, compiled, entry
from jicd.entropy.viterbi import NEXT_STATE, quantise
from jicd.errors import JicdError

_ESCAPE = RANKS - 1
_LOW_RANKS, _HIGH_RANKS = 1 << 16, 1 << 14
"""After an escape, the rank follows in two uniform parts."""
_MOST_BYTES = 8
"""The most bytes of an index: a rank of 25 bits, an escape of 32, and a sign."""


@compiled
def _put_uniform(coder: Record, stream: Array, value: int, total: int) -> None:
    range_coder.put(coder, stream, value, value + 1, total)


@compiled
def _take_uniform(coder: Record, stream: Array, total: int) -> int:
    value = min(range_coder.peek(coder, total), total - 1)
    range_coder.take(coder, stream, value, value + 1, total)
    return value


@entry
def _write(
    coders: Array, stream: Array, indices: Array, tables: Array, cumulative: Array, last: bool
) -> None:
    coder, state = coders[0], 0
    for i in range(len(tables)):
        counts, rank = cumulative[tables[i], state & 1], (abs(indices[i]) + 1) >> 1
        symbol = min(rank, _ESCAPE)
        range_coder.put(coder, stream, counts[symbol], counts[symbol + 1], counts[RANKS])
        if symbol == _ESCAPE:
            _put_uniform(coder, stream, rank % _LOW_RANKS, np.int64(_LOW_RANKS))
            _put_uniform(coder, stream, rank // _LOW_RANKS, np.int64(_HIGH_RANKS))
        if rank:
            _put_uniform(coder, stream, int(indices[i] < 0), np.int64(2))
        state = NEXT_STATE[state, rank & 1]
    if last:
        range_coder.finish(coder, stream)


@entry
def _read(coders: Array, stream: Array, indices: Array, tables: Array, cumulative: Array) -> None:
    coder, state = coders[0], 0
    if coder.range == 0:
        range_coder.start(coder, stream, np.bool_(True))
    for i in range(len(tables)):
        odd = state & 1
        counts, rank = cumulative[tables[i], odd], 0
        unit = coder.range // counts[RANKS]
        while rank < _ESCAPE and counts[rank + 1] * unit <= coder.low:  # As `peek`, but quicker.
            rank += 1
        range_coder.take(coder, stream, counts[rank], counts[rank + 1], counts[RANKS])
        if rank == _ESCAPE:
            rank = _take_uniform(coder, stream, np.int64(_LOW_RANKS))
            rank += _LOW_RANKS * _take_uniform(coder, stream, np.int64(_HIGH_RANKS))
        indices[i] = 0
        if rank:
            indices[i] = (2 * rank - odd) * (1 - 2 * _take_uniform(coder, stream, np.int64(2)))
        state = NEXT_STATE[state, rank & 1]


class TrellisWriter:
    def __init__(self, count: int, codebook: Codebook, discounted: int = 0):
        """Of `count` indices, the last `discounted` take extra bits, to fill a target size."""
        self.codebook, self.discounted, self.unwritten = codebook, discounted, count
        self._coder = np.zeros(1, range_coder.CODER)
        self._coder["range"] = range_coder.FULL
        self._stream = np.empty(_MOST_BYTES * (count + 1), np.uint8)

    def write(self, offsets: NDArray[Any], log_scales: NDArray[Any]) -> NDArray[np.int32]:
        """Quantise and code one pass, whose offsets from their means are in steps."""
        codebook, tables = self.codebook, self.codebook.tables(log_scales)
        assert offsets.size == len(tables) <= self.unwritten  # The loops check no bounds.
        self.unwritten -= len(tables)
        indices, _ = quantise(offsets, tables, codebook, max(self.discounted - self.unwritten, 0))
        last = bool(len(tables)) and not self.unwritten
        _write(self._coder, self._stream, indices, tables, codebook.cumulative, last)
        return indices

    def to_bytes(self) -> bytes:
        """The stream, once all indices are written."""
        return self._stream[: self._coder["position"][0]].tobytes()


class TrellisReader:
    def __init__(self, stream: bytes, codebook: Codebook):
        self.codebook = codebook
        self._coder = np.zeros(1, range_coder.CODER)
        self._stream = np.frombuffer(stream, np.uint8).copy()

    def read(self, log_scales: NDArray[Any]) -> NDArray[np.int32]:
        """The indices of one pass."""
        tables = self.codebook.tables(log_scales)
        indices = np.empty(len(tables), np.int32)
        _read(self._coder, self._stream, indices, tables, self.codebook.cumulative)
        return indices

    def check_used_up(self) -> None:
        if self._coder["position"][0] != len(self._stream) + range_coder.READ_AHEAD:
            raise JicdError("its coded symbols are damaged.")
