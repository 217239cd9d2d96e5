"""Guesses the very rank of a sample, for flat areas, text, drawings and few colours."""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled
from jicd.layers.exact.fixed_point import ONE
from jicd.layers.exact.window import CHANNEL, HERE, NE, NN, NW, VALUE, WW, N, W

GUESSES = 5
SITUATIONS = 1 << (GUESSES + 6)
_SLOT_BITS = 13

REPEATS = np.dtype(
    [
        ("seen", "i4", (2, 1 << _SLOT_BITS)),  # By hash: a tag of 15 bits, and the rank that came.
        ("hashes", "i8", 2),
        ("guesses", "i8", GUESSES),  # Ranks. One that is out of range is no guess.
        ("hits", "i8"),  # Bit i says that guess i was right.
    ],
    align=True,
)


@compiled
def guess(model: Record, near: Array, c: int, hits: int) -> int:
    """Fill in the guesses, and return the situation that tells how far to trust them.

    They are what last followed a long context and a short one, W, N, and W plus the step that the
    last channel (or in the first, the row above) took. `hits` are those of the sample before:
    the last channel's, or in the first channel W's.
    """
    here, guesses = HERE + VALUE, model.guesses
    west, north, corner = near[here + W], near[here + N], near[here + NW]
    short = _mix(_mix(1, west), north) if c == 0 else 1
    for earlier in range(1, c + 1):
        short = _mix(short, near[here - earlier * CHANNEL])
    long = short
    for place in (W, N, NW, NE, WW, NN):
        long = _mix(long, near[here + place])
    model.hashes[0], model.hashes[1] = long, short
    for i in range(2):
        slot, tag = _slot_and_tag(model.hashes[i])
        entry = model.seen[i, slot]
        guesses[i] = entry & 0xFFFF | -1 * (entry >> 16 != tag)
    step = near[here - CHANNEL] - near[here - CHANNEL + W] if c else north - corner
    guesses[2], guesses[3], guesses[4] = west // ONE, north // ONE, (west + step) // ONE

    situation = hits
    for fact in (
        guesses[0] >= 0,
        guesses[0] == guesses[1],
        guesses[1] == guesses[4],
        west == corner,
        north == corner,
        north == near[here + NE],
    ):
        situation = 2 * situation + fact
    return situation


@compiled
def learn_repeats(model: Record, rank: int) -> None:
    for i in range(2):
        slot, tag = _slot_and_tag(model.hashes[i])
        model.seen[i, slot] = tag << 16 | rank
    model.hits = 0
    for i in range(GUESSES):
        model.hits |= (model.guesses[i] == rank) << i


@compiled
def _mix(state: int, value: int) -> int:
    """A hash of 31 bits."""
    return ((state + value) * 0x9E3779B1 >> 13) & 0x7FFFFFFF


@compiled
def _slot_and_tag(hashed: int) -> tuple[int, int]:
    return hashed >> (31 - _SLOT_BITS), hashed & 0x7FFF
