"""Samples to the centred, decorrelated planes that are transformed, and back.

The colour transform is orthonormal: white noise stays white, and squared error stays the same.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet.transform import Array
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels

_ROOT_2, _ROOT_3, _ROOT_6 = math.sqrt(2), math.sqrt(3), math.sqrt(6)


def to_planes(samples: NDArray, layout: Layout) -> Array:
    """(H, W, C) to (C, H, W): grey, or brightness, red against blue, and green against both."""
    planes = np.moveaxis(samples, 2, 0).astype(np.float64, order="C")
    planes -= (layout.peak + 1) / 2
    if layout.channels == 3:
        red, green, blue = planes
        planes[0], planes[1], planes[2] = (
            (red + blue + green) / _ROOT_3,
            (red - blue) / _ROOT_2,
            (red + blue - 2 * green) / _ROOT_6,
        )
    return planes


def to_samples(planes: Array, layout: Layout) -> Array:
    """Undo `to_planes`. A matrix product would not give the same bits on every machine."""
    channels = list(planes)
    if layout.channels == 3:
        grey, warm, purple = planes[0] / _ROOT_3, planes[1] / _ROOT_2, planes[2] / _ROOT_6
        channels = [grey + purple + warm, grey - 2 * purple, grey + purple - warm]
    return np.stack(channels, axis=2) + (layout.peak + 1) / 2


def to_pixels(samples: Array, layout: Layout) -> Pixels:
    return np.rint(samples).clip(0, layout.peak).astype(layout.dtype)
