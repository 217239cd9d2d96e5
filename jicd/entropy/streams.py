"""The stream of one tile of a layer: rounded side symbols, then trellis-coded indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.core.container import Reader, varint
from jicd.entropy import symbols
from jicd.entropy.codebooks import Codebook, nearest_tables
from jicd.entropy.symbols import Indices, Integers, SymbolReader, SymbolWriter
from jicd.entropy.trellis_streams import TrellisReader, TrellisWriter

_LARGEST = 2**30


class TileWriter:
    """Takes the side symbols, and then `count` values in passes, through `indices`."""

    def __init__(self, count: int, codebook: Codebook, discounted: int = 0):
        self._side, self.indices = SymbolWriter(), TrellisWriter(count, codebook, discounted)

    def write_side(self, z: NDArray[Any], log_scales: NDArray[Any]) -> Integers:
        """Round and code `z`. Returns its symbols as a flat list."""
        z_hat = np.nan_to_num(np.rint(z.ravel())).clip(-_LARGEST, _LARGEST).astype(np.int32)
        self._side.write(z_hat, _tables(log_scales))
        return z_hat

    def to_bytes(self) -> bytes:
        side = self._side.to_bytes()
        return varint(len(side)) + side + self.indices.to_bytes()


class TileReader:
    """Undoes `TileWriter`."""

    def __init__(self, stream: bytes, codebook: Codebook):
        parts = Reader(stream, "the stream of a tile")
        self._side = SymbolReader(parts.take(parts.varint()))
        self.indices = TrellisReader(parts.take(parts.remaining), codebook)

    def read_side(self, log_scales: NDArray[Any]) -> Integers:
        return self._side.read(_tables(log_scales))


def _tables(log_scales: NDArray[Any]) -> Indices:
    scale = symbols.LOWEST_LOG_SCALE, symbols.TABLES_PER_OCTAVE, symbols.TABLES
    return nearest_tables(log_scales, *scale)
