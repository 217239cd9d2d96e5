"""Adaptive entropy coding of arrays of integers, such as quantised subbands.

Each value is coded under the magnitudes of its neighbours above and to the left.

>>> band = np.array([[0, 0, 3], [-1, 0, 70000]])
>>> decode(encode([band]), [(2, 3)])[0].tolist()
[[0, 0, 3], [-1, 0, 70000]]
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet import arithmetic
from jicd.baselines.wavelet.arithmetic import END, EVEN, Coder, code, compiled
from jicd.errors import JicdError

Integers = NDArray[np.int32]

MAX_BITS = 30
"""Magnitudes are under 2 to this power."""

_CLASS_OF = np.searchsorted([1, 2, 3, 5, 7, 10, 14, 19, 26, 36, 50, 68, 94], range(128), "right")
"""By activity: 16 times a weighted mean of the neighbours' magnitudes."""
_CLASSES = 14
_LENGTHS = 8
_SIGNS = 2 * _CLASSES * _LENGTHS
_CONTEXTS = _SIGNS + 9
_CARRIED_COUNT = 24
"""A context's count of decisions is capped at this between arrays, so that it adapts again."""
_ROOM = 16
"""Bytes for each value, and each context: over twice what the longest run of decisions takes."""
_MARGIN = 2


def encode(arrays: Sequence[NDArray[np.integer]]) -> bytes:
    """The arrays have two axes each. Their shapes are not stored."""
    coder = arithmetic.writer(_ROOM * sum(array.size + _CONTEXTS for array in arrays), _CONTEXTS)
    for array in arrays:
        if max(int(array.max()), -int(array.min())) >> MAX_BITS:
            raise ValueError(f"magnitudes must be under 2^{MAX_BITS}")
        arithmetic.forget(coder, _CARRIED_COUNT)
        _code_array(coder, np.pad(array.astype(np.int32), _MARGIN))
    return arithmetic.finish(coder)


def decode(data: bytes, shapes: Sequence[tuple[int, int]]) -> list[Integers]:
    coder, arrays = arithmetic.reader(data, _CONTEXTS), []
    for height, width in shapes:
        padded = np.zeros((height + 2 * _MARGIN, width + 2 * _MARGIN), np.int32)
        arithmetic.forget(coder, _CARRIED_COUNT)
        if not _code_array(coder, padded):
            raise JicdError("its coded coefficients are damaged.")
        arrays.append(padded[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN])
    return arrays


@compiled
def _code_array(coder: Coder, values: Integers) -> bool:
    """Write or fill in all but the margin of `values`. Returns whether the stream held them."""
    for y in range(_MARGIN, values.shape[0] - _MARGIN):
        for x in range(_MARGIN, values.shape[1] - _MARGIN):
            left, above = values[y, x - 1], values[y - 1, x]
            activity = (
                3 * (abs(left) + abs(above))
                + 2 * (abs(values[y - 1, x - 1]) + abs(values[y - 1, x + 1]))
                + 2 * (abs(values[y, x - 2]) + abs(values[y - 2, x]))
                + (abs(values[y - 2, x - 1]) + abs(values[y - 2, x + 1]))
            )
            magnitude = _code_magnitude(coder, activity, abs(values[y, x]))
            negative = 0
            if magnitude > 0:
                context = _SIGNS + 3 * np.sign(left) + np.sign(above) + 4
                negative = code(coder, context, int(values[y, x] < 0))
            if magnitude == END or negative == END:
                return False
            values[y, x] = -magnitude if negative else magnitude
    return True


@compiled
def _code_magnitude(coder: Coder, activity: int, magnitude: int) -> int:
    """The count of its bits in unary, then the bits. Among large neighbours the last are plain."""
    shift = 0
    while activity >> shift >= len(_CLASS_OF):
        shift += 1
    first = 2 * _LENGTHS * _CLASS_OF[activity >> shift]

    length = 0
    while True:
        context = first + min(length, _LENGTHS - 1)
        longer = code(coder, context, int(magnitude >> shift + length > 0))
        if longer == 0:
            break
        length += 1
        if longer == END or shift + length > MAX_BITS:
            return END

    value = min(length, 1)
    for position in range(shift + max(length - 1, 0) - 1, -1, -1):
        leading = value == 1 and position >= shift
        context = first + _LENGTHS + min(length, _LENGTHS - 1) if leading else EVEN
        bit = code(coder, context, magnitude >> position & 1)
        if bit == END:
            return END
        value = 2 * value + bit
    return value
