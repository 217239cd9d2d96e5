"""The stream of one tile of a layer: rounded side symbols, then trellis points."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import torch
from torch import Tensor

from jicd.core.container import Reader, varint
from jicd.entropy.codebooks import Codebook
from jicd.entropy.prediction import Prediction, SymbolSource
from jicd.entropy.symbols import (
    LOWEST_LOG_SCALE,
    TABLES,
    TABLES_PER_OCTAVE,
    Indices,
    SymbolReader,
    SymbolWriter,
)
from jicd.entropy.trellis_streams import TrellisReading, TrellisWriting

_LARGEST = 2**30

T = TypeVar("T")


def write_tile(
    latent: Callable[[SymbolSource, SymbolSource], object],
    z: Tensor,
    y: Tensor,
    codebook: Codebook,
    cheap: int = 0,
) -> bytes:
    """`latent` runs a layer's entropy model, on sources of its side symbols and of its points.

    It is stopped at the last point, since what it works out from there serves only a decoder.
    """
    side, points = _Writing(z), TrellisWriting(y, codebook, cheap)

    def until_written(prediction: Prediction) -> Tensor:
        symbols = points(prediction)
        if not points.unwritten:
            raise _AllWritten
        return symbols

    with suppress(_AllWritten):
        latent(side, until_written)
    first = side.writer.to_bytes()
    return varint(len(first)) + first + points.to_bytes()


def read_tile(
    latent: Callable[[SymbolSource, SymbolSource], T], stream: bytes, codebook: Codebook
) -> T:
    """What `latent` gives, from the stream that `write_tile` made with it."""
    parts = Reader(stream, "the stream of a tile")
    side = _Reading(parts.take(parts.varint()))
    points = TrellisReading(parts.take(parts.remaining), codebook)
    decoded = latent(side, points)
    points.check_used_up()
    return decoded


def _tables(prediction: Prediction) -> Indices:
    index = (prediction.listed(prediction.log_scale) - LOWEST_LOG_SCALE) * TABLES_PER_OCTAVE
    return index.round_().clamp_(0, TABLES - 1).to(torch.uint8).cpu().numpy()


class _AllWritten(Exception):
    """No point is left to write."""


class _Writing:
    def __init__(self, latent: Tensor):
        self.writer, self.latent = SymbolWriter(), latent

    def __call__(self, prediction: Prediction) -> Tensor:
        symbols = prediction.offset(self.latent).round()
        symbols = symbols.nan_to_num_().clamp_(-_LARGEST, _LARGEST)
        self.writer.write(prediction.listed(symbols).int().cpu().numpy(), _tables(prediction))
        return symbols


class _Reading:
    def __init__(self, stream: bytes):
        self.reader = SymbolReader(stream)

    def __call__(self, prediction: Prediction) -> Tensor:
        return prediction.placed(self.reader.read(_tables(prediction)))
