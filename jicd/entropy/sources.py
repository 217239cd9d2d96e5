"""Running a PyTorch entropy model against the stream of a tile."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from torch import Tensor

from jicd.entropy.codebooks import Codebook
from jicd.entropy.prediction import Prediction, SymbolSource
from jicd.entropy.streams import TileReader, TileWriter

T = TypeVar("T")
EntropyModel = Callable[[SymbolSource, SymbolSource], T]
"""Runs a layer's entropy model, given the sources of z and of y."""


class _AllWritten(Exception):
    """No index is left to write."""


def write_tile(
    model: EntropyModel[object],
    z: Tensor,
    y: Tensor,
    codebook: Codebook,
    discounted: int = 0,
    results: list[Any] | None = None,
) -> bytes:
    """`model` is stopped after the last index, unless `results` is there to take what it gives."""
    writer = TileWriter(y.numel(), codebook, discounted)

    def write_z(prediction: Prediction) -> Tensor:
        lists = map(prediction.listed, (prediction.offset(z), prediction.log_scale))
        return prediction.scatter(writer.write_side(*lists))

    def write_y(prediction: Prediction) -> Tensor:
        lists = map(prediction.listed, (prediction.offset(y), prediction.log_scale))
        indices = writer.indices.write(*lists)
        if not writer.indices.unwritten and results is None:
            raise _AllWritten
        return codebook.spacing * prediction.scatter(indices)

    with suppress(_AllWritten):
        result = model(write_z, write_y)
        if results is not None:
            results.append(result)
    return writer.to_bytes()


def read_tile(model: EntropyModel[T], stream: bytes, codebook: Codebook) -> T:
    """What `model` returns, given the stream that `write_tile` made with it."""
    reader = TileReader(stream, codebook)

    def read_z(prediction: Prediction) -> Tensor:
        return prediction.scatter(reader.read_side(prediction.listed(prediction.log_scale)))

    def read_y(prediction: Prediction) -> Tensor:
        indices = reader.indices.read(prediction.listed(prediction.log_scale))
        return codebook.spacing * prediction.scatter(indices)

    decoded = model(read_z, read_y)
    reader.indices.check_used_up()
    return decoded
