"""The σ of white noise in each plane, estimated from the finest diagonal band."""

import itertools
import math

import numpy as np
from scipy import ndimage

from jicd.baselines.wavelet.transform import Array, Pyramid
from jicd.errors import JicdError

_LARGEST_SIGMA = 65535
_WINDOW, _ROUNDS, _FEWEST = 5, 4, 200
_QUIET = np.array([0.5, 1.3])
"""Local energies, in noise variances, that count as quiet. Under them, samples have saturated."""


def sigma_from_mean(coefficients: Array, pyramid: Pyramid) -> Array:
    """The mean magnitude over 0.8, which is √(2/π) (Yu et al. 2001, eq. 10)."""
    return np.abs(finest_detail(coefficients, pyramid)).mean(axis=1) / math.sqrt(2 / math.pi)


def sigma_from_quiet_areas(coefficients: Array, pyramid: Pyramid) -> Array:
    """The deviation wherever HL1 and LH1 look like noise alone, so that texture does not raise it.

    Their noise is nearly independent of that in HH1, so choosing by them does not lower it either.
    The start, and the answer if nowhere is quiet, is the median magnitude over 0.6745 (Donoho and
    Johnstone 1994).
    """
    diagonal = finest_detail(coefficients, pyramid)
    variances = (np.median(np.abs(diagonal), axis=1) / 0.6745) ** 2
    *others, last = pyramid.bands[-3:]
    if last.orientation == "HH":
        height, width = last.shape
        energy = sum(b.of(coefficients)[:, :height, :width] ** 2 / b.noise_gain for b in others) / 2
        local = ndimage.uniform_filter(energy, (1, _WINDOW, _WINDOW)).reshape(diagonal.shape)
        for plane, _ in itertools.product(range(len(diagonal)), range(_ROUNDS)):
            low, high = variances[plane] * _QUIET
            quiet = diagonal[plane, (low < local[plane]) & (local[plane] < high)]
            if len(quiet) >= max(_FEWEST, diagonal.shape[1] // 100):
                variances[plane] = np.mean(quiet**2)
    return np.sqrt(variances)


def finest_detail(coefficients: Array, pyramid: Pyramid) -> Array:
    """HH1, or a single line's finest band, shaped (C, n) and scaled so that noise keeps its σ."""
    band = pyramid.bands[-1]
    if band.orientation == "LL":
        return np.zeros((len(coefficients), 1))
    return band.of(coefficients).reshape(len(coefficients), -1) / math.sqrt(band.noise_gain)


def check_sigma(sigma: float | None) -> None:
    if sigma is not None and not 0 <= sigma <= _LARGEST_SIGMA:
        raise JicdError(f"sigma must be from 0 to {_LARGEST_SIGMA} sample values, not {sigma:g}.")
