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

    def __init__(self, latent: Tensor, codebook: Codebook, discounted: Tensor | None = None):
        """`discounted` is (N,): the share of each latent, at its end, that takes extra bits."""
        self.latent, self.codebook, self._discounted = latent, codebook, None
        if discounted is not None:
            places = torch.linspace(1, 1e-9, latent[0].numel(), device=latent.device)
            self._discounted = (places <= discounted[:, None]).view(latent.shape)
        self._groups: dict[int, Tensor] = {}

    def __call__(self, prediction: Prediction) -> Tensor:
        offset = prediction.offset(self.latent).float()
        indices = bits = torch.zeros_like(offset)
        if not offset.is_meta:
            from jicd.entropy.viterbi import quantise  # Numba takes a moment to import.

            tables = self.codebook.tables(prediction.listed(prediction.log_scale))
            marks = self._discounted
            cheap = 0 if marks is None else prediction.listed(marks[:, prediction.channels]) > 0
            found = quantise(prediction.listed(offset), tables, self.codebook, cheap)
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
