"""Predicts the scale of the error: its log is linear in features of the neighbourhood.

The weights follow the maximum of the likelihood by Fisher scoring, which is least squares whose
target is the present prediction plus the slope of the log-likelihood.
"""

from jicd.entropy.compiled import Array, Record, compiled, record_type
from jicd.layers.exact import window
from jicd.layers.exact.fixed_point import OCTAVE, clamp, log2
from jicd.layers.exact.regression import MAX_ENTRY, add_example, fit_type, predict
from jicd.layers.exact.window import BASE, ERROR, HERE, NE, NN, NW, VALUE, WW, E, N, S, W

FEATURES = 24
"""With the target. The first `_MAGNITUDES` are sums of errors or of slopes."""
_MAGNITUDES = 11

SCALE = record_type(
    ("features", "i4", FEATURES),
    ("anchor", "i8"),  # The log of the mean error nearby, from which the prediction starts.
    ("average", "i8"),  # Its running mean, times 1024.
    ("grid", "i4", window.CELLS),  # How errors vary over an 8×8 grid, as they do after JPEG.
    ("fit", fit_type(FEATURES, batch=256)),
)

LEAST_LOG, MOST_LOG = 4 * OCTAVE, 24 * OCTAVE
FLOOR = 40
"""Added to a mean error, so that it has a log."""
RIDGE, DECAY = 200_000, 5


@compiled
def predict_log_scale(
    model: Record, near: Array, c: int, cell: int, brightness: int, mean_model: Record
) -> int:
    """`c` is the channel, `cell` the position in the grid, and `brightness` runs from 0 to 256."""
    nearby, features = window.running_mean(near, window.NEAR) + FLOOR, model.features
    model.anchor = anchor = log2(nearby)
    if not model.average:
        model.average = anchor << 10
    e, b, v = HERE + ERROR, HERE + BASE, HERE + VALUE

    features[0] = window.running_mean(near, window.WIDE)
    features[1] = near[e + W]
    features[2] = near[e + N]
    features[3] = near[e + NW] + near[e + NE]
    features[4] = near[e + WW] + near[e + NN]
    features[5] = near[e + NW + W] + near[e + NW + N] + near[e + NE + N] + near[e + NE + E]
    features[6] = abs(near[b + E] - near[b + W]) + abs(near[b + S] - near[b + N])
    features[7] = abs(near[b + E] + near[b + W] + near[b + S] + near[b + N] - 4 * near[b])
    west, corner, north, ahead = near[v + W], near[v + NW], near[v + N], near[v + NE]
    features[8] = abs(west - corner) + abs(corner - north) + abs(north - ahead)
    features[9] = abs(mean_model.linear)
    features[10] = 4 * abs(mean_model.local.estimate)
    features[0] = log2(features[0] + FLOOR) - anchor
    for i in range(1, _MAGNITUDES):
        features[i] = log2(features[i] + nearby) - anchor - OCTAVE

    for i in range(2):  # The other channels: their latest errors, and their trend.
        other = ((c + 2 - i) % 3 - c) * window.CHANNEL
        level = window.running_mean(near, other + window.NEAR) + FLOOR
        latest = 2 * near[e + other] if i < c else near[e + other + W] + near[e + other + N]
        features[11 + i] = log2(latest + level) - log2(3 * level)
        wide = window.running_mean(near, other + window.WIDE) + FLOOR
        features[13 + i] = log2(level) - log2(wide)

    features[15] = anchor - (model.average >> 10)
    features[16] = abs(features[15])
    features[17] = model.grid[cell] >> 8
    features[18] = OCTAVE
    features[19] = (brightness - 128) >> 1  # This and the next three draw a curve of four pieces.
    features[20] = abs(features[19]) - 32
    features[21] = 2 * max(48 - brightness, 0)
    features[22] = 2 * max(brightness - 208, 0)
    return clamp(anchor + predict(model.fit.weights, features, FEATURES), LEAST_LOG, MOST_LOG)


@compiled
def track_scale(model: Record, cell: int, error: int) -> None:
    """Bring the running means up to date."""
    model.average += model.anchor - (model.average >> 10)
    excess = max(log2(error + FLOOR) - model.anchor, -OCTAVE)
    model.grid[cell] += 2 * excess - (model.grid[cell] >> 7)


@compiled
def learn_scale(model: Record, log_scale: int, slope: int) -> None:
    """`slope` is d ln(likelihood) / d ln(scale), in 64ths."""
    model.features[FEATURES - 1] = clamp(log_scale - model.anchor + slope, -MAX_ENTRY, MAX_ENTRY)
    add_example(model.fit, model.features, FEATURES, RIDGE, DECAY)
