"""Range coding of integers, each under one of a set of tables: by default, zero-mean Gaussians."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.entropy import word_coder
from jicd.entropy.codebooks import MIN_SCALE
from jicd.entropy.word_coder import WordDecoder, WordEncoder

Integers = NDArray[np.int32]
Indices = NDArray[np.integer[Any]]
Table = tuple[NDArray[np.int64], int]
"""Where each symbol's counts start, and its *reach*: the largest magnitude that needs no escape."""


TABLES_PER_OCTAVE = 6
LOWEST_LOG_SCALE = -7
TABLES = 103
FREQUENCY_BITS = 23

_HALF_WORD = np.arange(0, word_coder.TOTAL + 1, word_coder.TOTAL >> 16, np.int64)


def table_scale(index: int) -> float:
    """The standard deviation of a table: from 0.118 to 1024."""
    return float(MIN_SCALE + 2 ** (LOWEST_LOG_SCALE + index / TABLES_PER_OCTAVE))


def table_masses(index: int) -> NDArray[np.float64]:
    """The probabilities of −reach … reach in parts of 2²³, before rounding.

    No value is near enough to a rounding boundary for the last bits of `erfc` to matter: a test
    shows that. The tables are therefore the same on every machine.
    """
    scale = table_scale(index)
    edges = (np.arange(math.ceil(6 * scale + 2) + 1) + 0.5) / (scale * math.sqrt(2))
    beyond = np.array([math.erfc(edge) / 2 for edge in edges])
    side = -np.diff(beyond)
    return np.concatenate([side[::-1], [1 - 2 * beyond[0]], side]) * 2**FREQUENCY_BITS


def table_of(frequencies: NDArray[np.float64]) -> Table:
    """From the whole-number frequencies of −reach … reach, and then of the escape."""
    return word_coder.starts_of(frequencies), len(frequencies) // 2 - 1


@functools.cache
def gaussian_table(index: int) -> Table:
    return table_of(np.append(np.rint(table_masses(index)), 0) + 1)


def _runs(indices: Indices) -> list[tuple[int, NDArray[np.intp]]]:
    """Each table in use, from the narrowest, with the positions that use it in their own order."""
    order, counts = np.argsort(indices, kind="stable"), np.bincount(indices)
    ends = np.cumsum(counts)
    return [(int(i), order[ends[i] - counts[i] : ends[i]]) for i in np.flatnonzero(counts)]


class SymbolWriter:
    """Any int32 is coded: one beyond its table's reach follows an escape, as 32 plain bits."""

    def __init__(self) -> None:
        self._coder = WordEncoder()

    def write(
        self, symbols: Integers, indices: Indices, tables: Callable[[int], Table] = gaussian_table
    ) -> None:
        """Both are flat. A reader must ask for the same `indices`, call for call."""
        for index, positions in _runs(indices):
            (starts, reach), values = tables(index), symbols[positions]
            far = (values < -reach) | (values > reach)
            self._coder.encode(np.where(far, 2 * reach + 1, values + reach), starts)
            if far.any():
                halves = values[far].astype("<i4").view("<u2")
                self._coder.encode(halves, _HALF_WORD)

    def to_bytes(self) -> bytes:
        return self._coder.to_bytes()


class SymbolReader:
    def __init__(self, data: bytes):
        self._coder = WordDecoder(data)

    def read(self, indices: Indices, tables: Callable[[int], Table] = gaussian_table) -> Integers:
        symbols = np.empty(len(indices), np.int32)
        for index, positions in _runs(indices):
            starts, reach = tables(index)
            values = self._coder.decode(starts, len(positions)) - reach
            if escapes := np.count_nonzero(far := values > reach):
                halves = self._coder.decode(_HALF_WORD, 2 * escapes)
                values[far] = halves.astype("<u2").view("<i4")
            symbols[positions] = values
        return symbols
