"""Trellis-coded quantisation (Marcellin and Fischer 1990).

Values become whole numbers of a spacing, called *points*. A small machine runs along them. In an
even state only even points are allowed, and in an odd state only odd ones and zero. So a point
costs the bits of a spacing twice as coarse, and a search over the machine's paths still finds a
near one. On Gaussian noise, that needs about an eighth fewer bits than rounding does.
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
"""For each state, and each parity of a point's rank: Ungerboeck's code 45, 10."""


def quantise(
    offset: Tensor, prediction: Prediction, codebook: Codebook, cheap: int = 0
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """The points of one pass, as `Prediction.listed` orders them, and the bits of each.

    The last `cheap` of them get their bits for next to nothing, and so take more.
    """
    from jicd.entropy.viterbi import cheapest_path  # Numba takes a moment to import.

    spacings = prediction.listed(offset).detach().float().nan_to_num() / codebook.spacing
    values = spacings.clamp(-(2**30), 2**30).cpu().numpy()
    prices = np.full(len(values), codebook.error_per_bit)
    prices[::-1][:cheap] /= 16
    return cheapest_path(values, codebook.tables(prediction), codebook.bits, NEXT_STATE, prices)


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
        points = bits = torch.zeros_like(offset)
        if not offset.is_meta:
            found = quantise(offset, prediction, self.codebook)
            points, bits = (prediction.placed(part) for part in found)
        if offset.requires_grad or prediction.log_scale.requires_grad:
            smooth = self.codebook.smooth_bits(offset, prediction.log_scale.float())
            bits = bits + (smooth - smooth.detach())
        start = prediction.channels.start
        self._groups[start] = self._groups.get(start, 0) + prediction.mask * bits
        symbols = self.codebook.spacing * points
        return symbols + (offset - offset.detach()) if self.latent.requires_grad else symbols

    def likelihoods(self) -> Tensor:
        return torch.exp2(-torch.cat(list(self._groups.values()), dim=1))
