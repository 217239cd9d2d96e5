"""Filling holes smoothly, so that a codec spends nothing on them and they disturb no neighbour."""

import numpy as np
from numpy.typing import NDArray

from jicd.core.pixels import Pixels
from jicd.layers import noise_profile

Floats = NDArray[np.float32]


def filled(planes: Pixels, holes: NDArray[np.bool_]) -> Pixels:
    """A copy of (H, W, C) unsigned samples, by pull and push (Gortler et al. 1996)."""
    result = planes.copy()
    for channel in np.flatnonzero(holes.any(axis=(0, 1))):
        plane, hole = result[..., channel], holes[..., channel]
        weight = (~hole).astype(np.float32)
        plane[hole] = np.rint(_pull_and_push(plane * weight, weight)[hole])
    return result


def with_noise(planes: Pixels, holes: NDArray[np.bool_]) -> Pixels:
    """Noise like the rest's in the holes. A blind denoiser would take a smooth one for proof that
    the picture has none.
    """
    if holes.all() or not (noise := noise_profile.measure(planes, holes)).typical:
        return planes
    result, top = planes.copy(), int(planes.max())
    noisy = np.random.default_rng(0).normal(planes[holes], noise.sigma(planes[holes]))
    result[holes] = np.rint(noisy).clip(0, top)
    return result


def _pull_and_push(weighted: Floats, weight: Floats) -> Floats:
    known = np.minimum(weight, 1)
    mean = weighted / np.maximum(weight, 1e-6)
    if weight.size == 1 or known.all():
        return mean
    coarse = _pull_and_push(_halved(mean * known), _halved(known))
    smooth = _doubled(_doubled(coarse).T).T[: len(weight), : weight.shape[1]]
    return known * mean + (1 - known) * smooth


def _halved(plane: Floats) -> Floats:
    """The sum of each 2×2 block."""
    even = np.pad(plane, [(0, side % 2) for side in plane.shape])
    return even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]


def _doubled(plane: Floats) -> Floats:
    """Twice the rows, by linear interpolation."""
    around = np.pad(plane, [(1, 1), (0, 0)], "edge")
    pair = np.stack([3 * plane + around[:-2], 3 * plane + around[2:]], axis=1)
    return pair.reshape(-1, plane.shape[1]) / 4
