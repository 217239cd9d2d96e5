"""What speckle does to the logarithm of a stored picture, and how to undo that on average.

A sample is min(x·G, peak), where G is Gamma with mean 1 and variance 1/looks. Its logarithm has a
mean under ln x, by ln(looks) − ψ(looks) and by more where samples saturate. Yu et al. (2001) leave
that out, which darkens the picture.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from jicd.baselines.wavelet.transform import Array

FEWEST_LOOKS, MOST_LOOKS = 0.25, 2.0**20

_BRIGHTNESSES = 256
_QUANTILES = 256


@dataclass(frozen=True)
class LogSpeckle:
    """Its tables have an entry for each `brightness`, which is a value of x."""

    looks: float
    peak: int

    @functools.cached_property
    def brightness(self) -> Array:
        return np.geomspace(1, self.peak + 1, _BRIGHTNESSES) - 1

    @functools.cached_property
    def samples(self) -> Array:
        """Equally likely samples of each brightness."""
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        factors = special.gammaincinv(self.looks, shares) / self.looks
        return np.minimum(np.outer(self.brightness, factors), self.peak)

    def restore(self, logarithms: Array) -> Array:
        """The brightness whose samples have these mean values of ln(1 + sample)."""
        return np.interp(logarithms, np.log1p(self.samples).mean(axis=1), self.brightness)

    def average(self, table: Array, brightness: Array) -> float:
        """The mean of a table over a picture."""
        return float(np.interp(brightness, self.brightness, table).mean())

    def log_variance(self, logarithms: Array) -> float:
        """Of ln(1 + sample), in a picture with these local means of it."""
        return self.average(np.log1p(self.samples).var(axis=1), self.restore(logarithms))

    def squared_error(self, logarithms: Array) -> float:
        """The mean of (sample − x)², in the same picture."""
        errors = self.samples - self.brightness[:, None]
        return self.average((errors**2).mean(axis=1), self.restore(logarithms))

    def saturation(self, logarithms: Array) -> float:
        """The share of its samples that are at the peak."""
        return self.average((self.samples == self.peak).mean(axis=1), self.restore(logarithms))

    def credible(self, logarithms: Array, saturation: float) -> "LogSpeckle":
        """With more looks, if these would saturate far more samples than the picture shows.

        Its noise is then not all speckle, and to restore it as such would bleach its bright areas.
        """
        most = 1.25 * saturation + 0.002
        if self.saturation(logarithms) <= most:
            return self
        return fit(lambda model: model.saturation(logarithms), most, self.peak)

    def gain(self, logarithms: Array, mean: float) -> float:
        """The factor on the restored picture at which its samples would have this `mean`.

        It takes up the bias that the tables cannot know: from thresholds, coding and other noise.
        """
        means, restored = self.samples.mean(axis=1), _summary(self.restore(logarithms))
        return _solve(lambda gain: self.average(means, gain * restored) - mean, 0.25, 4)


def fit(statistic: Callable[[LogSpeckle], float], value: float, peak: int) -> LogSpeckle:
    """The speckle at which `statistic`, which falls as the looks grow, has this value."""
    looks = _solve(lambda n: value - statistic(LogSpeckle(n, peak)), FEWEST_LOOKS, MOST_LOOKS)
    return LogSpeckle(looks, peak)


def _summary(values: Array) -> Array:
    """The means of up to 1,024 groups of equal size, from the darkest to the brightest."""
    groups = np.array_split(np.sort(values, axis=None), min(values.size, 1024))
    return np.array([group.mean() for group in groups])


def _solve(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function crosses zero, or else the nearer end."""
    if rising(high) <= 0:
        return high
    if rising(low) >= 0:
        return low
    root = optimize.brentq(lambda x: rising(math.exp(x)), math.log(low), math.log(high), xtol=1e-4)
    return math.exp(root)
