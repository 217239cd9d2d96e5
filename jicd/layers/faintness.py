"""Whether an 8-bit picture is so faint that a quality, counted against white, erases detail."""

import numpy as np
from scipy import ndimage

from jicd.core.pixels import Pixels
from jicd.layers import noise_profile
from jicd.layers.noise_profile import Floats, sample_of

_SPAN = 32
"""Levels. The default quality moves samples by about a tenth of that."""
_STRAY = 0.005
"""The share of a dark picture's samples that may be far brighter, as a speck or a bead is."""
_SIGNIFICANT = 7.0
"""In deviations of a block's mean. Noise alone seldom reaches it, even that of a few photons."""


def faint_range(colour: Pixels, even_if_flat: bool = False) -> tuple[int, int] | None:
    """The values to stretch, if the (H, W, C) picture has faint detail and little else.

    A picture that is not nearly black must be grey, and have no mark of high contrast: on a page,
    the ink matters and the grain does not. With `even_if_flat`, a nearly black one needs only
    white noise, which may hide detail that a denoiser finds.
    """
    if min(colour.shape[:2]) < 32:
        return None
    if colour.shape[2] > 1 and colour.mean() > 2 * _SPAN:  # Spares most photographs the sorting.
        return None
    values = sample_of(colour)
    low, high = np.quantile(values, [_STRAY, 1 - _STRAY])
    near = values[(values >= low - _SPAN) & (values <= high + _SPAN)]
    is_dark, has_marks = high <= _SPAN, len(near) < len(values)
    if not is_dark and (high - low > _SPAN or has_marks or colour.shape[2] > 1):
        return None
    ends = int(near[0]), int(near[-1])
    noise_will_do = even_if_flat and is_dark and low < high and not has_marks
    planes = np.moveaxis(colour, 2, 0)
    return ends if any(_has_detail(each, *ends, noise_will_do) for each in planes) else None


def suits_a_curve(colour: Pixels, high: int) -> bool:
    """With no noise to go by, a curve gives its whole scale to grain, and flattens bright marks."""
    return bool(colour.max() <= high) or noise_profile.measure(colour).typical > 0.5


def _has_detail(plane: Pixels, low: int, high: int, noise_will_do: bool) -> bool:
    """Whether samples from `low` to `high` are more than flat noise, in spots or in wide areas."""
    is_near = ndimage.minimum_filter((plane >= low) & (plane <= high), 7)  # Nor an edge's fringe.
    pairs = is_near[:, 1:] & is_near[:, :-1]
    if not pairs.any():
        return False
    deviation = sample_of(plane, ~is_near).std()
    is_white = sample_of(np.diff(plane.astype(np.int16)), ~pairs).std() > 1.25 * deviation
    if noise_will_do and is_white:
        return True
    least = 0.5 if low else 0.05  # A mask of zeros and ones is no flat picture.
    for side in (2, 4, 16):
        means = _means(plane, side)[_means(is_near, side) == 1]
        if not len(means):
            continue
        # Means of 4×4 keep a quarter of white noise, and more of a JPEG's grain.
        if side == 4 and means.std() >= max(deviation / (3 if is_white else 2), least):
            return True
        offsets = np.abs(means - np.median(means))
        chance = max(deviation / side, 1.5 * np.median(offsets))
        if offsets.max() > max(_SIGNIFICANT * chance, 4 * least):
            return True
    return False


def _means(plane: Pixels, side: int) -> Floats:
    rows, columns = (length // side for length in plane.shape)
    blocks = plane[: side * rows, : side * columns].reshape(rows, side, columns, side)
    return np.asarray(blocks.mean(axis=(1, 3)), np.float64)
