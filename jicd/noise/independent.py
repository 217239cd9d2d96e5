"""Noise that is independent from one sample to the next."""

import functools
import io
import math
from dataclasses import dataclass
from importlib import resources

import numpy as np

from jicd.noise.model import Noise, Ranged, Signal
from jicd.noise.signals import linear_to_srgb, srgb_to_linear

SRGB_LEVELS = {
    1: (0.0068354, 0.05200081),
    2: (0.01572141, 0.07886314),
    3: (0.03615925, 0.11960187),
    4: (0.08316627, 0.18138522),
}
"""The read and shot deviations (r, s) of each level of `Srgb`."""


@dataclass(frozen=True)
class Clean(Noise):
    """No noise."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return clean

    @property
    def sigma(self) -> float:
        return 0.0


@dataclass(frozen=True)
class White(Ranged):
    """White Gaussian noise."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return clean + self.deviation(rng) * rng.standard_normal(clean.shape)

    @property
    def sigma(self) -> float | None:
        return self.low if self.low == self.high else None


@dataclass(frozen=True)
class PoissonGaussian(Noise):
    """Shot and read noise: a·Poisson(x/a) + √b·N(0, 1), of variance a·x + b for x in 0–1."""

    a: float
    b: float

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        shot = clean
        if self.a > 1e-15:  # Below that, the counts of photons would overflow.
            shot = self.a * rng.poisson(clean / self.a).astype(np.float64)
        return shot + math.sqrt(self.b) * rng.standard_normal(clean.shape)


@dataclass(frozen=True)
class Practical(Noise):
    """Poisson-Gaussian noise as smartphones make it (Ranjbar Alvar and Bajić 2022).

    Each of R, G and B draws its own parameters for each picture. Grey pictures take those of G.
    """

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        colours = (0, 1, 2) if clean.shape[2] == 3 else (1,)
        planes = [
            self.draw(colour, rng).apply(clean[..., index], rng)
            for index, colour in enumerate(colours)
        ]
        return np.stack(planes, axis=2)

    @staticmethod
    def draw(colour: int, rng: np.random.Generator) -> PoissonGaussian:
        """Draw `a`, and then `m` and `c` until b = m·a + c is positive."""
        a_table, m_table, c_table = _practical_percentiles()[colour]

        def sample(table: Signal, count: int) -> Signal:
            return np.interp(rng.uniform(0, 100, count), np.arange(101), table)

        a = float(sample(a_table, 1)[0])
        while True:  # The largest `a` accept few pairs, so draw them by the hundred.
            b = sample(m_table, 100) * a + sample(c_table, 100)
            if (b > 0).any():
                return PoissonGaussian(a, float(b[b > 0][0]))


@functools.cache
def _practical_percentiles() -> Signal:
    """Shaped (colour, parameter, percentile)."""
    text = (resources.files("jicd.noise") / "practical.csv").read_text(encoding="utf-8")
    return np.loadtxt(io.StringIO(text), delimiter=",")[:, 1:].T.reshape(3, 3, 101)


@dataclass(frozen=True)
class Speckle(Noise):
    """Multiplicative noise of a radar's intensity: Gamma, with mean 1 and variance 1/looks."""

    looks: float

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return clean * rng.gamma(self.looks, 1 / self.looks, clean.shape)


@dataclass(frozen=True)
class Srgb(Noise):
    """Gaussian noise of variance r² + s²x in linear light (Cheng, Xie and Chen, ECCV 2022)."""

    read: float
    shot: float

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        light = srgb_to_linear(clean)
        deviation = np.sqrt(self.read**2 + self.shot**2 * light)
        return linear_to_srgb(light + deviation * rng.standard_normal(clean.shape))
