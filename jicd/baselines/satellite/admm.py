"""The TV reconstruction of Carlavan's thesis (2013, §6.2.2), for eq. 6.16 and eq. 6.39 alike.

    minimise ‖∇x‖₁   subject to   Hx + n = Sc,   lower ≤ c ≤ upper,   Σ n²/variance ≤ count

S undoes the transform whose coefficients c were quantised. This is the thesis's ADMM over (x, n),
but its third block of u is c. That makes the system of eq. 6.37 diagonal in the DCT, which spares
the conjugate gradients. Where S is not orthonormal, the step for c is linearised.
"""

import math

import numpy as np
from scipy import fft

from jicd.baselines.satellite.measurements import Measurements
from jicd.baselines.satellite.variation import gradient, gradient_adjoint, lengths, shortened
from jicd.baselines.wavelet.transform import Array

TOLERANCE = 0.01
"""The solver stops once TV has converged, with the noise's energy at most this share too high."""
MOST_ITERATIONS = 500

_CHECK_INTERVAL = 10
_CONVERGED = 0.001
"""The relative change of TV between two checks."""
_GAMMA = 1.6
"""The multipliers' step, which must be under the golden ratio."""
_STEP_SIZE = 3
"""1/β, in deviations of what is unknown about a pixel. It changes only the speed."""
_UNMEASURED = 0.02
"""How much of the signal's own deviation counts as unknown, if nothing is measured."""
_NEWTON_STEPS = 50


def into_ellipsoid(noise: Array, variance: Array, count: int) -> Array:
    """The nearest point with Σ n²/variance ≤ count: the projection Π_G of eq. 6.34.

    It is noise·variance/(variance + μ). Newton's method finds μ from below, on the reciprocal of
    the norm, which is nearly linear in μ.
    """
    weighted, multiplier = np.einsum("chw,chw->hw", noise, noise) * variance, 0.0
    for _ in range(_NEWTON_STEPS):
        reciprocal = 1 / (variance + multiplier)
        terms = weighted * reciprocal**2
        if (energy := float(terms.sum())) <= count * (1 + 1e-4):
            break
        multiplier += (math.sqrt(energy / count) - 1) * energy / float((terms * reciprocal).sum())
    return noise * (variance / (variance + multiplier))


def reconstruct(data: Measurements, blur: Array, variance: Array) -> Array:
    """x, shaped (C, H, W).

    `blur` is the gain of H for each DCT coefficient, and `variance` that of the noise at each pixel
    or at all of them. Both are the same for every plane.
    """
    coefficients = data.centres
    x = blurred = synthesised = data.synthesis(coefficients)
    if data.count == 0:
        return x + data.mean
    noise, slopes, last = np.zeros_like(x), gradient(x), math.inf
    dual_slopes, dual_noise, dual_data = map(np.zeros_like, (slopes, x, x))
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in x.shape[1:])
    system = down[:, None] + across + blur**2

    unmeasured = _UNMEASURED**2 * x.var() * (x.size / data.count - 1)
    step = (data.upper - data.lower).min()
    threshold = _STEP_SIZE * math.sqrt(variance.mean() + step**2 / 12 + unmeasured)

    for iteration in range(1, MOST_ITERATIONS + 1):
        # u, by eq. 6.34. Each multiplier is held divided by its β.
        wanted = slopes + dual_slopes
        sparse = wanted - shortened(wanted, threshold)
        bounded = into_ellipsoid(noise + dual_noise, variance, data.count)
        update = data.adjoint(blurred + noise + dual_data - synthesised) / data.gain
        coefficients = np.minimum(np.maximum(coefficients + update, data.lower), data.upper)
        synthesised = data.synthesis(coefficients)

        # v, by eq. 6.37 with n eliminated. The two blocks that hold n have twice the β.
        total, free = synthesised - dual_data, bounded - dual_noise
        spectrum = _dct(gradient_adjoint(sparse - dual_slopes)) + blur * _dct(total - free)
        spectrum /= system
        x, blurred = _inverse_dct(spectrum), _inverse_dct(blur * spectrum)
        slopes, noise = gradient(x), (total + free - blurred) / 2

        dual_slopes += _GAMMA * (slopes - sparse)
        dual_noise += _GAMMA * (noise - bounded)
        dual_data += _GAMMA * (blurred + noise - synthesised)

        if iteration % _CHECK_INTERVAL == 0:
            energy = ((synthesised - blurred) ** 2 / variance).sum() / data.count
            variation = float(lengths(slopes).mean())
            slack = _CONVERGED * max(variation, _CONVERGED * threshold)
            if abs(variation - last) <= slack and energy <= 1 + TOLERANCE:
                break
            last = variation
    return x + data.mean


def _dct(planes: Array) -> Array:
    return np.asarray(fft.dctn(planes, axes=(1, 2), norm="ortho", overwrite_x=True))


def _inverse_dct(spectrum: Array) -> Array:
    return np.asarray(fft.idctn(spectrum, axes=(1, 2), norm="ortho"))
