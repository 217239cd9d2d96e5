"""Predicts how far off the mean will be: log(scale) is linear in the logs of what is nearby.

The weights follow the maximum of the likelihood by Fisher scoring, which is least squares whose
target is the present prediction plus the slope of the log-likelihood.
"""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled
from jicd.layers.exact.fixed_point import OCTAVE, clamp, log2
from jicd.layers.exact.regression import MAX_ENTRY, add_example, fit_type, weigh
from jicd.layers.exact.window import (
    BASE,
    CELLS,
    CHANNEL,
    ERROR,
    HERE,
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
"""With the target. The first `_MAGNITUDES` are sums of errors or of slopes."""
_MAGNITUDES = 11

SCALE = np.dtype(
    [
        ("clues", "i4", CLUES),
        ("anchor", "i8"),  # The log of the mean error nearby, from which the prediction starts.
        ("usual", "i8"),  # Its running mean, times 1024.
        ("grid", "i4", CELLS),  # How errors vary over an 8×8 grid, as they do after JPEG.
        ("fit", fit_type(CLUES, batch=256)),
    ],
    align=True,
)

LEAST_LOG, MOST_LOG = 4 * OCTAVE, 24 * OCTAVE
FLOOR = 40
"""Added to a mean error, so that it has a log."""
RIDGE, FADE = 200_000, 5


@compiled
def predict_log_scale(
    model: Record, near: Array, c: int, cell: int, brightness: int, mean_model: Record
) -> int:
    """`c` is the channel, `cell` the place in the grid, and `brightness` runs from 0 to 256."""
    nearby, clues = running_mean(near, NEAR) + FLOOR, model.clues
    model.anchor = anchor = log2(nearby)
    if not model.usual:
        model.usual = anchor << 10
    e, b, v = HERE + ERROR, HERE + BASE, HERE + VALUE

    clues[0] = running_mean(near, WIDE)
    clues[1] = near[e + W]
    clues[2] = near[e + N]
    clues[3] = near[e + NW] + near[e + NE]
    clues[4] = near[e + WW] + near[e + NN]
    clues[5] = near[e + NW + W] + near[e + NW + N] + near[e + NE + N] + near[e + NE + E]
    clues[6] = abs(near[b + E] - near[b + W]) + abs(near[b + S] - near[b + N])
    clues[7] = abs(near[b + E] + near[b + W] + near[b + S] + near[b + N] - 4 * near[b])
    west, corner, north, ahead = near[v + W], near[v + NW], near[v + N], near[v + NE]
    clues[8] = abs(west - corner) + abs(corner - north) + abs(north - ahead)
    clues[9] = abs(mean_model.broad)
    clues[10] = 4 * abs(mean_model.local.proposal)
    clues[0] = log2(clues[0] + FLOOR) - anchor
    for i in range(1, _MAGNITUDES):
        clues[i] = log2(clues[i] + nearby) - anchor - OCTAVE

    for i in range(2):  # The other channels: their latest errors, and their trend.
        other = ((c + 2 - i) % 3 - c) * CHANNEL
        theirs = running_mean(near, other + NEAR) + FLOOR
        latest = 2 * near[e + other] if i < c else near[e + other + W] + near[e + other + N]
        clues[11 + i] = log2(latest + theirs) - log2(3 * theirs)
        clues[13 + i] = log2(theirs) - log2(running_mean(near, other + WIDE) + FLOOR)

    clues[15] = anchor - (model.usual >> 10)
    clues[16] = abs(clues[15])
    clues[17] = model.grid[cell] >> 8
    clues[18] = OCTAVE
    clues[19] = (brightness - 128) >> 1  # This and the next three draw a curve of four pieces.
    clues[20] = abs(clues[19]) - 32
    clues[21] = 2 * max(48 - brightness, 0)
    clues[22] = 2 * max(brightness - 208, 0)
    return clamp(anchor + weigh(model.fit.weights, clues, CLUES), LEAST_LOG, MOST_LOG)


@compiled
def track_scale(model: Record, cell: int, error: int) -> None:
    """Bring the running means up to date."""
    model.usual += model.anchor - (model.usual >> 10)
    surprise = max(log2(error + FLOOR) - model.anchor, -OCTAVE)
    model.grid[cell] += 2 * surprise - (model.grid[cell] >> 7)


@compiled
def learn_scale(model: Record, log_scale: int, slope: int) -> None:
    """`slope` is d ln(likelihood) / d ln(scale), in 64ths."""
    model.clues[CLUES - 1] = clamp(log_scale - model.anchor + slope, -MAX_ENTRY, MAX_ENTRY)
    add_example(model.fit, model.clues, CLUES, RIDGE, FADE)
