"""The stream of one tile of a layer: rounded side symbols, then trellis-coded indices."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import torch
from torch import Tensor

from jicd.core.fields import Reader, varint
from jicd.entropy import symbols
from jicd.entropy.codebooks import Codebook
from jicd.entropy.prediction import Prediction, SymbolSource
from jicd.entropy.symbols import Indices, SymbolReader, SymbolWriter
from jicd.entropy.trellis_streams import TrellisReader, TrellisWriter

_LARGEST = 2**30

T = TypeVar("T")
EntropyModel = Callable[[SymbolSource, SymbolSource], T]
"""Runs a layer's entropy model, given the sources of z and of y."""


class _AllWritten(Exception):
    """No index is left to write."""


def write_tile(
    model: EntropyModel[object], z: Tensor, y: Tensor, codebook: Codebook, discounted: int = 0
) -> bytes:
    """`model` is stopped after the last index, since only a decoder needs what it computes then."""
    side, main = SymbolWriter(), TrellisWriter(y, codebook, discounted)

    def write_z(prediction: Prediction) -> Tensor:
        z_hat = prediction.offset(z).round().nan_to_num_().clamp_(-_LARGEST, _LARGEST)
        side.write(prediction.gather(z_hat).int().cpu().numpy(), _tables(prediction))
        return z_hat

    def write_y(prediction: Prediction) -> Tensor:
        y_hat = main(prediction)
        if not main.unwritten:
            raise _AllWritten
        return y_hat

    with suppress(_AllWritten):
        model(write_z, write_y)
    first = side.to_bytes()
    return varint(len(first)) + first + main.to_bytes()


def read_tile(model: EntropyModel[T], stream: bytes, codebook: Codebook) -> T:
    """What `model` returns, given the stream that `write_tile` made with it."""
    parts = Reader(stream, "the stream of a tile")
    side = SymbolReader(parts.take(parts.varint()))
    main = TrellisReader(parts.take(parts.remaining), codebook)
    decoded = model(lambda prediction: prediction.scatter(side.read(_tables(prediction))), main)
    main.check_used_up()
    return decoded


def _tables(prediction: Prediction) -> Indices:
    octaves = prediction.gather(prediction.log_scale) - symbols.LOWEST_LOG_SCALE
    table = (octaves * symbols.TABLES_PER_OCTAVE).round_().clamp_(0, symbols.TABLES - 1)
    return table.to(torch.uint8).cpu().numpy()
