"""The normal distribution as tables of integers, from the binomial one of 4096 trials."""

from itertools import accumulate, pairwise

import numpy as np

from jicd.entropy.compiled import Array, compiled
from jicd.layers.exact.fixed_point import clamp

UNITY = 1 << 24
SIGMA = 1 << 13
"""One standard deviation, in the unit of z. The tables have 32 steps to it, and span ±6."""
_STEPS = 6 * 32


def _tables() -> tuple[Array, Array]:
    """Φ(z) and z·φ(z) at each step and one beyond, in parts of `UNITY`."""
    half = [1 << 60]
    for k in range(1, _STEPS):
        half.append(half[-1] * (2048 - k) // (2048 + k))
    masses = [0, *half[::-1], *half, 0]
    total = sum(masses)
    cumulative = [UNITY * mass // total for mass in accumulate(masses)]
    steps = enumerate(pairwise(masses), -_STEPS)
    slopes = [UNITY * k * (a + b) // (2 * total) for k, (a, b) in steps]
    return np.array(cumulative, np.int32), np.array([*slopes, 0], np.int32)


_BELOW, _SLOPE = _tables()


@compiled
def below(z: int) -> int:
    """Φ(z)."""
    return _interpolate(_BELOW, z)


@compiled
def slope(z: int) -> int:
    """z·φ(z), which is how fast Φ(z) falls as ln(σ) grows."""
    return _interpolate(_SLOPE, z)


@compiled
def _interpolate(table: Array, z: int) -> int:
    position = clamp(z + 6 * SIGMA, 0, 12 * SIGMA)
    step = position >> 8
    return table[step] + ((table[step + 1] - table[step]) * (position & 255) >> 8)
