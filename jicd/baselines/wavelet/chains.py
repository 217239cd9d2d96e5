"""The distortion models of Carlavan's three chains (thesis, 2013, §4.2), for one subband.

A noisy coefficient is y = x + z. Tikhonov denoising divides by 1 + λ (eq. 4.6), so each chain
decodes to gain·Q(y), where Q has a step δ:

    chain    order                             δ           gain
    ground   quantise by Δ, λ                  Δ           1/(1 + λ)
    board    λ, quantise by Δ                  Δ(1 + λ)    1/(1 + λ)
    hybrid   λ, quantise by Δ, μ               Δ(1 + λ)    1/((1 + λ)(1 + μ))

Below, `steps` always holds values of δ. On board, λ is Wiener's (eq. 4.66 and 4.91).
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jicd.baselines.wavelet.densities import GaussianMixture, GeneralisedGaussian
from jicd.baselines.wavelet.transform import Array

Chain = Literal["ground", "board", "hybrid"]


@dataclass(frozen=True)
class NoisySubband:
    """A noisy subband, centred."""

    values: Array
    noise: float
    """The variance of z."""

    @functools.cached_property
    def signal(self) -> float:
        """The variance of x (eq. 4.23), or 0 where that estimate is not positive."""
        return max(float(np.mean(self.values**2)) - self.noise, 0)

    @property
    def wiener(self) -> float:
        """1/(1 + λ) at λ = noise/signal."""
        return self.signal / (self.signal + self.noise)


@dataclass(frozen=True)
class DistortionModel(ABC):
    """One way to choose the parameters of a subband that holds some signal."""

    noisy: NoisySubband
    chain: Chain

    @abstractmethod
    def gain(self, steps: Array) -> Array:
        """The denoising that goes with each step."""

    def rate(self, steps: Array) -> Array:
        """In bits for each coefficient."""
        return GeneralisedGaussian.fit(self.noisy.values).entropy(steps)

    def distortion(self, steps: Array) -> Array:
        """E(x − gain·Q(y))², if the noise dithers the quantiser (eq. 4.16, 4.55 and 4.83)."""
        gain, noisy = self.gain(steps), self.noisy
        return (1 - gain) ** 2 * noisy.signal + gain**2 * (noisy.noise + steps**2 / 12)

    def cost(self, steps: Array) -> Array:
        """What the choice of step minimises."""
        return self.distortion(steps)


class Joint(DistortionModel):
    """The paper's. With the factor (1 + μ)² that eq. 4.93 lacks, hybrid is the same as ground."""

    def gain(self, steps: Array) -> Array:
        """Eq. 4.36; eq. 4.66; or eq. 4.91 with 4.92."""
        noisy = self.noisy
        if self.chain == "board":
            return np.full_like(steps, noisy.wiener)
        return noisy.signal / (noisy.signal + noisy.noise + steps**2 / 12)


class Disjoint(Joint):
    """The paper's comparison: the coder minimises its own error, and Wiener weights follow."""

    def gain(self, steps: Array) -> Array:
        if self.chain == "hybrid":
            return super().gain(steps)
        return np.full_like(steps, self.noisy.wiener)

    def cost(self, steps: Array) -> Array:
        seen = 1 if self.chain == "ground" else self.noisy.wiener
        return seen**2 * GeneralisedGaussian.fit(self.noisy.values).coding_error(steps)


class AllRate(DistortionModel):
    """Ours: the expectations are taken over the quantiser's true bins, so no dither is assumed."""

    @functools.cached_property
    def density(self) -> GaussianMixture:
        return GaussianMixture.fit(self.noisy.values)

    def rate(self, steps: Array) -> Array:
        return self.density.entropy(steps)

    def gain(self, steps: Array) -> Array:
        """The least-squares gain, within λ ≥ 0 and μ ≥ 0."""
        if self.chain == "board":
            return np.full_like(steps, self.noisy.wiener)
        cross, power = self.density.quantised_moments(steps, self.noisy.noise)
        best = np.divide(cross, power, out=np.zeros_like(cross), where=power > 0)
        return best.clip(0, 1 if self.chain == "ground" else self.noisy.wiener)

    def distortion(self, steps: Array) -> Array:
        cross, power = self.density.quantised_moments(steps, self.noisy.noise)
        gain = self.gain(steps)
        return self.noisy.signal - 2 * gain * cross + gain**2 * power


MODELS: dict[str, type[DistortionModel]] = {
    "joint": Joint,
    "disjoint": Disjoint,
    "all-rate": AllRate,
}
