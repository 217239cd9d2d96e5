"""Total variation (Rudin, Osher and Fatemi 1992), and what its solvers share.

Pictures are shaped (C, H, W). The colour planes share one length of the gradient, so that their
edges stay together.

>>> float(lengths(gradient(np.array([[[0.0, 3.0], [4.0, 4.0]]]))).sum())
6.0
"""

import functools
from collections.abc import Callable

import numpy as np

from jicd.baselines.wavelet.transform import Array, Pyramid

Operator = Callable[[Array], Array]

_POWER_STEPS = 30
_NORM_MARGIN = 1.1
"""The power method approaches a norm from below."""


def gradient(planes: Array) -> Array:
    """Forward differences down and across, shaped (2, C, H, W). They are 0 at the far borders."""
    field = np.zeros((2, *planes.shape))
    np.subtract(planes[:, 1:], planes[:, :-1], out=field[0, :, :-1])
    np.subtract(planes[..., 1:], planes[..., :-1], out=field[1, ..., :-1])
    return field


def gradient_adjoint(field: Array) -> Array:
    down, across = field[0, :, :-1], field[1, ..., :-1]
    planes = np.zeros(field.shape[1:])
    planes[:, 1:] = down
    planes[:, :-1] -= down
    planes[..., 1:] += across
    planes[..., :-1] -= across
    return planes


def lengths(field: Array) -> Array:
    """Of the gradient at each pixel, shaped (H, W)."""
    return np.asarray(np.sqrt(np.einsum("dchw,dchw->hw", field, field)))


def shortened(field: Array, radius: float) -> Array:
    """With no length over `radius`. What this takes off is the soft threshold (thesis eq. 6.33)."""
    return field * (radius / np.maximum(lengths(field), radius))


@functools.lru_cache(maxsize=16)
def synthesis_gain(pyramid: Pyramid, differentiated: bool) -> float:
    """A bound on the squared norm of the inverse transform, or of the gradient of its result."""
    vector = np.random.default_rng(0).normal(size=(1, pyramid.height, pyramid.width))
    for _ in range(_POWER_STEPS):
        planes = pyramid.inverse(vector / (np.linalg.norm(vector) or 1))
        planes = gradient_adjoint(gradient(planes)) if differentiated else planes
        vector = pyramid.inverse_adjoint(planes)
    return max(_NORM_MARGIN * float(np.linalg.norm(vector)), 1)
