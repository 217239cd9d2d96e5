"""The two `SymbolSource`s of the trellis: one writes quantisation indices, and one reads them.

Each index's table depends on the index before it, so the range coder runs inside a compiled loop.
"""

import functools

import numba
import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from jicd.entropy import range_coder
from jicd.entropy.codebooks import Codebook
from jicd.entropy.compiled import OPTIONS, Array, Record, compiled
from jicd.entropy.prediction import Prediction
from jicd.entropy.trellis import NEXT_STATE, quantise
from jicd.errors import JicdError

_HALF_WORD = 1 << 16
_MOST_BYTES = 8
"""The most bytes of an index: a rank of 25 bits, an escape of 32, and a sign."""


@functools.cache
def _cumulative(codebook: Codebook) -> NDArray[np.int64]:
    return np.pad(codebook.frequencies.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])


@compiled
def _plain(coder: Record, stream: Array, value: int, total: int, decoding: bool) -> int:
    """Code one of `total` equally likely values."""
    if decoding:
        value = min(range_coder.peek(coder, total), total - 1)
        range_coder.take(coder, stream, value, value + 1, total)
    else:
        range_coder.put(coder, stream, value, value + 1, total)
    return value


@compiled
def _rank(coder: Record, stream: Array, rank: int, counts: Array, decoding: bool) -> int:
    last, total = len(counts) - 2, counts[-1]
    symbol = min(rank, last)
    if decoding:
        count, symbol = range_coder.peek(coder, total), 0
        while symbol < last and counts[symbol + 1] <= count:
            symbol += 1
        range_coder.take(coder, stream, counts[symbol], counts[symbol + 1], total)
    else:
        range_coder.put(coder, stream, counts[symbol], counts[symbol + 1], total)
    if symbol < last:
        return symbol
    low = _plain(coder, stream, rank % _HALF_WORD, _HALF_WORD, decoding)
    return low + _HALF_WORD * _plain(coder, stream, rank // _HALF_WORD, 1 << 14, decoding)


@numba.njit(cache=True, nogil=True, **OPTIONS)
def _code(
    coders: Array,
    stream: Array,
    indices: Array,
    tables: Array,
    cumulative: Array,
    next_state: Array,
    decoding: bool,
) -> None:
    """Write `indices` to the stream, or fill them from it."""
    coder, state = coders[0], 0
    if coder.range == 0:
        range_coder.start(coder, stream, decoding)
    for i, table in enumerate(tables):
        odd = state & 1
        rank = _rank(coder, stream, (abs(indices[i]) + 1) >> 1, cumulative[table, odd], decoding)
        if rank:
            negative = _plain(coder, stream, int(indices[i] < 0), 2, decoding)
            indices[i] = (2 * rank - odd) * (1 - 2 * negative)
        state = next_state[state, rank & 1]


@numba.njit(cache=True, **OPTIONS)
def _finish(coders: Array, stream: Array) -> None:
    range_coder.finish(coders[0], stream)


class TrellisWriter:
    def __init__(self, latent: Tensor, codebook: Codebook, discounted: int = 0):
        """The last `discounted` indices of the stream take extra bits, to fill a target size."""
        self.latent, self.codebook = latent, codebook
        self.discounted, self.unwritten = discounted, latent.numel()
        self._coder = np.zeros(1, range_coder.CODER)
        self._stream = np.empty(_MOST_BYTES * (latent.numel() + 1), np.uint8)

    def __call__(self, prediction: Prediction) -> Tensor:
        codebook, tables = self.codebook, self.codebook.tables(prediction)
        self.unwritten -= len(tables)
        discounted = max(self.discounted - self.unwritten, 0)
        indices, _ = quantise(prediction.offset(self.latent), prediction, codebook, discounted)
        _code(self._coder, self._stream, indices, tables, _cumulative(codebook), NEXT_STATE, False)
        return codebook.spacing * prediction.scatter(indices)

    def to_bytes(self) -> bytes:
        _finish(self._coder, self._stream)
        return self._stream[: self._coder["position"][0]].tobytes()


class TrellisReader:
    def __init__(self, stream: bytes, codebook: Codebook):
        self.codebook = codebook
        self._coder = np.zeros(1, range_coder.CODER)
        self._stream = np.frombuffer(stream, np.uint8).copy()

    def __call__(self, prediction: Prediction) -> Tensor:
        codebook, tables = self.codebook, self.codebook.tables(prediction)
        indices = np.zeros(len(tables), np.int32)
        _code(self._coder, self._stream, indices, tables, _cumulative(codebook), NEXT_STATE, True)
        return codebook.spacing * prediction.scatter(indices)

    def check_used_up(self) -> None:
        if self._coder["position"][0] != len(self._stream) + range_coder.READ_AHEAD:
            raise JicdError("its coded symbols are damaged.")
