"""Trellis-coded quantisation in training. `jicd.entropy.viterbi` describes it."""

import torch
from torch import Tensor

from jicd.entropy.codebooks import Codebook
from jicd.entropy.prediction import Prediction


class TrellisRounding:
    """The `SymbolSource` that quantises a latent along the trellis, and counts the bits of a file.

    The gradient of the bits is that of `Codebook.smooth_bits`. A latent that is learned gets its
    gradient straight through the quantiser; for any other, the symbols are constants.
    """

    def __init__(self, latent: Tensor, codebook: Codebook):
        self.latent, self.codebook = latent, codebook
        self._groups: dict[int, Tensor] = {}

    def __call__(self, prediction: Prediction) -> Tensor:
        offset = prediction.offset(self.latent).float()
        indices = bits = torch.zeros_like(offset)
        if not offset.is_meta:
            from jicd.entropy.viterbi import quantise  # Numba takes a moment to import.

            tables = self.codebook.tables(prediction.listed(prediction.log_scale))
            found = quantise(prediction.listed(offset), tables, self.codebook)
            indices, bits = (prediction.scatter(part) for part in found)
        if offset.requires_grad or prediction.log_scale.requires_grad:
            smooth = self.codebook.smooth_bits(offset, prediction.log_scale.float())
            bits = bits + (smooth - smooth.detach())
        start = prediction.channels.start
        self._groups[start] = self._groups.get(start, 0) + prediction.mask * bits
        symbols = self.codebook.spacing * indices
        return symbols + (offset - offset.detach()) if self.latent.requires_grad else symbols

    def likelihoods(self) -> Tensor:
        return torch.exp2(-torch.cat(list(self._groups.values()), dim=1))
