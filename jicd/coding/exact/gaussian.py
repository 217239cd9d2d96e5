"""The normal distribution as tables of integers, from the binomial one of 4096 trials."""

from itertools import accumulate

import numpy as np

from jicd.coding.exact.fixed_point import clamp, compiled

CERTAIN = 1 << 24
SIGMA = 1 << 13
"""One standard deviation, in the unit of z. The tables have 32 steps to it, and span ±6."""
_STEPS = 6 * 32


def _tables() -> tuple[list[int], list[int]]:
    """Φ and φ at each step, in parts of `CERTAIN`."""
    half = [1 << 60]
    for k in range(1, _STEPS):
        half.append(half[-1] * (2048 - k) // (2048 + k))
    masses = half[::-1] + half
    total = sum(masses)
    below = [CERTAIN * mass // total for mass in accumulate(masses, initial=0)]
    density = [
        16 * CERTAIN * (a + b) // total for a, b in zip([0, *masses], [*masses, 0], strict=True)
    ]
    return below, density


_BELOW, _DENSITY = (np.array([*table, table[-1]], np.int32) for table in _tables())
_SLOPE = (_DENSITY * (np.arange(len(_DENSITY)) - _STEPS) // 32).astype(np.int32)


@compiled
def below(z: int) -> int:
    """Φ(z)."""
    return _interpolate(_BELOW, z)


@compiled
def slope(z: int) -> int:
    """z·φ(z), which is how fast Φ(z) falls as ln(σ) grows."""
    return _interpolate(_SLOPE, z)


@compiled
def overshoot(z: int) -> int:
    """How far beyond z the values beyond it lie on average; z is taken to be from −2σ to 3σ."""
    z = clamp(z, -2 * SIGMA, 3 * SIGMA)
    return _interpolate(_DENSITY, z) * SIGMA // below(-z) - z


@compiled
def _interpolate(table: np.ndarray, z: int) -> int:
    position = clamp(z + 6 * SIGMA, 0, 12 * SIGMA)
    step = position >> 8
    return table[step] + ((table[step + 1] - table[step]) * (position & 255) >> 8)
