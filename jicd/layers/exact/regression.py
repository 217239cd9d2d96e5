"""Least squares in integers, fitted while coding: over the whole tile, or over the samples nearby.

Both fits keep the normal equations of their examples, with the target as the last column, and
follow the solution by a few Gauss-Seidel sweeps from the weights that they had before.
"""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled, record_type
from jicd.layers.exact.fixed_point import clamp, dot
from jicd.layers.exact.window import MAX_WIDTH

WEIGHT_BITS = 16
MAX_WEIGHT = 4 << WEIGHT_BITS
MAX_ENTRY = 2047
"""Bounds the entries of an example. With `MAX_WEIGHT`, it keeps every sum below in its type."""

LOCAL_COLUMNS, STRIP = 16, 8
_SQUARE, _STRIPS = LOCAL_COLUMNS**2, MAX_WIDTH // STRIP
_PADDING = 16
"""Keeps the rows of a batch from falling on the same few lines of the processor's cache."""

SWEEPS = 4
LOCAL_SWEEPS = 2
LOCAL_RIDGE = 2000
LOCAL_DECAY = 3

LOCAL_FIT = record_type(
    ("weights", "i4", (_STRIPS, LOCAL_COLUMNS)),
    ("examples", "i4", (STRIP, LOCAL_COLUMNS)),
    ("strips", "i4", (_STRIPS + 4, _SQUARE)),  # Their products, and two empty ones at each end.
    ("products", "i4", _SQUARE),
)
"""A fit for each strip of 8 columns, to its own latest rows and those of the strips beside it."""


def fit_type(columns: int, batch: int) -> np.dtype:
    """A fit to all examples so far. They wait in a batch of at most 256 to be multiplied out."""
    return record_type(
        ("weights", "i4", columns),
        ("waiting", "i8"),
        ("seen", "i8"),
        ("examples", "i2", (columns, batch + _PADDING)),
        ("products", "i8", columns**2),
    )


@compiled
def predict(weights: Array, inputs: Array, count: int) -> int:
    return dot(weights, inputs, count) + (1 << (WEIGHT_BITS - 1)) >> WEIGHT_BITS


@compiled
def add_example(fit: Record, example: Array, columns: int, ridge: int, decay: int) -> None:
    """Refit after each batch. Batches grow from 8, and at each the past decays by 2^−`decay`."""
    batch = fit.examples.shape[1] - _PADDING
    slot = fit.waiting % batch
    for i in range(columns):
        fit.examples[i, slot] = example[i]
    fit.waiting += 1
    if fit.waiting < min(8 + fit.seen // 8, batch):
        return
    for i in range(columns):
        for j in range(i + 1):
            total = np.int32(0)
            for k in range(batch):  # Batches never shrink, so the unused slots hold zeros.
                total = np.int32(total + fit.examples[i, k] * fit.examples[j, k])
            below, above = i * columns + j, j * columns + i
            fit.products[below] += total - (fit.products[below] >> decay)
            fit.products[above] = fit.products[below]
    fit.seen += fit.waiting
    fit.waiting = 0
    for _ in range(SWEEPS):
        _sweep(fit.products, fit.weights, columns, ridge)


@compiled
def predict_locally(fit: Record, inputs: Array, x: int) -> int:
    return predict(fit.weights[x // STRIP], inputs, LOCAL_COLUMNS)


@compiled
def add_local_example(fit: Record, example: Array, x: int, width: int) -> None:
    """At the end of a strip, refit for the next one: the first, if the row ends here."""
    slot, strip = x % STRIP, x // STRIP
    for i in range(LOCAL_COLUMNS):
        fit.examples[slot, i] = example[i]
    if slot < STRIP - 1 and x < width - 1:
        return
    for i in range(LOCAL_COLUMNS):
        for j in range(LOCAL_COLUMNS):
            total = 0
            for k in range(STRIP):
                total += fit.examples[k, i] * fit.examples[k, j]
            fit.products[i * LOCAL_COLUMNS + j] = total
    following = strip + 1 if x < width - 1 else 0
    own, ahead = fit.strips[strip + 2], fit.strips[following:]
    for k in range(_SQUARE):
        own[k] += fit.products[k] - (own[k] >> LOCAL_DECAY)
    for k in range(_SQUARE):
        beside, beyond = np.int32(ahead[1, k] + ahead[3, k]), np.int32(ahead[0, k] + ahead[4, k])
        fit.products[k] = ahead[2, k] + (beside >> 1) + (beyond >> 3)
    for _ in range(LOCAL_SWEEPS):
        _sweep(fit.products, fit.weights[following], LOCAL_COLUMNS, LOCAL_RIDGE)


@compiled
def _sweep(products: Array, weights: Array, columns: int, ridge: int) -> None:
    """One Gauss-Seidel sweep of (XᵀX + ridge·I)·w = Xᵀy. The target's own weight stays 0."""
    for i in range(columns - 1):
        row = products[i * columns :]
        reached = dot(row, weights, columns) + ridge * weights[i]
        shortfall = (row[columns - 1] << WEIGHT_BITS) - reached
        diagonal = row[i] + ridge
        step = (shortfall + (diagonal >> 1)) // diagonal
        weights[i] = clamp(weights[i] + step, -MAX_WEIGHT, MAX_WEIGHT)
