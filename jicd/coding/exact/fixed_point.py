"""Integer arithmetic for the compiled loop: its units, logarithms and powers."""

import math
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

Record = Any
"""One element of a structured array. Compiled code reads and writes its fields as attributes."""
Array = Any

compiled = numba.njit(
    error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
)
"""For functions that only compiled code calls. Their arithmetic is in 64 bits."""

ONE = 256
"""One step between ranks, in the unit of all values, errors and scales."""
OCTAVE = 64
"""A factor of two, in the unit of all logarithms."""


def _root(value: int) -> int:
    """The 64th root, rounded down."""
    for _ in range(6):
        value = math.isqrt(value)
    return value


_LOGS = np.array([(m**OCTAVE).bit_length() - 1 - 8 * OCTAVE for m in range(256, 512)], np.uint8)
_POWERS = np.array([_root(1 << (16 * OCTAVE + step)) for step in range(OCTAVE)], np.int32)


@compiled
def log2(value: int) -> int:
    """64·log₂(value), from the top nine bits of a value from 1 to 2⁵⁴."""
    whole = 63 - leading_zeros(value)
    return whole * OCTAVE + _LOGS[(value << 8 >> whole) & 255]


@compiled
def exp2(log: int) -> int:
    """2^(log / 64), for a log from 0 to 46·64."""
    return _POWERS[log & 63] << (log >> 6) >> 16


@compiled
def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)
