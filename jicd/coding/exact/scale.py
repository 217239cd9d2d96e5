"""Predicts how far off the mean will be: log(scale) is linear in the logs of what is nearby.

The weights follow the maximum of the likelihood by Fisher scoring, which is least squares whose
target is the present prediction plus the slope of the log-likelihood.
"""

import numpy as np

from jicd.coding.exact.fixed_point import OCTAVE, Array, Record, clamp, compiled, log2
from jicd.coding.exact.regression import MAX_ENTRY, TILE_FIT, add_example, weigh
from jicd.coding.exact.window import (
    BASE,
    CHANNEL,
    ERROR,
    NE,
    NEAR,
    NN,
    NW,
    VALUE,
    WIDE,
    WW,
    E,
    N,
    S,
    W,
    running_mean,
)

CLUES = 24
SCALE = np.dtype(
    [
        ("fit", TILE_FIT),
        ("clues", "i4", CLUES),
        ("grid", "i4", 64),  # How errors vary over an 8×8 grid, as they do after JPEG.
        ("anchor", "i8"),  # The log of the mean error nearby. Clues are relative to it.
        ("usual", "i8"),  # Its running mean, times 1024.
    ],
    align=True,
)

LEAST_LOG, MOST_LOG = 4 * OCTAVE, 24 * OCTAVE
FLOOR = 24
SCALE_RIDGE = 20000
SCALE_FADE = 7
STEP = 64


@compiled
def predict_log_scale(
    model: Record, window: Array, at: int, c: int, cell: int, brightness: int, moves: Record
) -> int:
    """`c` is the channel, `cell` the place in the grid, and `brightness` runs from 0 to 256."""
    near, clues = running_mean(window, at + NEAR) + FLOOR, model.clues
    model.anchor = anchor = log2(near)
    if not model.usual:
        model.usual = anchor << 10
    e, b, v = at + ERROR, at + BASE, at + VALUE

    clues[0] = running_mean(window, at + WIDE) + FLOOR
    clues[1] = window[e + W] + near
    clues[2] = window[e + N] + near
    clues[3] = window[e + NW] + window[e + NE] + near
    clues[4] = window[e + WW] + window[e + NN] + near
    clues[5] = (
        window[e + W + NW] + window[e + N + NW] + window[e + N + NE] + window[e + E + NE] + near
    )
    clues[6] = abs(window[b + E] - window[b + W]) + abs(window[b + S] - window[b + N]) + near
    ring = window[b + E] + window[b + W] + window[b + S] + window[b + N]
    clues[7] = abs(ring - 4 * window[b]) + near
    slopes = abs(window[v + W] - window[v + NW]) + abs(window[v + N] - window[v + NW])
    clues[8] = slopes + abs(window[v + N] - window[v + NE]) + near
    clues[9] = abs(moves.broad) + near
    clues[10] = 4 * abs(moves.fine) + near
    for i in range(11):
        clues[i] = log2(clues[i] * 1) - anchor - (OCTAVE if i else 0)

    for i in range(2):
        other = at + ((c + 2 - i) % 3 - c) * CHANNEL
        theirs = running_mean(window, other + NEAR) + FLOOR
        latest = 2 * window[other + ERROR] if i < c else 0
        beside = window[other + W + ERROR] + window[other + N + ERROR]
        clues[11 + i] = log2((latest if i < c else beside) + theirs) - log2(3 * theirs)
        clues[13 + i] = log2(theirs) - log2(running_mean(window, other + WIDE) + FLOOR)

    clues[15] = anchor - (model.usual >> 10)
    clues[16] = abs(clues[15])
    clues[17] = model.grid[cell] >> 8
    clues[18] = OCTAVE
    clues[19] = (brightness - 128) >> 1
    clues[20] = abs(clues[19]) - 32
    clues[21] = max(48 - brightness, 0) * 2
    clues[22] = max(brightness - 208, 0) * 2
    return clamp(anchor + weigh(model.fit.weights, clues, CLUES), LEAST_LOG, MOST_LOG)


@compiled
def learn_scale(model: Record, cell: int, log_scale: int, slope: int, error: int) -> None:
    """`slope` is d ln(likelihood) / d ln(scale), in 64ths."""
    target = log_scale - model.anchor + (slope * STEP >> 6)
    model.clues[CLUES - 1] = clamp(target, -MAX_ENTRY, MAX_ENTRY)
    add_example(model.fit, model.clues, CLUES, SCALE_RIDGE, SCALE_FADE)
    model.usual += model.anchor - (model.usual >> 10)
    surprise = max(log2(error + FLOOR) - model.anchor, -OCTAVE)
    model.grid[cell] += (surprise << 1) - (model.grid[cell] >> 7)
