"""A 48-bit range coder for compiled loops, where each symbol's table depends on the last one."""

from jicd.entropy.compiled import Array, Record, compiled, record_type

CODER = record_type(("low", "i8"), ("range", "i8"), ("position", "i8"))
"""In a decoder, `low` is how far the stream's number lies above the start of the range."""

FULL, NARROW = 1 << 48, 1 << 40
READ_AHEAD = 5
"""A decoder ends this many bytes past its stream, and reads them as zeros."""
MOST_BYTES = 4
"""The most bytes that one symbol adds to a stream, as totals stay under 2³¹."""


@compiled
def start(coder: Record, stream: Array, decoding: bool) -> None:
    coder.range = 1 if decoding else FULL
    while coder.range < FULL:
        _read(coder, stream)


@compiled
def put(coder: Record, stream: Array, below: int, upto: int, total: int) -> None:
    """Encode the symbol whose cumulative counts run from `below` to `upto`, out of `total`."""
    unit = coder.range // total
    coder.low += unit * below
    coder.range = unit * (upto - below)
    while coder.range < NARROW:
        _write(coder, stream)


@compiled
def finish(coder: Record, stream: Array) -> None:
    """Write the one byte that, with zeros after it, lies in the range."""
    coder.low += NARROW - 1
    _write(coder, stream)


@compiled
def peek(coder: Record, total: int) -> int:
    """A cumulative count within the next symbol's interval."""
    return coder.low // (coder.range // total)


@compiled
def take(coder: Record, stream: Array, below: int, upto: int, total: int) -> None:
    """Undo `put`."""
    unit = coder.range // total
    coder.range = unit * (upto - below)
    coder.low = min(coder.low - unit * below, coder.range - 1)  # Only damage reaches the limit.
    while coder.range < NARROW:
        _read(coder, stream)


@compiled
def _write(coder: Record, stream: Array) -> None:
    carry, position = coder.low >> 40, coder.position
    stream[position] = 0
    while carry:
        carry += stream[position]
        stream[position] = carry & 255
        carry >>= 8
        position -= 1
    coder.low = (coder.low & (NARROW - 1)) << 8
    coder.range <<= 8
    coder.position += 1


@compiled
def _read(coder: Record, stream: Array) -> None:
    coder.low <<= 8
    if coder.position < len(stream):
        coder.low += stream[coder.position]
    coder.range <<= 8
    coder.position += 1
