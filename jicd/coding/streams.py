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
from jicd.models.entropy import Prediction, quantise

_LARGEST = 2**30


def _selected(values: Tensor, prediction: Prediction) -> Tensor:
    """The values that a pass codes: place by place in raster order, with all channels of each."""
    return values[0].permute(1, 2, 0)[prediction.mask[0, 0] > 0].flatten()


def _tables(prediction: Prediction) -> Indices:
    index = (_selected(prediction.log_scale, prediction) - LOWEST_LOG_SCALE) * TABLES_PER_OCTAVE
    return index.round_().clamp_(0, TABLES - 1).to(torch.uint8).cpu().numpy()


class Writing:
    def __init__(self, writer: SymbolWriter, latent: Tensor, dead_zone: float = 0.0):
        self.writer, self.latent, self.dead_zone = writer, latent, dead_zone

    def __call__(self, prediction: Prediction) -> Tensor:
        symbols = quantise(prediction.offset(self.latent), self.dead_zone)
        symbols = symbols.nan_to_num_().clamp_(-_LARGEST, _LARGEST)
        self.writer.write(_selected(symbols, prediction).int().cpu().numpy(), _tables(prediction))
        return symbols


class Reading:
    def __init__(self, stream: bytes):
        self.reader = SymbolReader(stream)

    def __call__(self, prediction: Prediction) -> Tensor:
        _, channels, height, width = prediction.mean.shape
        symbols = prediction.mean.new_zeros(height, width, channels)
        read = torch.from_numpy(self.reader.read(_tables(prediction))).to(symbols)
        symbols[prediction.mask[0, 0] > 0] = read.view(-1, channels)
        return symbols[None].permute(0, 3, 1, 2)
