"""The decoder's estimator: from the first frame to the scene, and on to each other frame.

The scene x is taken to be stationary, with a spectrum S that falls as a power of the frequency.
Keeping the even rows and columns averages a spectrum over its four aliases, written ⟨·⟩. So frames
j and k have the cross-spectrum ⟨Bⱼ·Bₖ*·S⟩, and the first has the spectrum P = ⟨|B₁|²·S⟩ + σ².

The paper interpolates bilinearly and then deconvolves. The filter here does both at once, and is
the exact linear least-squares estimate that those two steps approach.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from jicd.baselines.coset.blurs import Blur, gaussian
from jicd.baselines.coset.camera import NOISE_VARIANCE, Plane, observe
from jicd.core.pixels import Pixels

Spectrum = NDArray[Any]
"""On the FFT grid of `GRID` pixels of the scene, or of half as many pixels of a frame."""

GRID = 64
SLOPE = 3.0
"""S falls with this power of the frequency. Fitting it to each picture gained under 1%."""
ROUNDING = 1 / 12
_FREQUENCIES = np.fft.fftfreq(GRID)
_UNIT_SPECTRUM = (_FREQUENCIES[:, None] ** 2 + _FREQUENCIES**2 + 0.01**2) ** (-SLOPE / 2)
_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]]) / math.sqrt(20)
"""Scaled to keep the variance of white noise."""


def transfer(blur: Blur, grid: int = GRID) -> Spectrum:
    """The frequency response of a kernel about its centre, or of a Gaussian."""

    def waves(side: int) -> Spectrum:
        return np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(grid), np.arange(side) - side // 2))

    if blur.ndim:
        return waves(blur.shape[0]) @ blur @ waves(blur.shape[1]).T
    weights = gaussian(float(blur))
    response = waves(len(weights)) @ weights
    return np.outer(response, response)


def aliased(spectrum: Spectrum) -> Spectrum:
    """⟨·⟩: the spectrum of the even rows and columns."""
    return spectrum.reshape(2, GRID // 2, 2, GRID // 2).mean(axis=(0, 2))


@dataclass(frozen=True)
class SceneModel:
    """The decoder's statistical model of the scene and of the first frame."""

    spectrum: Spectrum
    """S, whose mean is the scene's variance."""
    first_blur: Blur
    noise: float
    """σ², with the rounding to 8 bits."""

    def gain(self) -> Spectrum:
        """W = B₁*·S / P, for the first frame with zeros between its samples."""
        blur = transfer(self.first_blur)
        power = aliased(np.abs(blur) ** 2 * self.spectrum) + self.noise
        return blur.conj() * self.spectrum / np.tile(power, (2, 2))

    def error_variance(self, blur: Blur) -> float:
        """Of the prediction of D·B·x: the mean of ⟨|B|²·S⟩ − |⟨B·B₁*·S⟩|² / P."""
        own, first = transfer(blur), transfer(self.first_blur)
        explained = aliased(own * self.gain()) * aliased(own.conj() * first * self.spectrum)
        return max(float(np.mean(aliased(np.abs(own) ** 2 * self.spectrum) - explained.real)), 0)

    def estimate_scene(self, first: Pixels) -> Plane:
        """x̂, with twice the sides of the first frame."""
        mean = first.mean()
        mirrored = np.pad(first - mean, GRID // 4, "symmetric")
        kernel = np.fft.fftshift(np.fft.ifft2(self.gain()).real)
        scene = np.empty((2 * first.shape[0], 2 * first.shape[1]))
        for row, column in np.ndindex(2, 2):  # Each phase of the scene meets a quarter of the taps.
            taps = kernel[row::2, column::2]
            scene[row::2, column::2] = signal.fftconvolve(mirrored, taps, "valid")[1:, 1:] + mean
        return scene


def fit_model(detail: Plane, blur: Blur) -> SceneModel:
    """The σ² and the level of S that explain `detail`, the first frame's squared Laplacian."""
    # Half of what the flattest twentieth of the frame holds counts as noise.
    flat = float(np.percentile(ndimage.uniform_filter(detail, 8), 5))
    noise = max(flat / 2, NOISE_VARIANCE + ROUNDING)
    unit = aliased(np.abs(transfer(blur)) ** 2 * _UNIT_SPECTRUM)
    unit_detail = np.mean(unit * np.abs(transfer(_LAPLACIAN, GRID // 2)) ** 2)
    level = max(detail.mean() - noise, 0.1 * noise) / max(unit_detail, 1e-2)
    return SceneModel(level * _UNIT_SPECTRUM, blur, noise)


class Predictor:
    """The side information z of each frame, from the decoded first frame alone."""

    def __init__(self, first: Pixels, blur: Blur):
        detail = ndimage.convolve(first.astype(float), _LAPLACIAN) ** 2
        self.model = fit_model(detail, blur)
        self.scene = self.model.estimate_scene(first)
        # Photographs are not stationary: the error is where the detail is.
        detail = ndimage.gaussian_filter(detail, 1) + ROUNDING
        self._share = detail / detail.mean()

    def predict(self, blur: Blur) -> tuple[Plane, Plane]:
        """z = D·B·x̂, and at each pixel the variance of the unrounded frame about it."""
        variance = self.model.error_variance(blur) * self._share + NOISE_VARIANCE
        return observe(self.scene, blur).clip(0, 255), variance
