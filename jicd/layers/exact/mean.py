"""Predicts a sample: a linear fit to the whole tile, and two corrections of what it leaves.

One correction is fitted to the samples nearby, and so follows edges and textures. The other is
fitted to the samples at the same cell of an 8×8 grid, and so follows what a camera's colour mosaic
and its JPEG blocks have left. Each is weighted by its recent correlation with the error, and is
switched off while it reduces that by less than 1/128.
"""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled, record_type
from jicd.layers.exact import regression
from jicd.layers.exact.fixed_point import ONE, clamp
from jicd.layers.exact.regression import LOCAL_COLUMNS, LOCAL_FIT, MAX_ENTRY, fit_type
from jicd.layers.exact.taps import COLUMNS
from jicd.layers.exact.window import CELLS, HERE, VALUE

_CORRECTION = record_type(
    ("enabled", "i8"),
    ("estimate", "i8"),
    ("weight", "i8"),  # In 256ths: the ratio of the next two running sums.
    ("correlation", "i8"),  # Of estimate × error, where the error is that without it.
    ("energy", "i8"),  # Of proposal².
    ("before", "i8"),  # Slower sums, of the squared error without it and with it.
    ("after", "i8"),
)
MEAN = record_type(
    ("anchor", "u2"),  # The offset in `near` from which the prediction starts.
    ("taps", "u2", (2, COLUMNS)),
    ("inputs", "i4", COLUMNS),
    ("linear", "i8"),  # What the tile's fit adds to the anchor.
    ("local", _CORRECTION),
    ("grid", _CORRECTION),
    ("tile_fit", fit_type(COLUMNS, batch=256)),
    ("local_fit", LOCAL_FIT),
    ("grid_fits", fit_type(LOCAL_COLUMNS, batch=64), (CELLS,)),
)

GAIN = 16
"""Examples are scaled so that their error is about this."""
TILE_RIDGE, GRID_RIDGE = 8000, 4000
DECAY, FAST_DECAY, SLOW_DECAY = 6, 9, 13
"""At each step a running sum loses 2^−decay of its value."""


@compiled
def enable_corrections(model: Record, y: int) -> None:
    """Before each row. A correction is on if it saves 1/128 of the error, or in probing rows."""
    probing = y < 32 or y % 64 >= 56
    for correction in (model.local, model.grid):
        saved = correction.before - correction.after
        correction.enabled = probing or saved > correction.before >> 7
        correction.estimate = 0


@compiled
def predict_mean(model: Record, near: Array, x: int, cell: int, top: int) -> int:
    """It may lie beyond the ranks 0 to `top`, as the true value of a clipped sample does."""
    inputs, limit = model.inputs, (top + 1) * ONE
    for i in range(COLUMNS - 1):
        inputs[i] = near[model.taps[0, i]] - near[model.taps[1, i]]
    model.linear = clamp(regression.predict(model.tile_fit.weights, inputs, COLUMNS), -limit, limit)
    if model.local.enabled:
        local = regression.predict_locally(model.local_fit, inputs, x)
        model.local.estimate = clamp(local, -limit, limit)
    if model.grid.enabled:
        grid = regression.predict(model.grid_fits[cell].weights, inputs, LOCAL_COLUMNS)
        model.grid.estimate = clamp(grid, -limit, limit)
    mean = near[model.anchor] + model.linear + _weighted(model.local) + _weighted(model.grid)
    return clamp(mean, -limit // 2, limit + limit // 2)


@compiled
def learn_mean(
    model: Record, near: Array, x: int, width: int, cell: int, scale: int, update_weights: bool
) -> None:
    """Update the fits with the sample at `HERE`, weighted inversely to its scale and its error."""
    example, local, grid = model.inputs, model.local, model.grid
    if not (update_weights or local.enabled or grid.enabled):
        return
    example[COLUMNS - 1] = near[HERE + VALUE] - near[model.anchor]
    error = example[COLUMNS - 1] - model.linear - _weighted(local) - _weighted(grid)
    largest = np.int32(abs(error) + 2 * max(abs(local.estimate), abs(grid.estimate)) + 1)
    for i in range(COLUMNS):
        largest = max(largest, np.int32(abs(example[i])))
    spread = scale + 5 * ONE // 8 + abs(error) // 8
    gain = np.int32(min((GAIN << 24) // spread, (MAX_ENTRY << 24) // largest))
    for i in range(COLUMNS):
        example[i] = _times(example[i], gain)

    if update_weights:
        regression.add_example(model.tile_fit, example, COLUMNS, TILE_RIDGE, DECAY)
    if local.enabled:
        example[LOCAL_COLUMNS - 1] = _update_weight(local, error, gain)
        regression.add_local_example(model.local_fit, example, x, width)
    if grid.enabled:
        example[LOCAL_COLUMNS - 1] = _update_weight(grid, error, gain)
        regression.add_example(model.grid_fits[cell], example, LOCAL_COLUMNS, GRID_RIDGE, DECAY)


@compiled
def _update_weight(correction: Record, error: int, gain: int) -> int:
    """Returns the target of its fit, which is the error without it, times the gain."""
    wanted = _times(error + _weighted(correction), gain)
    estimate, error = _times(correction.estimate, gain), _times(error, gain)
    correction.correlation += (estimate * wanted << 4) - (correction.correlation >> FAST_DECAY)
    correction.energy += (estimate * estimate << 4) - (correction.energy >> FAST_DECAY)
    correction.weight = clamp((correction.correlation << 8) // (correction.energy + 256), 0, 320)
    correction.before += (wanted * wanted << 4) - (correction.before >> SLOW_DECAY)
    correction.after += (error * error << 4) - (correction.after >> SLOW_DECAY)
    return wanted


@compiled
def _weighted(correction: Record) -> int:
    return correction.estimate * correction.weight >> 8


@compiled
def _times(value: int, gain: int) -> int:
    return value * gain + (1 << 23) >> 24
