"""Scenes that a set of well-lit photographs lacks. Pixels are `uint8`, shaped (H, W, 1 or 3)."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jicd.noise.signals import linear_to_srgb, log_uniform, srgb_to_linear

_LEVELS = np.arange(256) / 255


def _stored(signal: NDArray[np.floating]) -> NDArray[np.uint8]:
    return np.rint(signal.clip(0, 1) * 255).astype(np.uint8)


def darken(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """The same scene with less light."""
    return _stored(linear_to_srgb(srgb_to_linear(_LEVELS) * log_uniform(rng, 0.1, 1)))[pixels]


def fluoresce(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """The brightest parts, or the darkest, glow on an even offset."""
    if rng.random() < 0.4:
        pixels = np.invert(pixels)
    glow = (_LEVELS / max(pixels.max() / 255, 0.1)) ** log_uniform(rng, 1, 6)
    offset = rng.uniform(0.01, 0.15) if rng.random() < 0.7 else rng.uniform(0.15, 0.4)
    return _stored(offset + (1 - offset) * log_uniform(rng, 0.2, 1) * glow)[pixels]


def add_spots(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """Stars or beads, 1.5 to 7 pixels wide, on the scene or on what is left of it as a sky."""
    height, width, channels = pixels.shape
    scene = pixels / 255
    if rng.random() < 0.6:
        scene = rng.uniform(0.03, 0.35) + log_uniform(rng, 0.01, 0.3) * scene
    count = 1 + round(height * width * log_uniform(rng, 2e-4, 8e-3))
    spread = log_uniform(rng, 0.65, 3) * rng.uniform(0.9, 1.1, (2, count, 1))
    down, across = (
        np.exp(-0.5 * ((np.arange(length) - rng.uniform(0, length, (count, 1))) / each) ** 2)
        for length, each in zip((height, width), spread, strict=True)
    )
    peaks = 0.03 * 50 ** (rng.random((count, 1)) ** 1.5) * rng.uniform(0.7, 1, (count, channels))
    return _stored(scene + np.dstack([(down.T * plane) @ across for plane in peaks.T]))


def granulate(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """The scene as scattered emitters under a microscope."""
    scene, floor = pixels / 255, pixels.min() / 255
    density = log_uniform(rng, 0.15, 12)
    emitters = rng.gamma(density, 1 / density, (*pixels.shape[:2], 1)) * (scene - floor)
    return _stored(floor + _through_lens(emitters, rng))


def grow_filaments(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """The scene as fibres or tubules under a microscope, over a weaker glow of its own.

    The exposure is drawn too, and may burn out the brightest parts.
    """
    height, width, _ = pixels.shape
    scene, floor = pixels / 255, pixels.min() / 255
    length = round(log_uniform(rng, 6, 150))
    count = 1 + round(height * width * log_uniform(rng, 0.02, 1.5) / length)
    bends = log_uniform(rng, 0.004, 0.3) * rng.standard_normal((count, length))
    bends[:, 0] = rng.uniform(0, np.pi) + rng.normal(0, log_uniform(rng, 0.1, 5), count)
    starts = rng.uniform(0, width, (count, 1)) + 1j * rng.uniform(0, height, (count, 1))
    paths = starts + np.exp(1j * bends.cumsum(axis=1)).cumsum(axis=1)
    labels = log_uniform(rng, 0.3, 30)
    brightness = rng.lognormal(0, 0.5, (count, 1)) * rng.gamma(labels, 1, (count, length))
    fibres = np.zeros((height, width, 1))
    rows, columns = (np.floor(along).astype(int) for along in (paths.imag, paths.real))
    np.add.at(fibres, (rows % height, columns % width, 0), brightness)
    light = _through_lens((fibres / fibres.mean() + rng.random() ** 2) * (scene - floor), rng)
    exposure = log_uniform(rng, 0.25, 1.2) / max(np.quantile(light, 0.995), 1e-3)
    return _stored(floor + (1 - floor) * exposure * light)


def _through_lens(emitters: NDArray[np.floating], rng: np.random.Generator) -> NDArray[np.floating]:
    """The blur leaves no fine detail. Some of the light is out of focus, and makes a haze."""
    spread, share = rng.uniform(1, 2.6), max(0, rng.uniform(-0.3, 0.8))
    sharp, haze = (
        ndimage.gaussian_filter(emitters, (each, each, 0))
        for each in (spread, spread * rng.uniform(2, 6))
    )
    return np.asarray((1 - share) * sharp + share * haze)


def tint(pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
    """Paint or light of a strong colour, which is rare in the training pictures.

    Without it, a denoiser misjudges how clipped noise has shifted the weakest channel.
    """
    if pixels.shape[2] == 1:
        return pixels
    shades = (pixels / 255) ** rng.uniform(0.3, 1)
    gains = rng.permutation([1, rng.uniform(0.25, 1), rng.uniform(0.05, 0.5)])
    return _stored(shades * gains)
