"""Least squares in integers, fitted while coding: over the whole tile, or over the samples nearby.

Both fits keep the normal equations of their examples, with the target as the last column, and
follow the solution by a few Gauss-Seidel sweeps from the weights that they had before.
"""

import numpy as np

from jicd.coding.exact.fixed_point import Array, Record, clamp, compiled
from jicd.coding.exact.window import MAX_WIDTH

WEIGHT_BITS = 16
MAX_WEIGHT = 4 << WEIGHT_BITS
MAX_ENTRY = 2047
"""Bounds the entries of an example. With `MAX_WEIGHT`, it keeps every sum below in its type."""

COLUMNS, BATCH = 48, 256
TILE_FIT = np.dtype(
    [
        ("examples", "i2", (COLUMNS, BATCH)),
        ("products", "i8", (COLUMNS, COLUMNS)),
        ("weights", "i4", COLUMNS),
        ("waiting", "i8"),
        ("seen", "i8"),
    ],
    align=True,
)

LOCAL_COLUMNS, STRIP = 16, 8
_SQUARE = LOCAL_COLUMNS**2
LOCAL_FIT = np.dtype(
    [
        ("examples", "i4", (STRIP, LOCAL_COLUMNS)),
        ("strips", "i4", (MAX_WIDTH // STRIP + 4, _SQUARE)),
        ("products", "i4", (LOCAL_COLUMNS, LOCAL_COLUMNS)),
        ("weights", "i4", LOCAL_COLUMNS),
    ],
    align=True,
)
"""`strips` holds the products of each strip of 8 columns, with two empty strips at each end."""

SWEEPS = 4
LOCAL_SWEEPS = 2
LOCAL_RIDGE = 8000
LOCAL_FADE = 3


@compiled
def weigh(weights: Array, inputs: Array, count: int) -> int:
    total = 1 << (WEIGHT_BITS - 1)
    for i in range(count):
        total += weights[i] * inputs[i]
    return total >> WEIGHT_BITS


@compiled
def add_example(fit: Record, example: Array, columns: int, ridge: int, fade: int) -> None:
    """Refit after each batch. Batches grow from 8, and at each the past fades by 2^−`fade`."""
    slot = fit.waiting
    for i in range(columns):
        fit.examples[i, slot] = example[i]
    fit.waiting += 1
    if fit.waiting < min(8 + fit.seen // 8, BATCH):
        return
    for i in range(columns):
        for j in range(i + 1):
            total = np.int32(0)
            for k in range(BATCH):  # Batches never shrink, so the unused slots hold zeros.
                total = np.int32(total + fit.examples[i, k] * fit.examples[j, k])
            fit.products[i, j] += total - (fit.products[i, j] >> fade)
            fit.products[j, i] = fit.products[i, j]
    fit.seen += fit.waiting
    fit.waiting = 0
    for _ in range(SWEEPS):
        _sweep(fit.products, fit.weights, columns, ridge)


@compiled
def add_local_example(fit: Record, example: Array, x: int, width: int) -> None:
    """At the end of a strip, refit for the next one: the first, if the row ends here."""
    slot, strip = x % STRIP, x // STRIP + 2
    for i in range(LOCAL_COLUMNS):
        fit.examples[slot, i] = example[i]
    if slot < STRIP - 1 and x < width - 1:
        return
    for i in range(LOCAL_COLUMNS):
        for j in range(LOCAL_COLUMNS):
            total = 0
            for k in range(STRIP):
                total += fit.examples[k, i] * fit.examples[k, j]
            fit.products[i, j] = total
    strips = fit.strips
    ahead = strip + 1 if x < width - 1 else 2
    for i in range(LOCAL_COLUMNS):
        for j in range(LOCAL_COLUMNS):
            k = i * LOCAL_COLUMNS + j
            strips[strip, k] += fit.products[i, j] - (strips[strip, k] >> LOCAL_FADE)
    for i in range(LOCAL_COLUMNS):
        for j in range(LOCAL_COLUMNS):
            k = i * LOCAL_COLUMNS + j
            beside = np.int32(strips[ahead - 1, k] + strips[ahead + 1, k]) >> 1
            beyond = np.int32(strips[ahead - 2, k] + strips[ahead + 2, k]) >> 3
            fit.products[i, j] = strips[ahead, k] + beside + beyond
    for _ in range(LOCAL_SWEEPS):
        _sweep(fit.products, fit.weights, LOCAL_COLUMNS, LOCAL_RIDGE)


@compiled
def _sweep(products: Array, weights: Array, columns: int, ridge: int) -> None:
    """One Gauss-Seidel sweep of (XᵀX + ridge·I)·w = Xᵀy. The target's own weight stays 0."""
    for i in range(columns - 1):
        shortfall = (products[i, columns - 1] << WEIGHT_BITS) - ridge * weights[i]
        for j in range(columns):
            shortfall -= products[i, j] * weights[j]
        diagonal = products[i, i] + ridge
        step = (shortfall + (diagonal >> 1)) // diagonal
        weights[i] = clamp(weights[i] + step, -MAX_WEIGHT, MAX_WEIGHT)
