"""One level of the CDF 9/7 transform, of its inverse, and of the adjoint of each, by lifting.

The steps are those of Daubechies and Sweldens (1998), in single additions and products, so they
give the same bits on every machine. A neighbour past the end is the mirror image of the other one.
"""

import numpy as np
from numpy.typing import NDArray

from jicd.entropy.compiled import cached

Array = NDArray[np.float64]

_FACTORS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
"""Predict, update, predict, update."""
_SCALE = 1.149604398860241

_compiled = cached(error_model="numpy")


@_compiled
def split(plane: Array, height: int, width: int, dual: bool) -> None:
    """Analyse the top left of `plane` in place. With `dual`, this is the adjoint of `merge`."""
    scratch = np.empty(height * width)
    if width > 1:
        half = (width + 1) // 2
        even, odd = scratch[:half], scratch[half:width]
        for y in range(height):
            row = plane[y]
            for x in range(half):
                even[x] = row[2 * x]
            for x in range(width - half):
                odd[x] = row[2 * x + 1]
            _analyse(even, odd, 1, width, dual)
            _copy(row, scratch[:width])
    if height > 1:
        half, rows = (height + 1) // 2, scratch.reshape(height, width)
        for y in range(height):
            _copy(rows[y // 2 + y % 2 * half], plane[y, :width])
        _analyse(scratch[: half * width], scratch[half * width :], width, height, dual)
        for y in range(height):
            _copy(plane[y], rows[y])


@_compiled
def merge(plane: Array, height: int, width: int, dual: bool) -> None:
    """Undo `split`. With `dual`, this is the adjoint of `split`."""
    scratch = np.empty(height * width)
    if height > 1:
        half, rows = (height + 1) // 2, scratch.reshape(height, width)
        for y in range(height):
            _copy(rows[y], plane[y, :width])
        _synthesise(scratch[: half * width], scratch[half * width :], width, height, dual)
        for y in range(height):
            _copy(plane[y], rows[y // 2 + y % 2 * half])
    if width > 1:
        half = (width + 1) // 2
        even, odd = scratch[:half], scratch[half:width]
        for y in range(height):
            row = plane[y]
            _copy(scratch, row[:width])
            _synthesise(even, odd, 1, width, dual)
            for x in range(half):
                row[2 * x] = even[x]
            for x in range(width - half):
                row[2 * x + 1] = odd[x]


@_compiled
def _analyse(even: Array, odd: Array, run: int, length: int, dual: bool) -> None:
    """On a signal of `length` samples, each of which is a run of values."""
    if dual:
        _weigh_ends(even, odd, run, length, 2.0)
    for step in range(4):
        _lift(even, odd, run, -_FACTORS[step] if dual else _FACTORS[step], step % 2 != dual)
    _scale(odd if dual else even, even if dual else odd)
    if dual:
        _weigh_ends(even, odd, run, length, 0.5)


@_compiled
def _synthesise(even: Array, odd: Array, run: int, length: int, dual: bool) -> None:
    if dual:
        _weigh_ends(even, odd, run, length, 2.0)
    _scale(even if dual else odd, odd if dual else even)
    for step in range(3, -1, -1):
        _lift(even, odd, run, _FACTORS[step] if dual else -_FACTORS[step], step % 2 != dual)
    if dual:
        _weigh_ends(even, odd, run, length, 0.5)


@_compiled
def _lift(even: Array, odd: Array, run: int, factor: float, update: bool) -> None:
    """Add to each odd sample its two neighbours, or with `update` to each even one."""
    target, source, start = (even, odd, run) if update else (odd, even, 0)
    inner, after = target[start : start + len(source) - run], source[run:]
    for i in range(len(inner)):
        inner[i] += factor * (source[i] + after[i])
    for i in range(start):
        target[i] += 2 * factor * source[i]
    for i in range(len(target) - start - len(inner)):
        target[start + len(inner) + i] += 2 * factor * source[len(source) - run + i]


@_compiled
def _weigh_ends(even: Array, odd: Array, run: int, length: int, weight: float) -> None:
    """Mirroring repeats every sample but the two at the ends, which an adjoint must allow for."""
    last = even if length % 2 else odd
    for i in range(run):
        even[i] *= weight
        last[len(last) - run + i] *= weight


@_compiled
def _scale(up: Array, down: Array) -> None:
    for i in range(len(up)):
        up[i] *= _SCALE
    for i in range(len(down)):
        down[i] /= _SCALE


@_compiled
def _copy(target: Array, source: Array) -> None:
    """Several times as fast as numba's assignment to a slice."""
    for i in range(len(source)):
        target[i] = source[i]
