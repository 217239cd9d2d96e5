"""Predicts a sample: a linear fit to the whole tile, and two corrections of what it leaves.

One correction is fitted to the samples nearby, and so follows edges and textures. The other is
fitted to the samples at the same place in an 8×8 grid, and so follows what a camera's colour mosaic
and its JPEG blocks have left. Each counts for as much as it has earned, and rests while that is
next to nothing.
"""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled
from jicd.layers.exact.fixed_point import ONE, clamp
from jicd.layers.exact.regression import (
    LOCAL_COLUMNS,
    LOCAL_FIT,
    MAX_ENTRY,
    add_example,
    add_local_example,
    fit_type,
    weigh,
    weigh_locally,
)
from jicd.layers.exact.taps import COLUMNS
from jicd.layers.exact.window import CELLS, HERE, VALUE

_CORRECTION = np.dtype(
    [
        ("awake", "i8"),
        ("proposal", "i8"),
        ("share", "i8"),  # Of the proposal, in 256ths: the ratio of the next two running sums.
        ("agreement", "i8"),  # Of proposal × error, where the error is that without it.
        ("energy", "i8"),  # Of proposal².
        ("before", "i8"),  # Slower sums, of the squared error without it and with it.
        ("after", "i8"),
    ],
    align=True,
)
MEAN = np.dtype(
    [
        ("anchor", "u2"),  # The place in `near` from which the prediction starts.
        ("taps", "u2", (2, COLUMNS)),
        ("inputs", "i4", COLUMNS),
        ("broad", "i8"),  # What the tile's fit adds to the anchor.
        ("local", _CORRECTION),
        ("grid", _CORRECTION),
        ("tile_fit", fit_type(COLUMNS, batch=256)),
        ("local_fit", LOCAL_FIT),
        ("grid_fits", fit_type(LOCAL_COLUMNS, batch=64), (CELLS,)),
    ],
    align=True,
)

GAIN = 16
"""Examples are scaled so that their error is about this."""
TILE_RIDGE, GRID_RIDGE = 8000, 4000
FADE, SHARE_FADE, WORTH_FADE = 6, 9, 13
"""At each step a running sum loses 2 to the minus this of itself."""


@compiled
def wake_corrections(model: Record, y: int) -> None:
    """Before each row. A correction works while it saves 1/128 of the error, or is on trial."""
    trial = y < 32 or y % 64 >= 56
    for correction in (model.local, model.grid):
        correction.awake = trial or correction.before - correction.after > correction.before >> 7
        correction.proposal = 0


@compiled
def predict_mean(model: Record, near: Array, x: int, cell: int, top: int) -> int:
    """It may lie beyond the ranks 0 to `top`, as the true value of a clipped sample does."""
    inputs, limit = model.inputs, (top + 1) * ONE
    for i in range(COLUMNS - 1):
        inputs[i] = near[model.taps[0, i]] - near[model.taps[1, i]]
    model.broad = clamp(weigh(model.tile_fit.weights, inputs, COLUMNS), -limit, limit)
    if model.local.awake:
        model.local.proposal = clamp(weigh_locally(model.local_fit, inputs, x), -limit, limit)
    if model.grid.awake:
        weights = model.grid_fits[cell].weights
        model.grid.proposal = clamp(weigh(weights, inputs, LOCAL_COLUMNS), -limit, limit)
    mean = near[model.anchor] + model.broad + _granted(model.local) + _granted(model.grid)
    return clamp(mean, -limit // 2, limit + limit // 2)


@compiled
def learn_mean(
    model: Record, near: Array, x: int, width: int, cell: int, scale: int, study: bool
) -> None:
    """Learn from the sample at `HERE`. It counts for less, the larger its scale and its error."""
    example, local, grid = model.inputs, model.local, model.grid
    if not (study or local.awake or grid.awake):
        return
    example[COLUMNS - 1] = near[HERE + VALUE] - near[model.anchor]
    miss = example[COLUMNS - 1] - model.broad - _granted(local) - _granted(grid)
    largest = np.int32(abs(miss) + 2 * max(abs(local.proposal), abs(grid.proposal)) + 1)
    for i in range(COLUMNS):
        largest = max(largest, np.int32(abs(example[i])))
    spread = scale + 5 * ONE // 8 + abs(miss) // 8
    gain = np.int32(min((GAIN << 24) // spread, (MAX_ENTRY << 24) // largest))
    for i in range(COLUMNS):
        example[i] = _times(example[i], gain)

    if study:
        add_example(model.tile_fit, example, COLUMNS, TILE_RIDGE, FADE)
    if local.awake:
        example[LOCAL_COLUMNS - 1] = _review(local, miss, gain)
        add_local_example(model.local_fit, example, x, width)
    if grid.awake:
        example[LOCAL_COLUMNS - 1] = _review(grid, miss, gain)
        add_example(model.grid_fits[cell], example, LOCAL_COLUMNS, GRID_RIDGE, FADE)


@compiled
def _review(correction: Record, miss: int, gain: int) -> int:
    """Update its share. Returns what it should have proposed, times the gain."""
    wanted = _times(miss + _granted(correction), gain)
    proposal, miss = _times(correction.proposal, gain), _times(miss, gain)
    correction.agreement += (proposal * wanted << 4) - (correction.agreement >> SHARE_FADE)
    correction.energy += (proposal * proposal << 4) - (correction.energy >> SHARE_FADE)
    correction.share = clamp((correction.agreement << 8) // (correction.energy + 256), 0, 320)
    correction.before += (wanted * wanted << 4) - (correction.before >> WORTH_FADE)
    correction.after += (miss * miss << 4) - (correction.after >> WORTH_FADE)
    return wanted


@compiled
def _granted(correction: Record) -> int:
    return correction.proposal * correction.share >> 8


@compiled
def _times(value: int, gain: int) -> int:
    return value * gain + (1 << 23) >> 24
