"""Block matching after the denoiser, whose convolutions make little of what repeats further off.

Each 8×8 block of the estimate is grouped with the seven most like it. Differences within a group
that are small against the noise are mostly errors, so they are shrunk, as in NN3D (Cruz et al.
2018). What the whole group shares is surer than the denoiser took it for, so its weak detail is
raised. The constants were fitted by least squares on training pictures.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jicd.compact import dct
from jicd.core.threads import on_all_cores
from jicd.entropy.compiled import Array, compiled, entry
from jicd.entropy.vectors import F32, I16, Code, Pointer, Value, Variable, vectorised

Floats = NDArray[np.float32]

SIDE, MEMBERS, REACH = 8, 8, 32
_SPAN = 2 * REACH
_WHITE = 511
"""Of the luma that is matched. A block's absolute differences then add up within 16 bits."""
_TAKEN = 2**15 - 1
_SHRINK, _SMALL = 0.75, 0.15
_RAISE, _WEAK = 0.55, 0.25
"""Each pair is the largest change, and the share of the noise's energy at which it is halved."""

_COLOURS = (dct.basis(1)[..., 0, 0]).astype(np.float32)
_WAVES = (math.sqrt(3) * dct.basis(SIDE)[:, 0].reshape(-1, SIDE**2)).astype(np.float32)
_WAVES = _WAVES[[colour == 0 for colour, _, _ in dct.components(SIDE)]]
_WINDOW = np.outer(*[np.kaiser(SIDE, 2)] * 2).astype(np.float32)


def correction(estimate: Floats, noisy: Floats) -> Floats:
    """What to add to the `estimate`. Both are RGB in 0–1, shaped (3, H, W) in whole blocks."""
    planes, residual = (
        np.pad(np.tensordot(_COLOURS, each, 1), [(0, 0), *[(REACH, REACH)] * 2], "reflect")
        for each in (estimate, noisy - estimate)
    )
    starts = groups(planes[0] / np.float32(math.sqrt(3))).reshape(-1, MEMBERS)

    shared = np.empty((len(starts), 3, SIDE**2), np.float32)
    columns = np.empty((len(starts), 3, SIDE), np.float32)
    _summarise(planes, residual, starts, shared, columns)
    noise = columns.sum(axis=2, keepdims=True) / np.float32(MEMBERS * SIDE**2) + np.float32(1e-9)
    spectra = (shared.reshape(-1, SIDE**2) @ _WAVES.T).reshape(shared.shape)
    spectra *= _RAISE * _WEAK * noise / (spectra * spectra + _WEAK * noise)
    raised = spectra.reshape(-1, SIDE**2) @ _WAVES

    sums = np.zeros((4, *planes.shape[1:]), np.float32)
    _aggregate(planes, starts, np.repeat(_SMALL * noise, SIDE, axis=2), raised, _WINDOW, sums)
    sums = sums[:, REACH:-REACH, REACH:-REACH]
    return np.tensordot(_COLOURS.T, sums[:3] / sums[3], 1)


