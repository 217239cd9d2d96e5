"""Three ways to remove a wavelet coder's artefacts (Carlavan 2013, thesis, §5.2).

Each chooses other coefficients than the decoder did, from what the payload says about them.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize

from jicd.baselines.satellite.variation import gradient, gradient_adjoint, shortened, synthesis_gain
from jicd.baselines.wavelet.base import Intervals, WaveletCodec
from jicd.baselines.wavelet.transform import Array
from jicd.core.codec import Degradation, Restorer
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

_MAX_STEPS = 100_000
_PRIMAL_STEP = 0.1
"""The primal step, as a share of the usual width of an interval."""
_SCALE_RANGE = 1e-6
"""A Laplace scale of this share of the intervals counts as none."""


class CodingNoiseRemover(Restorer):
    name: ClassVar[str]

    def restore(self, colour: Pixels, degradation: Degradation) -> Pixels:
        codec, coded = degradation.source or (None, None)
        if not isinstance(codec, WaveletCodec) or coded is None:
            raise JicdError(
                f"{self.name} needs quantisation intervals, so it must come straight after the "
                f"base layer of one of jicd's wavelet codecs, as in bpe+{self.name}."
            )
        layout = degradation.layout
        pyramid, decoded = codec.coefficients(coded, layout)
        chosen = self.choose(decoded, codec.intervals(coded, layout))
        return codec.pixels(pyramid.inverse(chosen), coded, layout)

    @abstractmethod
    def choose(self, decoded: Array, intervals: Intervals) -> Array:
        """The coefficients to use in place of `decoded`."""


@dataclass(frozen=True)
class TvSettings:
    iterations: int = 200
    """Each keeps the constraints. Fewer stop short of the least total variation."""

    def __post_init__(self) -> None:
        if not 1 <= self.iterations <= _MAX_STEPS:
            raise JicdError(f"iterations must be from 1 to {_MAX_STEPS}, not {self.iterations}.")


class TvWeiss(CodingNoiseRemover):
    """The least total variation with every coefficient in its interval (eq. 5.9)."""

    name, Settings = "tv-weiss", TvSettings

    def choose(self, decoded: Array, intervals: Intervals) -> Array:
        return least_variation(decoded, intervals, _width(intervals), self.settings.iterations)


class TvDurand(CodingNoiseRemover):
    """The least total variation that changes only coefficients that decoded to 0 (eq. 5.10)."""

    name, Settings = "tv-durand", TvSettings

    def choose(self, decoded: Array, intervals: Intervals) -> Array:
        freedom = np.where(decoded == 0, np.inf, 0)
        box = Intervals(intervals.pyramid, decoded - freedom, decoded + freedom)
        return least_variation(decoded, box, _width(intervals), self.settings.iterations)


def _width(intervals: Intervals) -> float:
    return float(np.median(intervals.upper - intervals.lower))


def least_variation(start: Array, box: Intervals, width: float, iterations: int) -> Array:
    """Eq. 5.6 over the coefficients, by the primal-dual method of Chambolle and Pock (2011).

    `width` is about how far they have to move, and only sets the step size.
    """
    pyramid, step = box.pyramid, _PRIMAL_STEP * width
    # The dual variable is held in units of its own step, which makes its ball this large.
    gain = synthesis_gain(pyramid, differentiated=True)
    radius = step * gain
    coefficients = ahead = start.clip(box.lower, box.upper)
    dual = np.zeros((2, *start.shape))
    for _ in range(iterations):
        dual = shortened(dual + gradient(pyramid.inverse(ahead)), radius)
        moved = coefficients - pyramid.inverse_adjoint(gradient_adjoint(dual)) / gain
        np.minimum(np.maximum(moved, box.lower, out=moved), box.upper, out=moved)
        coefficients, ahead = moved, 2 * moved - coefficients
    return coefficients


@dataclass(frozen=True)
class StammSettings:
    seed: int = 0

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise JicdError(f"seed must be 0 or more, not {self.seed}.")


class Stamm(CodingNoiseRemover):
    """Draws each detail from its subband's Laplace law, within its interval (eqs. 5.20, 5.21).

    The low-pass band follows no such law, and stays as it was decoded.
    """

    name, Settings = "stamm", StammSettings

    def choose(self, decoded: Array, intervals: Intervals) -> Array:
        rng, chosen = np.random.default_rng(self.settings.seed), decoded.copy()
        for band in intervals.pyramid.bands[1:]:
            parts = band.of(chosen), band.of(intervals.lower), band.of(intervals.upper)
            for part, lower, upper in zip(*parts, strict=True):
                bins = Bins(lower, upper)
                part[:] = bins.draw(bins.laplace_scale(), rng)
        return chosen


class Bins:
    """Intervals, each as its distance from 0 and its widths on the two sides of 0."""

    def __init__(self, lower: Array, upper: Array):
        self.lower, self.upper = lower, upper
        self.distance = np.maximum(np.maximum(lower, -upper), 0)
        self.negative = np.minimum(upper, 0) - np.minimum(lower, 0)
        self.positive = np.maximum(upper, 0) - np.maximum(lower, 0)

    def _masses(self, scale: float) -> tuple[Array, Array]:
        """Of the two sides, over ½·exp(−distance/scale). Together they are eq. 5.16."""
        return -np.expm1(-self.negative / scale), -np.expm1(-self.positive / scale)

    def laplace_scale(self) -> float:
        """The 1/λ under which these intervals are likeliest. It is near 0 if all of them hold 0."""
        distance = self.distance.mean()

        def cost(logarithm: float) -> float:
            scale = math.exp(logarithm)
            return float(distance / scale - np.log(np.add(*self._masses(scale))).mean())

        largest = max(-self.lower.min(), self.upper.max())
        if distance == 0:
            return float(_SCALE_RANGE * (self.upper - self.lower).min())
        bounds = math.log(_SCALE_RANGE * distance), math.log(largest)
        return math.exp(optimize.minimize_scalar(cost, bounds=bounds, method="bounded").x)

    def draw(self, scale: float, rng: np.random.Generator) -> Array:
        """By inverting the distribution function."""
        negative, positive = self._masses(scale)
        mass = rng.random(self.distance.shape) * (negative + positive) - negative
        magnitude = self.distance - scale * np.log1p(-np.abs(mass))
        return np.asarray(np.copysign(magnitude, mass).clip(self.lower, self.upper))
