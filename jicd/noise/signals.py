"""Operations on signals that several noise models share."""

import io
import math

import numpy as np
from PIL import Image
from scipy import ndimage

from jicd.noise.model import Signal


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A draw whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def srgb_to_linear(signal: Signal) -> Signal:
    """Undo the sRGB curve (IEC 61966-2-1)."""
    curved = ((np.maximum(signal, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(signal < 0.04045, signal / 12.92, curved)


def linear_to_srgb(light: Signal) -> Signal:
    """Apply the sRGB curve."""
    curved = 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(light < 0.0031308, 12.92 * light, curved)


def like(clean: Signal, field: Signal) -> Signal:
    """An RGB `field` with as many channels as `clean`: a grey picture takes its green."""
    return field if clean.shape[2] == 3 else field[..., 1:2]


def blur(signal: Signal, sigma: float) -> Signal:
    return np.asarray(ndimage.gaussian_filter(signal, (sigma, sigma, 0)))


def unit_power(field: Signal) -> Signal:
    return field / math.sqrt(np.mean(field**2))


def through_jpeg(signal: Signal, rng: np.random.Generator, lowest_quality: int = 80) -> Signal:
    """Add the error of a JPEG whose blocks start anywhere. A deep picture keeps its fine levels."""
    top, left = rng.integers(16, size=2)
    pixels = np.rint(signal.clip(0, 1) * 255).astype(np.uint8)
    pixels = np.pad(pixels, [(top, 0), (left, 0), (0, 0)], "symmetric")
    stream = io.BytesIO()
    Image.fromarray(pixels if pixels.shape[2] == 3 else pixels[..., 0]).save(
        stream,
        "JPEG",
        quality=int(rng.integers(lowest_quality, 99)),
        subsampling=int(rng.integers(3)),
    )
    error = np.asarray(Image.open(stream), float).reshape(pixels.shape) - pixels
    return signal + error[top:, left:] / 255
