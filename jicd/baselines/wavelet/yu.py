"""Thresholding in front of SPIHT, for additive noise and for speckle.

Yu, Xue, Li and Ge, "Noise image coding using soft-threshold based denoising", 2001.
"""

import math
import struct
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from jicd.baselines.wavelet import speckle
from jicd.baselines.wavelet.base import Intervals
from jicd.baselines.wavelet.noise_level import check_sigma, finest_detail, sigma_from_mean
from jicd.baselines.wavelet.planes import to_pixels, to_planes, to_samples
from jicd.baselines.wavelet.spiht import Spiht, SpihtSettings, pyramid_of
from jicd.baselines.wavelet.transform import Array, Band, Pyramid
from jicd.core.codec import Coded, Layout, Target
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

LEVEL_RATIO = 1.2
"""The paper's C: each level's threshold is this many times that of the next coarser one."""
SCALES = {"soft": 0.35, "hard": 0.8}
"""The best on training pictures, by the part `scales` of `scripts/reproduce/wavelet_papers`."""
SAR_SCALES = {"soft": 0.5, "hard": 0.9}

_LEAK = 1 / 64
"""The share of what thresholding removes that spare bytes code. It holds some of the signal, and
so little of the noise that the PSNR moves by about 0.1 dB, mostly upwards."""
_SAR_HEADER = "ff"
"""The looks, and the gain."""
_LOCAL_SIDE = 8


@dataclass(frozen=True)
class YuSettings(SpihtSettings):
    sigma: float | None = None
    """The deviation of the noise in sample values. By default it is estimated."""
    threshold: Literal["soft", "hard"] = "soft"
    scale: float | None = None
    """The finest level's threshold, as a share of σ√(2 ln n)."""

    def __post_init__(self) -> None:
        check_sigma(self.sigma)
        if self.scale is not None and not 0 <= self.scale <= 100:
            raise JicdError(f"scale must be from 0 to 100, not {self.scale:g}.")


def soft_threshold(coefficients: Array, threshold: Array | float) -> Array:
    """Shrink towards zero by `threshold` (eq. 7)."""
    return np.sign(coefficients) * np.maximum(np.abs(coefficients) - threshold, 0)


def hard_threshold(coefficients: Array, threshold: Array | float) -> Array:
    """Keep only what reaches `threshold` (eq. 9)."""
    return np.where(np.abs(coefficients) >= threshold, coefficients, 0)


def band_threshold(band: Band, pixels: int) -> float:
    """In units of σ: eq. 8 at the finest level, lowered by eq. 11, and doubled in diagonal bands.

    Eq. 8 also divides by √n, which belongs to a transform that is not orthonormal.
    """
    threshold = math.sqrt(2 * math.log(pixels)) / LEVEL_RATIO ** (band.level - 1)
    return {"LL": 0, "HL": 1, "LH": 1, "HH": 2}[band.orientation] * threshold


class Yu(Spiht):
    """Its payload is a SPIHT stream, and its `intervals` bound the thresholded coefficients."""

    Settings = YuSettings
    scales = SCALES

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        pyramid = pyramid_of(layout)
        coefficients = pyramid.forward(to_planes(colour, layout))
        return Coded(self._denoised_stream(coefficients, self.settings.sigma, layout, target))

    def _denoised_stream(
        self, noisy: Array, sigma: float | None, layout: Layout, target: Target, header: int = 0
    ) -> bytes:
        """Thresholding can leave too little for a size. The rest then codes what it took away."""
        size = target.budget(layout) - header
        denoised = self._denoise(noisy, pyramid_of(layout), sigma)
        stream = self.stream(denoised, layout, size)
        if target.size is None or len(stream) >= size:
            return stream
        return self.stream(denoised + _LEAK * (noisy - denoised), layout, size)

    def _denoise(self, noisy: Array, pyramid: Pyramid, sigma: float | None) -> Array:
        """Steps 2 to 4 of the paper's method."""
        coefficients = noisy.copy()
        kind, scale = self.settings.threshold, self.settings.scale
        shrink = soft_threshold if kind == "soft" else hard_threshold
        sigmas = sigma_from_mean(coefficients, pyramid) if sigma is None else np.array([sigma])
        unit = (self.scales[kind] if scale is None else scale) * sigmas[:, None, None]
        for band in pyramid.bands:
            threshold = unit * band_threshold(band, pyramid.height * pyramid.width)
            band.of(coefficients)[:] = shrink(band.of(coefficients), threshold)
        return coefficients


class YuSar(Yu):
    """The same on ln(1 + sample), where speckle is additive (the paper's Figure 4).

    Its coefficients and `intervals` are those of the logarithm, times `log_scale`.
    """

    scales = SAR_SCALES
    reproducible = False

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        pyramid, scale = pyramid_of(layout), log_scale(layout)
        logarithms = np.log1p(colour, dtype=np.float64)
        coefficients = pyramid.forward(to_planes(scale * logarithms, layout))

        local = ndimage.uniform_filter(logarithms, (_LOCAL_SIDE, _LOCAL_SIDE, 1))
        local = local[::_LOCAL_SIDE, ::_LOCAL_SIDE]
        if (sigma := self.settings.sigma) is None:
            variance = float(np.mean(finest_detail(coefficients, pyramid) ** 2)) / scale**2
            model = speckle.fit(lambda model: model.log_variance(local), variance, layout.peak)
        else:
            model = speckle.fit(lambda model: model.squared_error(local), sigma**2, layout.peak)
            sigma = scale * math.sqrt(model.log_variance(local))

        model = model.credible(local, float(np.mean(colour == layout.peak)))
        header = struct.calcsize(_SAR_HEADER)
        stream = self._denoised_stream(coefficients, sigma, layout, target, header)
        decoded = pyramid.inverse(super().coefficients(Coded(stream), layout)[1])
        gain = model.gain(to_samples(decoded, layout) / scale, float(colour.mean()))
        return Coded(struct.pack("<" + _SAR_HEADER, model.looks, gain) + stream)

    def coefficients(self, coded: Coded, layout: Layout) -> tuple[Pyramid, Array]:
        return super().coefficients(_split(coded)[2], layout)

    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        return super().intervals(_split(coded)[2], layout)

    def pixels(self, planes: Array, coded: Coded, layout: Layout) -> Pixels:
        looks, gain, _ = _split(coded)
        logarithms = to_samples(planes, layout) / log_scale(layout)
        return to_pixels(gain * speckle.LogSpeckle(looks, layout.peak).restore(logarithms), layout)


def log_scale(layout: Layout) -> float:
    """Spreads the logarithms over about the range of the samples."""
    return (layout.peak + 1) / 4


def _split(coded: Coded) -> tuple[float, float, Coded]:
    """The looks, the gain and the SPIHT stream."""
    reader = Reader(coded.payload, "its speckle header")
    looks, gain = reader.unpack(_SAR_HEADER)
    if not (speckle.FEWEST_LOOKS <= looks <= speckle.MOST_LOOKS and 0 < gain < math.inf):
        raise JicdError("its speckle header is damaged.")
    return looks, gain, Coded(reader.take(reader.remaining))
