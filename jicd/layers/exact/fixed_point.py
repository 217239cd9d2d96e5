"""Integer arithmetic for the compiled loop: its units, logarithms and powers."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import intrinsic

from jicd.entropy.compiled import compiled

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
    whole = 63 - leading_zeros(value)  # type: ignore[call-arg]
    return whole * OCTAVE + _LOGS[(value << 8 >> whole) & 255]


@compiled
def exp2(log: int) -> int:
    """2^(log / 64), for a log from 0 to 46·64."""
    return _POWERS[log & 63] << (log >> 6) >> 16


@compiled
def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


def _dot(_: Any, first: Any, second: Any, count: Any) -> Any:
    wide = ir.VectorType(ir.IntType(64), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def load(kind: Any, array: Any) -> Any:
            vector = ir.VectorType(context.get_data_type(kind.dtype), wide.count)
            data = context.make_array(kind)(context, builder, array).data
            items = builder.load(builder.bitcast(data, vector.as_pointer()), align=1)
            return builder.sext(items, wide)

        name = f"llvm.vector.reduce.add.v{wide.count}i64"
        kind = ir.FunctionType(wide.element, [wide])
        products = builder.mul(*map(load, signature.args[:2], arguments[:2]))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [products])

    return numba.int64(first, second, count), generate


dot: Any = intrinsic(prefer_literal=True)(_dot)
"""`dot(a, b, count)` of the first items of two contiguous arrays, where `count` is a constant.

It is written in LLVM's vectors, because numba unrolls so short a loop into scalar code.
"""
