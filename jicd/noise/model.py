"""What a noise model is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.core.pixels import Pixels, as_planes, from_planes, peak_of, split_alpha, with_alpha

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

    def pair(self, clean: Signal, rng: np.random.Generator) -> tuple[Signal, Signal]:
        """What `apply` gives, and the target that a denoiser should learn to make of it."""
        return self.apply(clean, rng), clean

    @property
    def sigma(self) -> float | None:
        """The σ of white Gaussian noise on the 0–255 scale; None if the noise has no single one."""
        return None


@dataclass(frozen=True)
class Ranged(Noise):
    """Noise with a σ on the 0–255 scale, which is drawn for each picture from a range."""

    low: float
    high: float

    def deviation(self, rng: np.random.Generator) -> float:
        """A drawn σ, for samples in 0–1."""
        return rng.uniform(self.low, self.high) / 255
