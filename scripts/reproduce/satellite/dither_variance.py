"""The variance of the error that subtractive dither leaves (thesis, Theorem 11)."""

import math

from jicd.baselines.wavelet.quantiser import Quantised, subbands_of
from jicd.core.codec import Coded, Layout

SEED_BYTES = 4


def predicted_variance(coded: Coded, layout: Layout) -> float:
    """Of decoded − restored in a `dithered` payload: Σ π_j·Δ_j²/12, and 1/12 for rounding.

    It holds while the deviation is over half a sample value, and few samples are clipped.
    """
    quantised = Quantised.from_bytes(coded.payload[SEED_BYTES:], layout)
    pairs = zip(subbands_of(quantised.pyramid, layout.channels), quantised.subbands, strict=True)
    total = sum(band.weight * each.indices.size * each.step**2 for (band, _), each in pairs)
    return (total / math.prod(layout.shape) + 1) / 12
