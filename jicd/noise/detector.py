"""The noise of scientific detectors: few photons, and the faults of a read-out."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from jicd.noise.model import Noise, Ranged, Signal
from jicd.noise.signals import log_uniform, unit_power


@dataclass(frozen=True)
class Photons(Noise):
    """Few photons on an offset, with read noise, as in a microscope or a telescope.

    The offset is a drawn share of the darkest sample. The strength is the σ of the shot noise a
    quarter of white above it, on the 0–255 scale. Half of the detectors multiply their electrons,
    which makes the noise more skewed.
    """

    low: float = 4.0
    high: float = 50.0

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        gain = 4 * (log_uniform(rng, self.low, self.high) / 255) ** 2
        light = clean - rng.random() * clean.min()
        if rng.random() < 0.5:
            noise = gain * rng.poisson(light / gain) - light
        else:  # An EMCCD gives each photon an exponential gain, which doubles the variance.
            noise = rng.gamma(rng.poisson(2 * light / gain), gain / 2) - light
        noise += np.sqrt(gain) * log_uniform(rng, 0.01, 0.25) * rng.standard_normal(clean.shape)
        if rng.random() < 0.2:  # Neighbouring pixels share some of their charge.
            noise = ndimage.gaussian_filter(noise, (*rng.uniform(0, 0.6, 2), 0))
        return clean + noise


@dataclass(frozen=True)
class Streaks(Ranged):
    """Noise that is correlated along rows only, or columns only, as a slow amplifier leaves it."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        axis, memory = int(rng.integers(2)), rng.uniform(0.2, 0.85)
        white = rng.standard_normal(clean.shape)
        if rng.random() < 0.5:
            field = signal.lfilter([1], [1, -memory], white, axis)
        else:
            field = ndimage.gaussian_filter1d(white, 0.2 + 1.5 * memory, axis)
        field = unit_power(field) + rng.uniform(0, 0.5) * rng.standard_normal(clean.shape)
        return clean + self.deviation(rng) * _shot_weight(clean, rng) * unit_power(field)


@dataclass(frozen=True)
class Stripes(Ranged):
    """White noise of σ, and an offset of up to 0.7σ for each row, each column, or both."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        height, width, channels = clean.shape
        planes = channels if rng.random() < 0.5 else 1
        rows, columns = (height, 1, planes), (1, width, planes)
        field = _shot_weight(clean, rng) * rng.standard_normal(clean.shape)
        for shape in ([rows], [columns], [rows, columns])[rng.integers(3)]:
            field += rng.uniform(0.1, 0.7) * rng.standard_normal(shape)
        return clean + self.deviation(rng) * field


@dataclass(frozen=True)
class HotPixels(Ranged):
    """White noise of σ. Up to one sample in 300 is too bright, and a tenth as many are dead."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        field = _shot_weight(clean, rng) * rng.standard_normal(clean.shape)
        noisy = clean + self.deviation(rng) * field
        share, luck = log_uniform(rng, 1e-4, 3e-3), rng.random(clean.shape)
        hot = luck < share
        noisy[hot] += rng.uniform(0.15, 1, hot.sum())
        noisy[luck > 1 - share / 10] = 0
        return noisy


def _shot_weight(clean: Signal, rng: np.random.Generator) -> Signal:
    """Deviations of unit mean square, of which a drawn share grows with the light."""
    shot = rng.random()
    return np.sqrt(1 - shot + shot * (clean + 0.01) / (clean.mean() + 0.01))
