"""A 64-bit range coder that writes 32-bit words, for runs of symbols under one table.

Its streams are those of constriction's `RangeEncoder` (Bamler 2022), which release 1 used.
"""

import numpy as np
from numpy.typing import NDArray

from jicd.entropy.compiled import Array, entry
from jicd.errors import JicdError

TOTAL = 1 << 24
"""The counts of a table."""

_FULL = 2**64 - 1
_PRECISION, _WORD = np.uint64(24), np.uint64(32)
_LOW, _RANGE, _POSITION = range(3)
"""A coder's registers. In a decoder, `_LOW` is how far the stream lies above the range's start."""


def starts_of(frequencies: NDArray[np.float64]) -> NDArray[np.int64]:
    """Where each symbol's counts start, and then `TOTAL`. Every symbol gets at least one.

    >>> starts_of(np.array([3.0, 0, 1])).tolist()
    [0, 12582910, 12582911, 16777216]
    """
    sums = np.cumsum(frequencies)
    shares = (sums[:-1] * ((TOTAL - len(sums)) / sums[-1])).astype(np.int64)
    return np.concatenate([[0], shares + np.arange(1, len(sums)), [TOTAL]]).astype(np.int64)


@entry
def _encode(coder: Array, words: Array, symbols: Array, starts: Array) -> None:
    """A word is 64 bits wide here, so that it can hold a carry until the stream ends."""
    low, width, position = coder[_LOW], coder[_RANGE], np.int64(coder[_POSITION])
    for symbol in symbols:
        unit = width >> _PRECISION
        raised = low + unit * np.uint64(starts[symbol])
        words[position - 1] += raised < low
        low, width = raised, unit * np.uint64(starts[symbol + 1] - starts[symbol])
        if not width >> _WORD:
            words[position] = low >> _WORD
            low, width, position = low << _WORD, width << _WORD, position + 1
    coder[_LOW], coder[_RANGE], coder[_POSITION] = low, width, position


@entry
def _decode(coder: Array, words: Array, symbols: Array, starts: Array) -> bool:
    """Fills `symbols`. False if the stream lies outside every symbol's counts."""
    low, width, position = coder[_LOW], coder[_RANGE], np.int64(coder[_POSITION])
    for i in range(len(symbols)):
        unit = width >> _PRECISION
        count = low // unit
        if count >> _PRECISION:
            return False
        symbol, beyond = 0, len(starts) - 1
        while beyond - symbol > 1:
            middle = (symbol + beyond) >> 1
            if starts[middle] <= np.int64(count):
                symbol = middle
            else:
                beyond = middle
        symbols[i] = symbol
        low -= unit * np.uint64(starts[symbol])
        width = unit * np.uint64(starts[beyond] - starts[symbol])
        if not width >> _WORD:
            low, width = low << _WORD, width << _WORD
            if position < len(words):
                low, position = low | words[position], position + 1
    coder[_LOW], coder[_RANGE], coder[_POSITION] = low, width, position
    return True


class WordEncoder:
    def __init__(self) -> None:
        self._coder = np.array([0, _FULL, 1], np.uint64)
        self._words = np.zeros(16, np.int64)  # The first stands before the stream, and stays 0.

    def encode(self, symbols: NDArray[np.integer], starts: NDArray[np.int64]) -> None:
        if (needed := int(self._coder[_POSITION]) + len(symbols)) > len(self._words):
            self._words = np.pad(self._words, (0, needed))
        _encode(self._coder, self._words, symbols.astype(np.int32), starts)

    def to_bytes(self) -> bytes:
        """Ends with one word in the range, and with a zero if not every next word would do."""
        low, width, position = self._coder.tolist()
        if width == _FULL:
            return b""
        last = (low + 2**32 - 1) >> 32
        words = np.append(self._words[:position], [last, 0][: 1 + ((low + width) >> 32 == last)])
        while (carries := words >> 32).any():
            words = (words & 0xFFFFFFFF) + np.append(carries[1:], 0)
        return words[1:].astype("<u4").tobytes()


class WordDecoder:
    def __init__(self, stream: bytes):
        if len(stream) % 4:
            raise JicdError("its coded symbols are damaged.")
        self._words = np.frombuffer(stream + bytes(8), "<u4").astype(np.uint64)
        first, second = self._words[:2].tolist()
        self._coder = np.array([first << 32 | second, _FULL, 2], np.uint64)

    def decode(self, starts: NDArray[np.int64], count: int) -> NDArray[np.int32]:
        symbols = np.empty(count, np.int32)
        if not _decode(self._coder, self._words, symbols, starts):
            raise JicdError("its coded symbols are damaged.")
        return symbols
