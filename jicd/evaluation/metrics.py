"""PSNR, SSIM and MS-SSIM between pictures shaped (H, W) or (H, W, C), whose white is `peak`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jicd.pixels import Pixels, as_planes

Plane = NDArray[np.float64]

_RADIUS = 5
_WINDOW = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / 1.5) ** 2)
_WINDOW /= _WINDOW.sum()
_C1, _C2 = 0.01**2, 0.03**2
_SCALE_WEIGHTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])


@dataclass(frozen=True)
class Similarity:
    ssim: float
    """NaN for a side under 11 pixels."""
    ms_ssim: float
    """NaN for a side under 161 pixels."""


def psnr(reference: Pixels, picture: Pixels, peak: int = 255) -> float:
    """In dB, from the mean squared error of all samples. Infinite for equal pictures."""
    error = float(np.mean(np.square(reference.astype(np.float64) - picture)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def max_error(reference: Pixels, picture: Pixels) -> int:
    return int(np.abs(reference.astype(np.int32) - picture).max())


def similarity(reference: Pixels, picture: Pixels, peak: int = 255) -> Similarity:
    """SSIM (Wang et al. 2004) and MS-SSIM (Wang et al. 2003), each the mean over the channels."""
    a, b = as_planes(reference), as_planes(picture)
    channels = [_similarity(a[..., c] / peak, b[..., c] / peak) for c in range(a.shape[2])]
    return Similarity(*np.mean(channels, axis=0).tolist())


def _similarity(x: Plane, y: Plane) -> tuple[float, float]:
    scales: list[tuple[float, float]] = []
    while len(scales) < len(_SCALE_WEIGHTS) and min(x.shape) >= len(_WINDOW):
        scales.append(_one_scale(x, y))
        x, y = _halve(x), _halve(y)
    ssim = scales[0][0] if scales else math.nan
    if len(scales) < len(_SCALE_WEIGHTS):
        return ssim, math.nan
    terms = [structure for _, structure in scales[:-1]] + [scales[-1][0]]
    return ssim, float(np.prod(np.maximum(terms, 0) ** _SCALE_WEIGHTS))


def _one_scale(x: Plane, y: Plane) -> tuple[float, float]:
    """The mean SSIM (Wang et al. 2004, eq. 13), and the mean of its contrast and structure term."""
    mean_x, mean_y = _local_mean(x), _local_mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance, variances = _local_mean(x * y) - product, _local_mean(x * x + y * y) - squares
    structure = (2 * covariance + _C2) / (variances + _C2)
    luminance = (2 * product + _C1) / (squares + _C1)
    return float(np.mean(luminance * structure)), float(np.mean(structure))


def _local_mean(plane: Plane) -> Plane:
    """Under the Gaussian window, wherever all of it fits."""
    rows = ndimage.correlate1d(plane, _WINDOW, axis=1)[:, _RADIUS:-_RADIUS]
    return np.asarray(ndimage.correlate1d(rows, _WINDOW, axis=0)[_RADIUS:-_RADIUS])


def _halve(plane: Plane) -> Plane:
    """Means of 2×2. An odd side first gains zeros, as in pytorch-msssim, which CompressAI uses."""
    plane = np.pad(plane, [(side % 2, 0) for side in plane.shape])
    return (plane[::2, ::2] + plane[::2, 1::2] + plane[1::2, ::2] + plane[1::2, 1::2]) / 4
