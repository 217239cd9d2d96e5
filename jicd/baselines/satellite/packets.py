"""An orthonormal wavelet packet basis of periodic planes, which splits every band at every level.

Its bands are so narrow that noise which deconvolution has coloured is nearly white in each.

>>> analyse(np.zeros((16, 40))).shape
(8, 8, 2, 5)
"""

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from jicd.baselines.satellite.frames import Plane, Shape, noise_power

_LEVELS, _WAVELET, _MODE = 3, "sym8", "periodization"
BANDS = 1 << _LEVELS
"""Along each axis. Both sides of a plane are multiples of it."""


def analyse(plane: Plane) -> Plane:
    """(H, W) to (8, 8, H/8, W/8). Band [0, 0] is the low-pass one."""
    return _split(_split(plane, -1), -2)


def synthesise(bands: Plane) -> Plane:
    return _merge(_merge(bands, -2), -1)


def deviations(colouring: NDArray, shape: Shape) -> NDArray:
    """Of each band, for white noise of variance 1 under a filter on the grid of `rfft2`."""
    down, across = (np.abs(fft.fft(_atoms(side))) ** 2 for side in shape)
    return np.sqrt(down @ noise_power(colouring, shape) @ across[:, : colouring.shape[1]].T)


def _atoms(length: int) -> Plane:
    """One basis function of each band of a line."""
    impulses = np.zeros((BANDS, BANDS, length // BANDS))
    impulses[..., 0] = np.eye(BANDS)
    return _merge(impulses, -1)


def _split(signal: Plane, axis: int) -> Plane:
    """Along `axis`, into bands on a new first axis."""
    bands = signal[None]
    for _ in range(_LEVELS):
        bands = np.concatenate(pywt.dwt(bands, _WAVELET, _MODE, axis))
    return bands


def _merge(bands: Plane, axis: int) -> Plane:
    for _ in range(_LEVELS):
        bands = pywt.idwt(*np.split(bands, 2), _WAVELET, _MODE, axis)
    return bands[0]
