"""Predicts a sample: the base, plus a fit to the whole tile, plus a share of a local fit."""

import numpy as np

from jicd.coding.exact.fixed_point import ONE, Array, Record, clamp, compiled
from jicd.coding.exact.regression import (
    COLUMNS,
    LOCAL_COLUMNS,
    LOCAL_FIT,
    MAX_ENTRY,
    TILE_FIT,
    add_example,
    add_local_example,
    weigh,
)
from jicd.coding.exact.window import BASE

MEAN = np.dtype(
    [
        ("tile", TILE_FIT),
        ("local", LOCAL_FIT),
        ("taps", "i4", (2, COLUMNS)),
        ("inputs", "i4", COLUMNS),
        ("broad", "i8"),  # What the tile's fit adds to the base.
        ("fine", "i8"),  # What the local fit would add to that.
        ("agreement", "i8"),  # The running sum of fine × what was left to add.
        ("energy", "i8"),  # The running sum of fine².
    ],
    align=True,
)

RIDGE = 4000
FADE = 8
SHARE_FADE = 11
SCALE_FLOOR = 128
OUTLIER = 4
GAIN = 16


@compiled
def predict_mean(model: Record, window: Array, at: int, top: int) -> int:
    """It may lie beyond the ranks 0 to `top`, as a clipped sample's true value does."""
    inputs, limit = model.inputs, (top + 1) * ONE
    for i in range(COLUMNS - 1):
        plus, minus = np.uint64(at + model.taps[0, i]), np.uint64(at + model.taps[1, i])
        inputs[i] = window[plus] - window[minus]
    model.broad = clamp(weigh(model.tile.weights, inputs, COLUMNS), -limit, limit)
    model.fine = clamp(weigh(model.local.weights, inputs, LOCAL_COLUMNS), -limit, limit)
    share = clamp((model.agreement << 8) // (model.energy + 256), 0, 320)
    mean = window[at + BASE] + model.broad + (model.fine * share >> 8)
    return clamp(mean, -limit // 2, limit + limit // 2)


@compiled
def learn_mean(model: Record, residual: int, error: int, scale: int, x: int, width: int) -> None:
    """`residual` is value − base. An example counts for less, the larger its scale and error."""
    example, left = model.inputs, residual - model.broad
    example[COLUMNS - 1] = residual
    largest = np.int32(max(abs(left), abs(model.fine), 1))
    for i in range(COLUMNS):
        largest = max(largest, np.int32(abs(example[i])))
    spread = scale + SCALE_FLOOR + (error * OUTLIER >> 4)
    gain = np.int32(min((GAIN << 24) // spread, (MAX_ENTRY << 24) // largest))
    for i in range(COLUMNS):
        example[i] = example[i] * gain + (1 << 23) >> 24
    add_example(model.tile, example, COLUMNS, RIDGE, FADE)

    left, fine = left * gain + (1 << 23) >> 24, model.fine * gain + (1 << 23) >> 24
    example[LOCAL_COLUMNS - 1] = left
    add_local_example(model.local, example, x, width)
    model.agreement += fine * left * 16 - (model.agreement >> SHARE_FADE)
    model.energy += fine * fine * 16 - (model.energy >> SHARE_FADE)
