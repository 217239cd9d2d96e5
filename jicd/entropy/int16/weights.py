"""A convolution's weights as 16-bit integers, laid out for the kernels."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

INPUT_PEAK = 2**13
"""The largest of a vector of inputs is rounded to this."""
PANEL = 16
"""The kernels take channels in multiples of this."""

_LARGEST_WEIGHT = 2**15 - 1
_LARGEST_SUM = 2**31 // INPUT_PEAK
"""Of the sizes of one output's weights. Under it, no sum of products can overflow."""
_SMALLEST_UNIT = 2.0**-40
_G = np.array([[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]])
_TO_PLANES = np.kron(_G, _G)
"""From the 9 taps of a kernel to the 16 planes of Winograd's F(2×2, 3×3) (Lavin and Gray 2016)."""


class Weights(NamedTuple):
    integers: Any
    """(outputs / `PANEL`, planes, inputs / 2, `PANEL`, 2), in the order in which they are read."""
    units: Any
    """For each output, the weight that an integer of 1 stands for."""
    bias: Any


def padded(channels: int) -> int:
    return -(-channels // PANEL) * PANEL


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """As `np.empty`, from the start of a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(dtype).reshape(shape)


def pointwise_weights(
    matrix: NDArray[Any], bias: NDArray[Any] | None, taps: int = 1, pieces: int = 1
) -> Weights:
    """From (outputs, inputs). The inputs are `taps` equal runs, and the outputs `pieces`."""
    return _rounded(matrix.astype(np.float64)[None], bias, taps, pieces)


def winograd_weights(kernel: NDArray[Any], bias: NDArray[Any] | None) -> Weights:
    """From (outputs, inputs, 3, 3). If that is float16, the planes are exact in any order."""
    planes = _TO_PLANES @ kernel.reshape(-1, 9).astype(np.float64).T
    return _rounded(planes.reshape(16, *kernel.shape[:2]), bias, 1, 1)


def _rounded(planes: NDArray[Any], bias: NDArray[Any] | None, taps: int, pieces: int) -> Weights:
    """`planes` is (planes, outputs, inputs), and is overwritten."""
    count, outputs, inputs = planes.shape
    sizes = np.abs(planes)
    by_largest = sizes.max(axis=0).max(axis=1) / _LARGEST_WEIGHT
    by_sum = sizes.sum(axis=2).max(axis=0) / (_LARGEST_SUM - inputs)  # Leaves room to round up.
    units = np.maximum(by_largest, by_sum).clip(min=_SMALLEST_UNIT).astype(np.float32)
    planes /= units.astype(np.float64)[:, None]
    integers = np.rint(planes, out=planes).astype(np.int16)

    integers = _pad_runs(_pad_runs(integers, 1, pieces), 2, taps)
    pairs = integers.view(np.int32).reshape(count, -1, PANEL, integers.shape[2] // 2)
    pairs = pairs.transpose(1, 0, 3, 2)
    packed = aligned((*pairs.shape, 2), np.int16)
    packed.view(np.int32)[..., 0] = pairs
    bias = np.zeros(outputs, np.float32) if bias is None else bias.astype(np.float32)
    return Weights(packed, _pad_runs(units, 0, pieces), _pad_runs(bias, 0, pieces))


def _pad_runs(values: NDArray[Any], axis: int, runs: int) -> NDArray[Any]:
    """Add zeros to each of the equal runs along `axis`, up to a multiple of `PANEL`."""
    before, length = values.shape[:axis], values.shape[axis] // runs
    if length % PANEL:
        split = values.reshape(math.prod(before) * runs, length, -1)
        split = np.pad(split, [(0, 0), (0, -length % PANEL), (0, 0)])
        values = split.reshape(*before, -1, *values.shape[axis + 1 :])
    return np.ascontiguousarray(values)
