"""Trellis-coded quantisation (Marcellin and Fischer 1990).

A value is quantised to an index, a whole number of spacings. A state machine runs along the values
and allows only even indices in an even state, and only odd ones and zero in an odd state. So an
index costs the rate of a quantiser twice as coarse, while a Viterbi search over the paths still
finds one near the value. On Gaussian noise, that needs about an eighth fewer bits than rounding.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from jicd.entropy.codebooks import Codebook
from jicd.entropy.prediction import Prediction

STATES = 32
NEXT_STATE = np.array(
    [[(s >> 1) ^ (s & 1) * 0b10010 ^ parity * 0b100 for parity in (0, 1)] for s in range(STATES)]
)
"""For each state, and each parity of an index's rank: Ungerboeck's code 45, 10."""


def quantise(
    offset: Tensor, prediction: Prediction, codebook: Codebook, discounted: int = 0
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """The indices of one pass, as `Prediction.gather` orders them, and the bits of each.

    The last `discounted` of them get a much smaller Lagrange multiplier, and so take more bits.
    """
    from jicd.entropy.viterbi import cheapest_path  # Numba takes a moment to import.

    spacings = prediction.gather(offset).detach().float().nan_to_num() / codebook.spacing
    values = spacings.clamp(-(2**30), 2**30).cpu().numpy()
    lambdas = np.full(len(values), codebook.error_per_bit)
    lambdas[::-1][:discounted] /= 16
    return cheapest_path(values, codebook.tables(prediction), codebook.bits, NEXT_STATE, lambdas)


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
            found = quantise(offset, prediction, self.codebook)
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
