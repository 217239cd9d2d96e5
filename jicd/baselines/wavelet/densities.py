"""Zero-mean densities for a subband, and what a mid-tread quantiser Q makes of each.

Every function of the step takes an array of steps, and returns a value for each.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from jicd.baselines.wavelet.transform import Array

_GROUPS = np.unique(np.rint(np.geomspace(1, 2**26, 120)))
"""The first index of each group of bins. The density is taken as flat across a group."""
_NEAR = np.arange(1.0, 17.0)
"""The indices whose bins are summed one by one."""


class Density(ABC):
    @abstractmethod
    def beyond(self, threshold: Array) -> Array:
        """P(|y| > threshold)."""

    def entropy(self, steps: Array) -> Array:
        """Of Q(y), in bits (Carlavan 2013, thesis, eq. 4.25 and 4.26)."""
        beyond = self.beyond(np.outer(steps, _GROUPS - 0.5))
        masses = -np.diff(beyond, prepend=1).clip(max=0)
        bins = np.concatenate([[1], 2 * np.diff(_GROUPS)])
        return np.asarray((special.entr(masses).sum(axis=1) + masses @ np.log(bins)) / math.log(2))


@dataclass(frozen=True)
class GeneralisedGaussian(Density):
    """A density in proportion to exp(−|y/scale|^shape) (eq. 4.1)."""

    variance: float
    shape: float

    @classmethod
    def fit(cls, values: Array) -> "GeneralisedGaussian":
        """From the kurtosis (eq. 4.30 and 4.31), which is kept over the formula's pole at 1.41."""
        squares = values**2
        variance = float(squares.mean())
        kurtosis = max(float(np.mean(squares**2)) / variance**2, 1.8)
        return cls(variance, 1.447 / (math.log(kurtosis) - 0.345))

    @property
    def scale(self) -> float:
        return math.sqrt(self.variance * math.gamma(1 / self.shape) / math.gamma(3 / self.shape))

    def beyond(self, threshold: Array) -> Array:
        return np.asarray(special.gammaincc(1 / self.shape, (threshold / self.scale) ** self.shape))

    def coding_error(self, steps: Array) -> Array:
        """E(y − Q(y))², bin by bin near zero. Further out, the density is flat across a bin."""
        edges, centres = np.outer(steps, _NEAR - 0.5), np.outer(steps, _NEAR - 1)
        mass, first, second = (np.diff(self._moment(n, edges), prepend=0) for n in range(3))
        near = (second - 2 * centres * first + centres**2 * mass).sum(axis=1)
        return np.asarray(near + self.beyond(edges[:, -1]) * steps**2 / 12)

    def _moment(self, order: int, edge: Array) -> Array:
        """The integral of |y|^order times the density, over |y| < edge."""
        a = (order + 1) / self.shape
        whole = self.scale**order * math.gamma(a) / math.gamma(1 / self.shape)
        return np.asarray(whole * special.gammainc(a, (edge / self.scale) ** self.shape))


@dataclass(frozen=True)
class GaussianMixture(Density):
    """Gaussians of several variances. Unlike a generalised Gaussian, it fits a band whose centre is
    noise and whose tails are edges."""

    weights: Array
    variances: Array
    """Rising."""

    @classmethod
    def fit(cls, values: Array) -> "GaussianMixture":
        """The likeliest weights on a grid of variances, given a histogram of the magnitudes.

        They come from reweighted least squares, with two heavy rows for the mass and the variance.
        """
        magnitudes, variance = np.sort(np.abs(values), axis=None), float(np.mean(values**2))
        deviation, largest = math.sqrt(variance), magnitudes[-1]
        lowest = math.log2(max(magnitudes[len(magnitudes) // 8] / deviation, 2**-12))
        powers = np.arange(min(math.floor(4 * lowest), 0), 4 * math.log2(largest / deviation) + 1)
        scales = deviation * 2 ** (powers / 4)
        edges = np.concatenate([[0], np.geomspace(scales[0], 1.01 * largest, 48), [np.inf]])
        counts = np.diff(np.searchsorted(magnitudes, edges))
        expected = values.size * np.diff(special.erf(np.outer(edges, 0.5**0.5 / scales)), axis=0)

        system = np.vstack([expected, np.ones(len(scales)), scales**2 / variance])
        goal, fitted = np.append(counts, [1, 1]), counts + 1.0
        for _ in range(4):
            emphasis = np.append(1 / np.sqrt(fitted + 0.1), [1e4, 1e4])
            weights, _ = optimize.nnls(system * emphasis[:, None], goal * emphasis, maxiter=10_000)
            fitted = (fitted + expected @ weights) / 2
        used = weights > 0
        return cls(weights[used] / weights.sum(), scales[used] ** 2)

    def beyond(self, threshold: Array) -> Array:
        tails = special.erfc(threshold[..., None] / np.sqrt(2 * self.variances))
        return np.asarray(tails @ self.weights)

    def quantised_moments(self, steps: Array, noise: float) -> tuple[Array, Array]:
        """E[x·Q(y)] and E[Q(y)²], where y is x plus Gaussian noise of the variance `noise`.

        Within one Gaussian of variance V, of which v is signal, E[x | y] = y·v/V; and by Stein's
        lemma E[y·Q(y)] = V·E[Q′(y)]. Q′ is a spike of one step at each edge between bins.
        """
        ratios = steps[:, None] / np.sqrt(self.variances)
        edges = ratios[..., None] * (_NEAR - 0.5)
        slope = ratios * math.sqrt(2 / math.pi) * np.exp(-(edges**2) / 2).sum(axis=2)
        power = ratios**2 * (special.erfc(edges / math.sqrt(2)) @ (2 * _NEAR - 1))
        fine = ratios < 0.75  # Where the sums need more terms, they equal these limits to 10⁻¹⁴.
        slope, power = np.where(fine, 1, slope), np.where(fine, 1 + ratios**2 / 12, power)
        cross = slope @ (self.weights * self.signals(noise))
        return cross, power @ (self.weights * self.variances)

    def signals(self, noise: float) -> Array:
        """Each Gaussian's variance less its noise, which is `noise` on average.

        One that is narrower than the noise, as where samples saturate, is all noise. The others
        then hold more than the average.
        """
        ceilings = np.append(0, self.variances)
        averages = np.minimum.outer(ceilings, self.variances) @ self.weights
        return np.maximum(self.variances - np.interp(noise, averages, ceilings), 0)
