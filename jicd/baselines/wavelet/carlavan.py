"""Quantiser steps and denoising weights that are chosen together, for a target rate.

Carlavan, Blanc-Féraud, Antonini, Thiebaut, Latry and Bobichon, "Joint coding-denoising optimization
of noisy images", 2013; and Carlavan, "Optimization of the compression/restoration chain for
satellite images", thesis, 2013, §4.2.
"""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator

from jicd.baselines.wavelet import quantiser
from jicd.baselines.wavelet.allocation import Allocation
from jicd.baselines.wavelet.base import Intervals, WaveletCodec
from jicd.baselines.wavelet.chains import MODELS, Chain, NoisySubband
from jicd.baselines.wavelet.noise_level import check_sigma, sigma_from_quiet_areas
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.quantiser import CODES_PER_OCTAVE, Quantised, Subband, code_of, step_of
from jicd.baselines.wavelet.transform import MAX_LEVELS, Array, Band, Pyramid
from jicd.core.codec import Coded, Layout, Target
from jicd.core.pixels import Pixels
from jicd.core.rate_control import meet_size
from jicd.errors import JicdError

_OCTAVES = 20
"""How far the steps reach, down from one that makes every index zero."""
_KNOT_CODES = CODES_PER_OCTAVE // 4
"""The models are evaluated at steps this many codes apart, and interpolated between them."""
_NEGLIGIBLE = 1e-6
"""A variance of the signal, in squared sample values, that counts as none."""
_SMALLEST_SIDE = 16
"""A low-pass band this small is not split: more bands would take more bytes than they save."""
_DOUBLING = 1024
"""The rate control's setting is this many times log₂ of the modelled bits."""
_SLACK = 0.003


@dataclass(frozen=True)
class CarlavanSettings:
    sigma: float | None = None
    """The deviation of the noise in sample values. By default it is estimated."""
    chain: Chain = "ground"
    allocation: Literal["joint", "disjoint", "all-rate"] = "all-rate"
    levels: int = 5
    """Of the transform, at most. The papers use 3."""

    def __post_init__(self) -> None:
        check_sigma(self.sigma)
        if not 1 <= self.levels <= MAX_LEVELS:
            raise JicdError(f"levels must be from 1 to {MAX_LEVELS}, not {self.levels}.")


class BandPlan:
    """The options of one subband: ever finer steps, or just the first if it holds no signal.

    The thesis fixes the low-pass step at 1, which alone takes about 0.17 bpp. Here that band is
    centred, and then chooses like any other.
    """

    def __init__(self, band: Band, values: Array, sigma: float, settings: CarlavanSettings):
        self.band = band
        self.mean = float(np.float32(values.mean())) if band.orientation == "LL" else 0.0
        self.noisy = NoisySubband(values - self.mean, sigma**2 * band.noise_gain)
        self.model = MODELS[settings.allocation](self.noisy, settings.chain)
        self.has_signal = self.noisy.signal > _NEGLIGIBLE
        self._coarsest = code_of(2.001 * np.abs(self.noisy.values).max())

    def curves(self) -> tuple[Array, Array]:
        """The bits and the cost of each option, for the whole band."""
        if not self.has_signal:
            return np.zeros(1), np.zeros(1)
        options = np.arange(_OCTAVES * CODES_PER_OCTAVE + 1)
        steps, knots = step_of(self._coarsest - options), slice(None, None, _KNOT_CODES)
        values = [self.model.rate(steps[knots]), self.band.weight * self.model.cost(steps[knots])]
        curves = PchipInterpolator(-np.log(steps[knots]), values, axis=1)(-np.log(steps))
        return self.noisy.values.size * curves[0], self.noisy.values.size * curves[1]

    def quantised(self, option: int) -> Subband:
        step = step_of(self._coarsest - option)[None]
        gain = self.model.gain(step)[0] if self.has_signal else 0.0
        indices = quantiser.quantise(self.noisy.values, step[0])
        return Subband(indices, self._coarsest - option, gain, self.mean)


class Plan:
    """The best parameters of one picture, at every rate."""

    def __init__(self, colour: Pixels, layout: Layout, settings: CarlavanSettings):
        self.pyramid = Pyramid.down_to(_SMALLEST_SIDE, layout.height, layout.width, settings.levels)
        coefficients = self.pyramid.forward(to_planes(colour, layout))
        if settings.sigma is None:
            sigmas = sigma_from_quiet_areas(coefficients, self.pyramid)
        else:
            sigmas = np.full(layout.channels, settings.sigma)
        self.bands = [
            BandPlan(band, band.of(coefficients[plane]), sigmas[plane], settings)
            for band, plane in quantiser.subbands_of(self.pyramid, layout.channels)
        ]
        self.allocation = Allocation.of(*zip(*(band.curves() for band in self.bands), strict=True))

    def payload(self, size: int) -> bytes:
        """The nearest to `size` bytes. The coder beats the modelled entropy, so this searches."""
        bits, payload = self._search(self.allocation, size, 8 * size)
        if repaired := self.allocation.repaired(bits):
            return self._search(repaired, size, bits)[1]
        return payload

    def _search(self, allocation: Allocation, size: int, guess: float) -> tuple[float, bytes]:
        """The modelled bits at which the payload is nearest to `size`, and that payload."""

        @functools.cache
        def coded(options: tuple[int, ...]) -> bytes:
            subbands = [b.quantised(option) for b, option in zip(self.bands, options, strict=True)]
            return Quantised(self.pyramid, subbands).to_bytes()

        def bits_at(setting: int) -> float:
            return float(2 ** (setting / _DOUBLING) - 1)

        def attempt(setting: int) -> bytes:
            return coded(tuple(allocation.choices(bits_at(setting)).tolist()))

        start = math.ceil(_DOUBLING * math.log2(guess + 1))
        top = math.ceil(_DOUBLING * math.log2(allocation.bits.sum() + 1))
        setting, payload = meet_size(attempt, size, 0, top, min(start, top), _DOUBLING, _SLACK)
        return bits_at(setting), payload


class Carlavan(WaveletCodec):
    """Its `intervals` bound the noisy coefficients. Denoising may take the decoded ones outside."""

    Settings = CarlavanSettings

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        return Coded(Plan(colour, layout, self.settings).payload(target.budget(layout)))

    def coefficients(self, coded: Coded, layout: Layout) -> tuple[Pyramid, Array]:
        quantised = Quantised.from_bytes(coded.payload, layout)
        return quantised.pyramid, quantised.coefficients()

    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        return Quantised.from_bytes(coded.payload, layout).intervals()
