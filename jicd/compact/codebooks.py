"""The quantiser and the probability tables of each layer of `compact`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jicd.entropy.codebooks import MIN_SCALE, Codebook, Reals

if TYPE_CHECKING:  # A decoder reads the tables without PyTorch.
    from torch import Tensor


class _Picture(Codebook):
    """Student's t with nine degrees of freedom, since a picture's local scale is uncertain.

    The base layer learns its steps and scales with plain rounding, and this carries them over to
    the trellis. The constants were chosen on the training and validation pictures.
    """

    spacing, error_per_bit, odd_zero = 23 / 32, 0.08, 0.55
    lowest_log_scale, tables_per_octave = -6, 6

    def weights(self, offsets: Reals, log_scales: Reals) -> Reals:
        return np.asarray((1 + np.square(offsets / (MIN_SCALE + 2.0**log_scales)) / 9) ** -5)

    def smooth_bits(self, offset: "Tensor", log_scale: "Tensor") -> "Tensor":
        import torch

        from jicd.entropy.prediction import gaussian_likelihood

        return -gaussian_likelihood(offset + torch.rand_like(offset) - 0.5, log_scale).log2()


class _Noise(Codebook):
    """Gaussians, whose scale is that of the noise after reverse water-filling."""

    spacing, error_per_bit, odd_zero = 1, 0.27, 0.3
    lowest_log_scale, tables_per_octave = -2.5, 8
    water_level = 0.2
    """A variance below this is not worth any bits, and a larger one loses this much in coding."""

    def weights(self, offsets: Reals, log_scales: Reals) -> Reals:
        return np.exp(-0.5 * np.square(offsets / 2.0**log_scales))

    def smooth_bits(self, offset: "Tensor", log_scale: "Tensor") -> "Tensor":
        variance = self.water_level + (2 * log_scale.clamp(max=12)).exp2()
        return (variance.log() + offset.square() / variance) / (2 * math.log(2))


PICTURE, NOISE = _Picture(), _Noise()
