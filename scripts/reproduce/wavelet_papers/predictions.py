"""What Carlavan's distortion models predict of a file, to be set against what is measured."""

import math

import numpy as np

from jicd.baselines.wavelet.carlavan import Plan
from jicd.baselines.wavelet.quantiser import Quantised


def modelled_distortion(plan: Plan, quantised: Quantised) -> float:
    """The mean squared error against the clean picture that the model expects."""
    total = 0.0
    for band, subband in zip(plan.bands, quantised.subbands, strict=True):
        if band.has_signal:
            distortion = band.model.distortion(np.array([subband.step]))[0]
            total += float(band.band.weight * band.noisy.values.size * distortion)
    return total / sum(band.noisy.values.size for band in plan.bands)


def dithers(plan: Plan, quantised: Quantised) -> bool:
    """Whether the noise dithers the quantiser in each band with signal (eq. 4.12, 4.51, 4.79)."""
    pairs = zip(plan.bands, quantised.subbands, strict=True)
    return all(math.sqrt(band.noisy.noise) > s.step / 2 for band, s in pairs if band.has_signal)
