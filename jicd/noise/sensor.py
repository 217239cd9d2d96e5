"""Noise as a camera's sensor makes it: in linear light, on a mosaic, before development.

A picture is "unprocessed" through a camera that is drawn for it (Brooks et al., CVPR 2019), exposed
with noise, and developed again.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from jicd.noise.bayer import DEMOSAICERS, Plane, bayer_sites
from jicd.noise.model import Noise, Signal
from jicd.noise.signals import (
    blur,
    like,
    linear_to_srgb,
    log_uniform,
    srgb_to_linear,
    through_jpeg,
)

_CROSSTALK = np.array([[0, 0.9, 0.2], [0.35, 0, 0.4], [0.1, 0.9, 0]])
"""The most that a colour matrix subtracts of each of the other two colours."""
_SHOT_PER_STRENGTH = (1 / 255 / 0.48) ** 2
"""At 18% grey, the sRGB curve makes a shot noise of variance a·x into a σ of 0.48·√a."""


class _Camera:
    """A mosaic, white balance, demosaicer, colour matrix and tone curve, drawn at random."""

    def __init__(self, height: int, width: int, rng: np.random.Generator):
        self.sites = bayer_sites(height, width, rng)
        balance = np.array([rng.uniform(1.1, 2.5), 1, rng.uniform(1.3, 2.8)], np.float32)
        self.gains = np.tensordot(balance, self.sites, 1)
        mixing = -_CROSSTALK * rng.random((3, 3)) * rng.uniform(0.3, 1.2)
        self.matrix = (mixing + np.diag(1 - mixing.sum(axis=1))).astype(np.float32)
        shares = list(DEMOSAICERS.values())
        self.demosaic = list(DEMOSAICERS)[rng.choice(len(shares), p=shares)]
        self.contrast = rng.random() < 0.25
        """Whether the S-curve 3x² − 2x³ follows the sRGB curve."""

    def unprocess(self, picture: Signal) -> Plane:
        """The noiseless mosaic, in 0–1."""
        planes: NDArray = np.broadcast_to(
            picture.astype(np.float32).transpose(2, 0, 1), self.sites.shape
        )
        if self.contrast:
            planes = 0.5 - np.sin(np.arcsin((1 - 2 * planes).clip(-1, 1)) / 3)
        light = np.einsum("ij,jhw->ihw", np.linalg.inv(self.matrix), srgb_to_linear(planes))
        return np.asarray((light * self.sites).sum(axis=0).clip(0) / self.gains)

    def develop(self, mosaic: Plane) -> Signal:
        light = self.demosaic(np.minimum(mosaic.astype(np.float32) * self.gains, 1), self.sites)
        planes = linear_to_srgb(np.tensordot(self.matrix, light, 1).clip(0, 1))
        if self.contrast:
            planes = planes * planes * (3 - 2 * planes)
        return planes.transpose(1, 2, 0)


@dataclass(frozen=True)
class Sensor(Noise):
    """Shot, read and row noise and some hot pixels, developed with no noise reduction.

    The strength is the σ of the shot noise in the mosaic's green at 18% grey, on the 0–255 scale.
    Development makes the result about twice as noisy, and more so in the shadows.
    """

    low: float = 1.2
    high: float = 24.0

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return self.pair(clean, rng)[0]

    def pair(self, clean: Signal, rng: np.random.Generator) -> tuple[Signal, Signal]:
        """Most cameras clip at the black level, so the target is the mean of many exposures."""
        camera = _Camera(len(clean), clean.shape[1], rng)
        raw = camera.unprocess(clean)
        shot = _SHOT_PER_STRENGTH * log_uniform(rng, self.low, self.high) ** 2
        read = math.exp((1.85 * math.log(shot) + 0.3 + 0.7 * rng.standard_normal()) / 2)
        rows = rng.uniform(0, 0.12) * rng.standard_normal((len(raw), 1))
        exposed = shot * rng.poisson(raw / shot) + read * (rng.standard_normal(raw.shape) + rows)
        if rng.random() < 0.15:
            hot = rng.random(raw.shape) < log_uniform(rng, 5e-5, 1e-3)
            exposed[hot] += rng.random(hot.sum()) ** 3

        target, mean = clean, camera.develop(raw)
        if rng.random() < 0.8:
            exposed = exposed.clip(0)
            unclipped, mean = mean, camera.develop(_clipped_mean(raw, shot * raw + read**2))
            target = clean + blur(like(clean, mean - unclipped), 1.0)
        # Only the noise is taken from the camera, so the picture has no artefacts of demosaicing.
        return target + like(clean, camera.develop(exposed) - mean), target


@dataclass(frozen=True)
class Phone(Sensor):
    """`Sensor` noise that the camera has then smoothed and sharpened, and mostly saved as JPEG."""

    low: float = 3.0

    def pair(self, clean: Signal, rng: np.random.Generator) -> tuple[Signal, Signal]:
        noisy, target = super().pair(clean, rng)
        luma = (noisy - target).mean(axis=2, keepdims=True)
        chroma = blur(noisy - target - luma, log_uniform(rng, 0.6, 3))
        luma = blur(luma, rng.uniform(0.3, 1.1))
        luma += rng.uniform(0, 1.5) * (luma - blur(luma, rng.uniform(0.8, 1.8)))
        noisy = target + luma + chroma
        return through_jpeg(noisy, rng, 70) if rng.random() < 0.75 else noisy, target


def _clipped_mean(mean: Plane, variance: NDArray[np.floating]) -> Plane:
    """The mean of a Gaussian whose negative values are set to zero."""
    deviation = np.sqrt(variance)
    ratio = mean / deviation
    density = np.exp(-0.5 * ratio**2) / math.sqrt(2 * math.pi)
    return np.asarray(mean * ndtr(ratio) + deviation * density)