def groups(luma: Floats) -> NDArray[np.int64]:
    """(rows, columns, members): where each block and its best matches start, in the flat `luma`.

    It has a margin of `REACH` on every side, whose blocks can be matches but get no group.
    """
    levels = (_WHITE * np.nan_to_num(luma).clip(0, 1) + 0.5).astype(np.int16, order="C")
    starts = np.empty((*((side - _SPAN) // SIDE for side in luma.shape), MEMBERS), np.int64)

    def match_row(row: int) -> None:
        _match(levels, row * SIDE, np.empty((_SPAN + 1, _SPAN), np.int16), starts[row])

    on_all_cores(match_row, range(len(starts)))
    return starts


@vectorised
def _distances(code: Code, levels: Pointer, corner: Value, out: Pointer) -> None:
    """From the block in the middle of a window to all others, and then each column's least."""
    width = levels.shape[1]
    window = levels + corner
    block, least = window + (width + 1) * REACH, Variable(code.zeros(I16, _SPAN) + _TAKEN)
    for down in code.range(0, _SPAN):
        total = Variable(code.zeros(I16, _SPAN))
        for row in code.range(0, SIDE):
            own, others = (block + row * width).load(SIDE), window + (down + row) * width
            for column in range(SIDE):
                difference = (others + column).load(_SPAN) - own[[column] * _SPAN]
                total.set(total.get() + difference.max(0 - difference))
        (out + down * _SPAN).store(total.get())
        least.set(least.get().min(total.get()))
    (out + _SPAN**2).store(least.get())


@compiled
def _place_of_least(values: Array) -> int:
    place = 0
    for index in range(1, _SPAN):
        if values[index] < values[place]:
            place = index
    return place


@entry
def _match(levels: Array, top: int, distances: Array, starts: Array) -> None:
    width, least = levels.shape[1], distances[_SPAN]
    for block in range(len(starts)):
        corner, down, across = top * width + block * SIDE, REACH, REACH
        _distances((levels, corner, distances))
        for member in range(MEMBERS):
            starts[block, member] = corner + down * width + across
            distances[down, across] = _TAKEN
            least[across] = distances[_place_of_least(distances[:, across]), across]
            across = _place_of_least(least)
            down = _place_of_least(distances[:, across])


def _members(planes: Pointer, starts: Pointer, group: Value, offset: Value) -> list[Pointer]:
    return [planes + ((starts + group * MEMBERS + k).load() + offset) for k in range(MEMBERS)]


@vectorised
def _summaries(
    code: Code, planes: Pointer, residual: Pointer, starts: Pointer, means: Pointer, energy: Pointer
) -> None:
    """Each group's mean block, and the energy of its residual in each column."""
    _, height, width = planes.shape
    for group in code.range(0, starts.shape[0]):
        for colour in code.range(0, 3):
            total, block = Variable(code.zeros(F32, SIDE)), (group * 3 + colour) * SIDE
            for row in code.range(0, SIDE):
                offset = (colour * height + row) * width
                rows = [each.load(SIDE) for each in _members(planes, starts, group, offset)]
                (means + (block + row) * SIDE).store(sum(rows[1:], rows[0]) * (1 / MEMBERS))
                for each in _members(residual, starts, group, offset):
                    total.set(total.get() + each.load(SIDE) * each.load(SIDE))
            (energy + block).store(total.get())


def _shrinkage(rows: list[Value], small: Value, shared: Value) -> list[Value]:
    """The change to each of `rows` that shrinks the details of their Haar transform."""
    if len(rows) == 1:
        return [shared]
    pairs, changes = list(zip(rows[::2], rows[1::2], strict=True)), []
    coarser = _shrinkage([(first + second) * 0.5 for first, second in pairs], small, shared)
    for (first, second), common in zip(pairs, coarser, strict=True):
        half = (first - second) * 0.5
        energy = half * half * (2.0 * MEMBERS / len(rows))
        change = half * small * (_SHRINK / (energy + small))
        changes += [common - change, common + change]
    return changes


@vectorised
def _changes(
    code: Code,
    planes: Pointer,
    starts: Pointer,
    small: Pointer,
    raised: Pointer,
    window: Pointer,
    sums: Pointer,
) -> None:
    """Add each member's windowed change to the first three `sums`, and its window to the last."""
    _, height, width = planes.shape
    for group in code.range(0, starts.shape[0]):
        for row in code.range(0, SIDE):
            weight = (window + row * SIDE).load(SIDE)
            for colour in code.range(0, 3):
                offset, block = (colour * height + row) * width, (group * 3 + colour) * SIDE
                rows = [each.load(SIDE) for each in _members(planes, starts, group, offset)]
                shared = (raised + (block + row) * SIDE).load(SIDE)
                changes = _shrinkage(rows, (small + block).load(SIDE), shared)
                for out, change in zip(_members(sums, starts, group, offset), changes, strict=True):
                    out.store(out.load(SIDE) + weight * change)
            for out in _members(sums, starts, group, (3 * height + row) * width):
                out.store(out.load(SIDE) + weight)


@entry
def _summarise(planes: Array, residual: Array, starts: Array, means: Array, energy: Array) -> None:
    _summaries((planes, residual, starts, means, energy))


@entry
def _aggregate(
    planes: Array, starts: Array, small: Array, raised: Array, window: Array, sums: Array
) -> None:
    _changes((planes, starts, small, raised, window, sums))
