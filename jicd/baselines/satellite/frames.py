"""Tight frames of periodic planes, each a bank of filters in the Fourier domain.

No band is decimated, so shrinking the coefficients commutes with shifts. The squared gains of the
filters sum to 1 at every frequency, so synthesis, the adjoint of analysis, is also its inverse.

>>> frame, plane = shearlets((8, 12)), np.arange(96.0).reshape(8, 12)
>>> np.allclose(frame.synthesise(frame.analyse(plane)), plane, atol=1e-4)
True
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

Plane = NDArray[np.floating]
Shape = tuple[int, int]

WAVELET_LEVELS = 3
_DIRECTIONS = (16, 8, 8, 4)
"""From the finest scale. Doubling at every other octave is the shearlets' parabolic scaling."""


@dataclass(frozen=True, eq=False)
class Frame:
    shape: Shape
    filters: tuple[NDArray, ...]
    """On the grid of `rfft2`, from fine to coarse. The last is the low-pass one."""

    def analyse(self, plane: Plane) -> Iterator[Plane]:
        """Band by band, so that only one need be held."""
        spectrum = fft.rfft2(plane)
        return (fft.irfft2(spectrum * gain, self.shape) for gain in self.filters)

    def synthesise(self, bands: Iterable[Plane]) -> Plane:
        pairs = zip(bands, self.filters, strict=True)
        spectrum = sum(fft.rfft2(band) * gain.conj() for band, gain in pairs)
        return np.asarray(fft.irfft2(spectrum, self.shape))

    def deviations(self, colouring: NDArray) -> list[float]:
        """Of each band, for white noise of variance 1 under a filter on the grid of `rfft2`."""
        power = noise_power(colouring, self.shape)
        return [float(np.sqrt(np.sum(power * np.abs(gain) ** 2))) for gain in self.filters]


def frequencies(shape: Shape) -> tuple[NDArray, NDArray]:
    """Down and across the grid of `rfft2`, in cycles per pixel."""
    return fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])


def noise_power(colouring: NDArray, shape: Shape) -> NDArray:
    """Each frequency's share of the variance, with that of its mirror, which `rfft2` omits."""
    mirrored = -np.arange(colouring.shape[1]) % shape[1] >= colouring.shape[1]
    return np.asarray(colouring**2 * (1 + mirrored) / (shape[0] * shape[1]))


@functools.lru_cache(maxsize=2)
def wavelets(shape: Shape, name: str) -> Frame:
    """An orthogonal wavelet without decimation: three bands for each level."""
    wavelet, filters = pywt.Wavelet(name), []

    def pair(frequency: NDArray) -> tuple[NDArray, NDArray]:
        delays = np.exp(-2j * np.pi * frequency[..., None] * np.arange(wavelet.dec_len))
        return delays @ wavelet.dec_lo / np.sqrt(2), delays @ wavelet.dec_hi / np.sqrt(2)

    coarse = np.ones((1, 1))
    for level in range(WAVELET_LEVELS):
        down, across = (pair(2**level * frequency) for frequency in frequencies(shape))
        coarse, *details = (coarse * a * b for a, b in itertools.product(down, across))
        filters += details
    return Frame(shape, tuple(_centred(gain, shape) for gain in (*filters, coarse)))


def _centred(gain: NDArray, shape: Shape) -> NDArray:
    """Without its delay in whole pixels, so that a coefficient lies where the things it sees do."""
    energy = fft.irfft2(gain, shape) ** 2
    for axis, frequency in enumerate(frequencies(shape)):
        turn = np.angle(fft.ifft(energy.sum(axis=1 - axis))[1 % shape[axis]]) / (2 * np.pi)
        gain = gain * np.exp(2j * np.pi * frequency * round(turn * shape[axis]))
    return gain.astype(np.complex64)


@functools.lru_cache(maxsize=1)
def shearlets(shape: Shape) -> Frame:
    """Cone-adapted shearlets (Labate et al. 2005): square rings, cut into wedges of equal shear."""
    down, across = np.broadcast_arrays(*frequencies(shape))
    radius = np.maximum(np.abs(down), across)
    # The slope runs from −1 to 1 in one cone, and on to 3 in the other, where it comes full circle.
    over = np.where(radius > 0, radius, 1)
    slope = np.where(across == radius, down / over, 2 - np.sign(down) * across / over)

    inside, powers = np.ones_like(radius), []
    for scale, count in enumerate(_DIRECTIONS):
        coarser = _fall(radius * 6 * 2**scale - 1)
        for shear in range(count):
            distance = np.abs((slope - 4 * shear / count + 2) % 4 - 2)
            powers.append((inside - coarser) * _fall(distance * count / 4))
        inside = coarser
    return Frame(shape, tuple(_real_filter(power, shape) for power in (*powers, inside)))


def _fall(x: NDArray) -> NDArray:
    """Smoothly from 1 at 0 to 0 at 1, such that the values at x and 1 − x sum to 1."""
    return np.asarray(np.cos(np.pi / 2 * x.clip(0, 1)) ** 2)


def _real_filter(power: NDArray, shape: Shape) -> NDArray:
    """At Nyquist a slope and its opposite are one frequency, so their wedges share it."""
    if shape[1] % 2 == 0:
        power[:, -1] = (power[:, -1] + np.roll(power[::-1, -1], 1)) / 2
    return np.sqrt(power.clip(0)).astype(np.float32)
