"""A match model: predicts the exact rank, for flat areas, text, drawings and few colours."""

from jicd.entropy.compiled import Array, Record, compiled, record_type
from jicd.layers.exact.fixed_point import ONE
from jicd.layers.exact.window import CHANNEL, HERE, NE, NN, NW, VALUE, WW, N, W

MATCHES = 5
CONTEXTS = 1 << (MATCHES + 6)
_SLOT_BITS = 13

REPEATS = record_type(
    ("seen", "i4", (2, 1 << _SLOT_BITS)),  # By hash: a tag of 15 bits, and the last rank seen.
    ("hashes", "i8", 2),
    ("matches", "i8", MATCHES),  # Ranks. One that is out of range is no match.
    ("hits", "i8"),  # Bit i says that match i was right.
)


@compiled
def find_matches(model: Record, near: Array, c: int, hits: int) -> int:
    """Fill in the matches, and return the context that selects their weights.

    They are what last followed a long hash and a short one, W, N, and W plus the step that the
    last channel (or in the first, the row above) took. `hits` are those of the sample before:
    the last channel's, or in the first channel W's.
    """
    here, matches = HERE + VALUE, model.matches
    west, north, corner = near[here + W], near[here + N], near[here + NW]
    short = _mix(_mix(1, west), north) if c == 0 else 1
    for earlier in range(1, c + 1):
        short = _mix(short, near[here - earlier * CHANNEL])
    long = short
    for offset in (W, N, NW, NE, WW, NN):
        long = _mix(long, near[here + offset])
    model.hashes[0], model.hashes[1] = long, short
    for i in range(2):
        slot, tag = _slot_and_tag(model.hashes[i])
        entry = model.seen[i, slot]
        matches[i] = entry & 0xFFFF | -1 * (entry >> 16 != tag)
    step = near[here - CHANNEL] - near[here - CHANNEL + W] if c else north - corner
    matches[2], matches[3], matches[4] = west // ONE, north // ONE, (west + step) // ONE

    context = hits
    for flag in (
        matches[0] >= 0,
        matches[0] == matches[1],
        matches[1] == matches[4],
        west == corner,
        north == corner,
        north == near[here + NE],
    ):
        context = 2 * context + flag
    return context


@compiled
def learn_repeats(model: Record, rank: int) -> None:
    for i in range(2):
        slot, tag = _slot_and_tag(model.hashes[i])
        model.seen[i, slot] = tag << 16 | rank
    model.hits = 0
    for i in range(MATCHES):
        model.hits |= (model.matches[i] == rank) << i


@compiled
def _mix(state: int, value: int) -> int:
    """A hash of 31 bits."""
    return ((state + value) * 0x9E3779B1 >> 13) & 0x7FFFFFFF


@compiled
def _slot_and_tag(hashed: int) -> tuple[int, int]:
    return hashed >> (31 - _SLOT_BITS), hashed & 0x7FFF
