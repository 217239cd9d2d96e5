"""Guesses the very rank of a sample, for flat areas, text, drawings and few colours."""

import numpy as np

from jicd.coding.exact.fixed_point import Array, Record, compiled
from jicd.coding.exact.window import CHANNEL, NE, NN, NW, RANK, WW, N, W

GUESSES = 5
SITUATIONS = 1 << 11
_SLOT_BITS = 16

REPEATS = np.dtype(
    [
        ("seen", "i4", (2, 1 << _SLOT_BITS)),  # By hash: a tag of 15 bits, and the rank that came.
        ("hashes", "i8", 2),
        ("guesses", "i8", GUESSES),  # Ranks, or −1 for none.
        ("hits", "i8"),  # Bit i says that guess i was right.
    ],
    align=True,
)


@compiled
def guess(model: Record, window: Array, at: int, c: int, hits: int) -> int:
    """Fill in the guesses, and return the situation that tells how far to trust them.

    `hits` are those of the sample before: the last channel's, or in the first channel W's.
    """
    r, guesses = at + RANK, model.guesses
    west, north, corner = window[r + W], window[r + N], window[r + NW]
    short = _mix(_mix(1, west), north) if c == 0 else 1
    for earlier in range(1, c + 1):
        short = _mix(short, window[r - earlier * CHANNEL])
    long = short
    for place in (W, N, NW, NE, WW, NN):
        long = _mix(long, window[r + place])
    model.hashes[0], model.hashes[1] = long, short
    for i in range(2):
        entry = model.seen[i, model.hashes[i] >> 15]
        guesses[i] = entry & 0xFFFF if entry >> 16 == model.hashes[i] & 0x7FFF else -1
    guesses[2], guesses[3] = west, north
    guesses[4] = west + (window[r - CHANNEL] - window[r - CHANNEL + W] if c else north - corner)

    situation = hits
    for fact in (
        guesses[0] >= 0,
        guesses[0] == guesses[1],
        guesses[1] == guesses[4],
        west == corner,
        north == corner,
        north == window[r + NE],
    ):
        situation = 2 * situation + fact
    return situation


@compiled
def learn_repeats(model: Record, rank: int) -> None:
    for i in range(2):
        model.seen[i, model.hashes[i] >> 15] = (model.hashes[i] & 0x7FFF) << 16 | rank
    model.hits = 0
    for i in range(GUESSES):
        model.hits |= (model.guesses[i] == rank) << i


@compiled
def _mix(state: int, rank: int) -> int:
    """A hash of 31 bits."""
    return ((state + rank) * 0x9E3779B1 >> 13) & 0x7FFFFFFF
