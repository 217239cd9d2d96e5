"""Centroid reconstruction: the mean of a sample, given its estimate and its coset.

Equation 5 of Gaubatz et al. (2006) takes the mean within the interval that the minimum-distance
rule chose. For 8-bit samples that is the chosen member itself, and a wrong choice then costs more
than no coset bits at all. Here the mean is over every member y of the coset:

    ŷ = Σₛ p(s) Σᵧ y·p(y − z | s) / Σₛ p(s) Σᵧ p(y − z | s)

It is the nearest member where the estimate z is good, and z itself where the coset is no help.
The error y − z is a rounded Student's t. Its scale s is uncertain: p(s) starts from the predictor's
variance, and is corrected by how near the neighbours' cosets came to their own estimates.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from jicd.baselines.coset.camera import Plane
from jicd.baselines.coset.cosets import spacing_of, within_coset
from jicd.core.pixels import Pixels

SCALES = 0.08 * 1.6 ** np.arange(14)
FREEDOM = 12
"""The degrees of freedom of Student's t."""
BIAS = 0.8
"""The likeliest scale, over the predictor's standard deviation."""
LOG_SPREAD = 0.5
"""The standard deviation of the scale's logarithm about that."""
WINDOW, EFFECTIVE_SAMPLES = 11, 30
"""The neighbours in a square of this side count as this many independent samples."""
_STEPS = 8
"""Tables hold this many offsets for each grey level."""


def centroid(estimate: Plane, variance: Plane, nearest: Pixels, bits: Pixels) -> Plane:
    """ŷ, from the member that the minimum-distance rule chose."""
    half = spacing_of(bits) * _STEPS // 2
    offset = np.rint((nearest - estimate) * _STEPS).astype(np.intp).clip(-half, half)
    entry = np.cumsum([0] + [(_STEPS << count) + 1 for count in range(8)])[bits] + half + offset
    expected = np.log(BIAS * np.sqrt(variance)).clip(*np.log(SCALES[[0, -1]]))

    total, moved = np.zeros(estimate.shape), np.zeros(estimate.shape)
    for scale in SCALES:
        log_likelihood, correction = _tables(scale)
        own = log_likelihood[entry]
        prior = -0.5 * ((np.log(scale) - expected) / LOG_SPREAD) ** 2
        weight = np.exp(prior + own + EFFECTIVE_SAMPLES * ndimage.uniform_filter(own, WINDOW))
        total += weight
        moved += weight * correction[entry]
    # The tables let a coset run on past 0 and 255, where no sample can be.
    return within_coset(nearest + moved / total, nearest, bits)


@functools.cache
def _tables(scale: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The coset's log-likelihood against chance, and the mean step from its nearest member.

    Each has, for 0 to 8 bits in turn, an entry for every offset within half a spacing.
    """
    distance = np.arange(512 * _STEPS + 1) / _STEPS
    below = functools.partial(special.stdtr, FREEDOM)
    probability = below((0.5 - distance) / scale) - below((-0.5 - distance) / scale)
    likelihoods, corrections = [], []
    for spacing in 1 << np.arange(9):
        offsets = np.arange(-spacing * _STEPS // 2, spacing * _STEPS // 2 + 1)
        steps = np.arange(-256, 257, spacing)
        members = probability[np.abs(offsets[:, None] + steps * _STEPS)]
        likelihoods.append(spacing * members.sum(axis=1))
        corrections.append(members @ steps / members.sum(axis=1))
    return np.log(np.concatenate(likelihoods)), np.concatenate(corrections)
