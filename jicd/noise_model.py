"""What a noise model is. `noise.py` holds most of them, and reads the specs that name them."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from jicd.pixels import Pixels, as_planes, from_planes, peak_of, split_alpha, with_alpha

Signal = NDArray[np.float64]
"""Samples between 0 and 1, shaped (H, W, 1) or (H, W, 3)."""


class Noise(ABC):
    """A way in which a clean picture becomes a noisy one."""

    def __call__(self, pixels: Pixels, rng: np.random.Generator, peak: int | None = None) -> Pixels:
        """Add noise to all but alpha. `peak` is white: by default, the top of the range in use."""
        colour, alpha = split_alpha(as_planes(pixels))
        peak = peak or peak_of(colour)
        noisy = np.rint(self.apply(colour / peak, rng) * peak).clip(0, peak).astype(pixels.dtype)
        return from_planes(with_alpha(noisy, alpha), pixels.ndim)

    @abstractmethod
    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        """The noisy signal, before clipping and rounding."""

    @property
    def sigma(self) -> float | None:
        """The σ of white Gaussian noise on the 0–255 scale; None if the noise has no single one."""
        return None
