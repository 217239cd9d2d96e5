"""Whether an 8-bit picture is so faint that a quality, counted against white, erases detail."""

import numpy as np
from scipy import ndimage

from jicd.core.pixels import Pixels
from jicd.layers.noise_profile import Floats, sample_of

_SPAN = 32
"""Levels. The default quality moves samples by about a tenth of that."""
_STRAY = 0.005
"""The share of the samples that may lie beyond each end of the span, as a bright speck does."""
_SIGNIFICANT = 7.0
"""In deviations of a block's mean. Noise alone seldom reaches it, even that of a few photons."""


def faint_range(colour: Pixels, even_if_flat: bool = False) -> tuple[int, int] | None:
    """The values to stretch, if the (H, W, C) picture has faint detail and little else.

    A grey picture may be meant to be stretched. One in colour is only if it is nearly black.
    With `even_if_flat`, noise is enough, since it may hide detail that only a denoiser finds.
    """
    if min(colour.shape[:2]) < 32:
        return None
    values = sample_of(colour)
    low, high = np.quantile(values, [_STRAY, 1 - _STRAY])
    if high - (low if colour.shape[2] == 1 else 0) > _SPAN:
        return None
    near = values[(values >= low - _SPAN) & (values <= high + _SPAN)]
    ends = int(near[0]), int(near[-1])
    if even_if_flat and low < high:
        return ends
    return ends if any(_has_detail(each, *ends) for each in np.moveaxis(colour, 2, 0)) else None


def _has_detail(plane: Pixels, low: int, high: int) -> bool:
    """Whether samples from `low` to `high` are more than flat noise, in spots or in wide areas."""
    is_near = ndimage.minimum_filter((plane >= low) & (plane <= high), 7)  # Nor an edge's fringe.
    if not is_near.any():
        return False
    deviation = sample_of(plane, ~is_near).std()
    least = 0.5 if low else 0.05  # A mask of zeros and ones is no flat picture.
    for side in (2, 4, 16):
        means = _means(plane, side)[_means(is_near, side) == 1]
        if not len(means):
            continue
        if side == 4 and means.std() >= max(deviation / 3, least):
            return True
        if np.abs(means - np.median(means)).max() > max(_SIGNIFICANT * deviation / side, 4 * least):
            return True
    return False


def _means(plane: Pixels, side: int) -> Floats:
    rows, columns = (length // side for length in plane.shape)
    blocks = plane[: side * rows, : side * columns].reshape(rows, side, columns, side)
    return np.asarray(blocks.mean(axis=(1, 3)), np.float64)
