"""The two `Source`s of real files: one rounds a latent and writes it, and one reads it back."""

import torch
from torch import Tensor

from jicd.coding.symbols import (
    LOWEST_LOG_SCALE,
    TABLES,
    TABLES_PER_OCTAVE,
    Indices,
    SymbolReader,
    SymbolWriter,
)
from jicd.models.entropy import Prediction

_LARGEST = 2**30


def _tables(prediction: Prediction) -> Indices:
    index = (prediction.listed(prediction.log_scale) - LOWEST_LOG_SCALE) * TABLES_PER_OCTAVE
    return index.round_().clamp_(0, TABLES - 1).to(torch.uint8).cpu().numpy()


class Writing:
    def __init__(self, writer: SymbolWriter, latent: Tensor):
        self.writer, self.latent = writer, latent

    def __call__(self, prediction: Prediction) -> Tensor:
        symbols = prediction.offset(self.latent).round()
        symbols = symbols.nan_to_num_().clamp_(-_LARGEST, _LARGEST)
        self.writer.write(prediction.listed(symbols).int().cpu().numpy(), _tables(prediction))
        return symbols


class Reading:
    def __init__(self, stream: bytes):
        self.reader = SymbolReader(stream)

    def __call__(self, prediction: Prediction) -> Tensor:
        return prediction.placed(self.reader.read(_tables(prediction)))
