"""The points that a trellis may choose in each layer of `compact`, and what each costs.

A point's *rank* is ⌈|point| / 2⌉. A network's log scale picks one of `TABLES` tables, which gives
the odds of each rank in an even state of the trellis, and in an odd one.
"""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from jicd.models.entropy import MIN_SCALE, Prediction, gaussian_likelihood

TABLES = 89
RANKS = 1024
"""The last stands for itself and all above it."""
FREQUENCY_BITS = 24

Reals = NDArray[np.float64]


class Codebook(ABC):
    spacing: float
    """From one point to the next, in the layer's steps."""
    error_per_bit: float
    """The squared error, in spacings, that one bit is worth."""
    odd_zero: float
    """Zero's weight among the odd points, which leave it little room. Among even ones it is 1."""
    lowest_log_scale: float
    tables_per_octave: int

    @abstractmethod
    def weights(self, offsets: Reals, log_scales: Reals) -> Reals:
        """The density of `offsets`, in steps, over that of zero."""

    @abstractmethod
    def smooth_bits(self, offset: Tensor, log_scale: Tensor) -> Tensor:
        """A cost of unquantised values, whose gradient stands for that of the true bits.

        The true bits would teach too small a scale, since the search obliges it with zeros.
        """

    def masses(self) -> Reals:
        """(table, parity of the state, rank): probabilities of either sign, in parts of 2²⁴.

        As with the Gaussian tables, no value is near enough to a rounding boundary for the last
        bits of a power to matter.
        """
        log_scales = self.lowest_log_scale + np.arange(TABLES) / self.tables_per_octave
        points = np.maximum(2 * np.arange(RANKS) - np.arange(2)[:, None], 0)
        masses = 2 * self.weights(self.spacing * points, log_scales[:, None, None])
        masses[..., 0] = 1, self.odd_zero
        return np.asarray(masses / masses.sum(axis=2, keepdims=True) * 2**FREQUENCY_BITS)

    @functools.cached_property
    def frequencies(self) -> NDArray[np.int64]:
        return np.rint(self.masses()).astype(np.int64) + 1

    @functools.cached_property
    def bits(self) -> Reals:
        """Of a point of each rank, with its sign."""
        totals = self.frequencies.sum(axis=2, keepdims=True)
        return np.asarray(np.log2(totals / self.frequencies) + (np.arange(RANKS) > 0))

    def tables(self, prediction: Prediction) -> NDArray[np.uint8]:
        """The table of each value of a pass, as `Prediction.listed` orders them."""
        log_scale = prediction.listed(prediction.log_scale).detach()
        index = (log_scale - self.lowest_log_scale) * self.tables_per_octave
        return index.nan_to_num_().round_().clamp_(0, TABLES - 1).to(torch.uint8).cpu().numpy()


class _Picture(Codebook):
    """Student's t with nine degrees of freedom, since a picture's local scale is uncertain.

    The base layer learns its steps and scales with plain rounding, and this carries them over to
    the trellis. The constants were chosen on the training and validation pictures.
    """

    spacing, error_per_bit, odd_zero = 23 / 32, 0.08, 0.55
    lowest_log_scale, tables_per_octave = -6, 6

    def weights(self, offsets: Reals, log_scales: Reals) -> Reals:
        return np.asarray((1 + np.square(offsets / (MIN_SCALE + 2.0**log_scales)) / 9) ** -5)

    def smooth_bits(self, offset: Tensor, log_scale: Tensor) -> Tensor:
        return -gaussian_likelihood(offset + torch.rand_like(offset) - 0.5, log_scale).log2()


class _Noise(Codebook):
    """Gaussians, whose scale is what reverse water-filling leaves of the noise's."""

    spacing, error_per_bit, odd_zero = 1, 0.27, 0.3
    lowest_log_scale, tables_per_octave = -2.5, 8
    water_level = 0.2
    """A variance below this is not worth any bits, and a larger one loses this much in coding."""

    def weights(self, offsets: Reals, log_scales: Reals) -> Reals:
        return np.exp(-0.5 * np.square(offsets / 2.0**log_scales))

    def smooth_bits(self, offset: Tensor, log_scale: Tensor) -> Tensor:
        variance = self.water_level + torch.exp2(2 * log_scale.clamp(max=12))
        return (variance.log() + offset.square() / variance) / (2 * math.log(2))


PICTURE, NOISE = _Picture(), _Noise()
