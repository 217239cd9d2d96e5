"""Trellis-coded quantisation (Marcellin and Fischer 1990), which the `noisy` layer uses.

Values become whole numbers of steps, called *points*. A small machine runs along them. In an even
state only even points are allowed, and in an odd state only odd ones and zero. So a point costs the
bits of a step twice as coarse, and a search over the machine's paths still finds a near one. On
Gaussian noise, that needs about an eighth fewer bits than rounding does.
"""

import functools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from jicd.models.entropy import Prediction

STATES = 32
NEXT_STATE = np.array(
    [[(s >> 1) ^ (s & 1) * 0b10010 ^ parity * 0b100 for parity in (0, 1)] for s in range(STATES)]
)
"""For each state, and each parity of a point's *rank*, ⌈|point| / 2⌉: Ungerboeck's code 45, 10."""

TABLES = 89
TABLES_PER_OCTAVE = 8
LOWEST_LOG_SCALE = -2.5
RANKS = 1024
"""The last stands for itself and all above it."""
FREQUENCY_BITS = 24

ERROR_PER_BIT = 0.27
"""The squared error, in steps, that one bit is worth."""
_WATER_LEVEL = 0.2
"""A variance below this is not worth any bits, and a larger one loses this much in coding."""
_ODD_ZERO = 0.3
"""Zero's weight among the odd points, which leave it little room."""


def table_masses() -> NDArray[np.float64]:
    """(table, parity of the state, rank): probabilities of either sign, in parts of 2²⁴.

    As with the Gaussian tables, no value is near enough to a rounding boundary for the last bits
    of `exp` to matter.
    """
    scales = 2.0 ** (LOWEST_LOG_SCALE + np.arange(TABLES) / TABLES_PER_OCTAVE)
    points = np.maximum(2 * np.arange(RANKS) - np.arange(2)[:, None], 0)
    masses = 2 * np.exp(-0.5 * np.square(points / scales[:, None, None]))
    masses[..., 0] = 1, _ODD_ZERO
    return np.asarray(masses / masses.sum(axis=2, keepdims=True) * 2**FREQUENCY_BITS)


@functools.cache
def frequencies() -> NDArray[np.int64]:
    return np.rint(table_masses()).astype(np.int64) + 1


@functools.cache
def _bits() -> NDArray[np.float64]:
    counts = frequencies()
    return np.asarray(np.log2(counts.sum(axis=2, keepdims=True) / counts) + (np.arange(RANKS) > 0))


def tables_of(prediction: Prediction) -> NDArray[np.uint8]:
    index = (
        prediction.listed(prediction.log_scale).detach() - LOWEST_LOG_SCALE
    ) * TABLES_PER_OCTAVE
    return index.nan_to_num_().round_().clamp_(0, TABLES - 1).to(torch.uint8).cpu().numpy()


def quantise(
    offset: Tensor, prediction: Prediction, cheap: int = 0
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """The points of one pass, as `Prediction.listed` orders them, and the bits of each.

    The last `cheap` of them get their bits for next to nothing, and so take more.
    """
    from jicd.models.viterbi import cheapest_path  # Numba takes a moment to import.

    values = prediction.listed(offset).detach().float().nan_to_num().clamp(-(2**30), 2**30)
    prices = np.full(len(values), ERROR_PER_BIT)
    prices[::-1][:cheap] /= 16
    return cheapest_path(values.cpu().numpy(), tables_of(prediction), _bits(), NEXT_STATE, prices)


class TrellisRounding:
    """The `Source` that quantises a latent along the trellis, and counts the bits of a file.

    Those bits would teach a model to predict too small a scale, since the search obliges it with
    zeros. So their gradient is that of an ideal coder's cost under reverse water-filling, which
    is the likelihood of the unquantised value.
    """

    def __init__(self, latent: Tensor):
        self.latent = latent
        self._groups: dict[int, Tensor] = {}

    def __call__(self, prediction: Prediction) -> Tensor:
        offset = prediction.offset(self.latent).float()
        points = bits = torch.zeros_like(offset)
        if not offset.is_meta:
            points, bits = (prediction.placed(part) for part in quantise(offset, prediction))
        variance = _WATER_LEVEL + torch.exp2(2 * prediction.log_scale.float().clamp(max=12))
        ideal = (variance.log() + offset.square() / variance) / (2 * math.log(2))
        counted = prediction.mask * (bits + (ideal - ideal.detach()))
        start = prediction.channels.start
        self._groups[start] = self._groups.get(start, 0) + counted
        return points

    def likelihoods(self) -> Tensor:
        return torch.exp2(-torch.cat(list(self._groups.values()), dim=1))
