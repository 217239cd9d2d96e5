"""An adaptive binary arithmetic coder for compiled loops, whose stream may be cut at any byte.

One function, `code`, both writes and reads, so a format is written once and its two directions
cannot disagree. A reader gives only the decisions that its bytes determine, and then `END`.

>>> out = writer(size=10, contexts=1)
>>> [code(out, 0, bit) for bit in (1, 0, 0, 1)]
[1, 0, 0, 1]
>>> back = reader(finish(out), contexts=1)
>>> [code(back, 0, 0) for _ in range(4)]
[1, 0, 0, 1]
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jicd.entropy.compiled import OPTIONS, cached

compiled = cached(**OPTIONS, forceinline=True)
"""For loops that allocate nothing. Counting references to their arrays would double their time."""

END = -1
"""In place of a decision: the writer is full, or the reader's bytes do not determine it."""
EVEN = -1
"""In place of a context: both outcomes are equally likely, and nothing is learnt."""

_ONE = 1 << 22
"""A probability of 1."""
_MEMORY = 400
"""A context follows about this many of its latest decisions."""
_SPARE = 12
"""Bytes that a writer runs past its size, so that no later carry could reach the ones it keeps."""

# A coder's state begins with these registers. Each context's probability of a 0, and its count of
# decisions, follow. `_LOW` is the interval's start for a writer, and for a reader the offset of the
# stream from it, which bytes that are missing could raise by up to `_UNKNOWN`.
_WRITING, _PLAIN, _POSITION, _LOW, _RANGE, _UNKNOWN, _CONTEXTS = range(7)


class Coder(NamedTuple):
    state: NDArray[np.int64]
    data: NDArray[np.uint8]


def writer(size: int, contexts: int, plain: bool = False) -> Coder:
    """A coder that ends after `size` bytes. A `plain` one stores each decision as one bit."""
    return Coder(_state(True, plain, 1 << 32, contexts), np.zeros(size + _SPARE, np.uint8))


def reader(data: bytes, contexts: int, plain: bool = False) -> Coder:
    return Coder(_state(False, plain, 1, contexts), np.frombuffer(data, np.uint8).copy())


def _state(writing: bool, plain: bool, span: int, contexts: int) -> NDArray[np.int64]:
    return np.array([writing, plain, 0, 0, span, 0, *[_ONE // 2, 0] * contexts], np.int64)


def finish(coder: Coder) -> bytes:
    """A writer's stream, cut to its size."""
    state, data = coder
    if state[_PLAIN]:
        stream = data[: (state[_POSITION] + 7) // 8].tobytes()
    else:  # Two more bytes name a part of the interval, whatever might follow them.
        written = int.from_bytes(data[: state[_POSITION]].tobytes())
        last = (int(state[_LOW]) + 0xFFFF) >> 16
        stream = ((written << 16) + last).to_bytes(int(state[_POSITION]) + 2)
    return stream[: len(data) - _SPARE]


def forget(coder: Coder, count: int) -> None:
    """Cap each context's count of decisions at `count`, so that it adapts quickly again."""
    counts = coder.state[_CONTEXTS + 1 :: 2]
    np.minimum(counts, count, out=counts)


@compiled
def code(coder: Coder, context: int, bit: int) -> int:
    """Write `bit`, or ignore it and read one. Returns the bit, or `END`."""
    state, data = coder
    if state[_PLAIN]:
        byte, shift = state[_POSITION] >> 3, 7 - (state[_POSITION] & 7)
        if byte >= len(data):
            return END
        state[_POSITION] += 1
        if state[_WRITING]:
            data[byte] |= bit << shift
        return data[byte] >> shift & 1

    slot = _CONTEXTS + 2 * context
    zero = _ONE // 2 if context == EVEN else state[slot]
    bit = _write(state, data, zero, bit) if state[_WRITING] else _read(state, data, zero)
    if context != EVEN and bit != END:
        # The estimator of Krichevsky and Trofimov, until the memory is full.
        count = state[slot + 1]
        change = np.uint32(zero if bit else _ONE - zero) // np.uint32(count + 2)
        state[slot] = zero - change if bit else zero + change
        state[slot + 1] = min(count + 1, _MEMORY)
    return bit


@compiled
def _write(state: NDArray[np.int64], data: NDArray[np.uint8], zero: int, bit: int) -> int:
    position, low, span = state[_POSITION], state[_LOW], state[_RANGE]
    if position + 4 > len(data):
        return END
    split = span * zero >> 22
    low, span = (low + split, span - split) if bit else (low, split)
    if low >> 32:
        low, earlier = low & 0xFFFFFFFF, position - 1
        while data[earlier] == 0xFF:
            data[earlier] = 0
            earlier -= 1
        data[earlier] += 1
    while span <= 1 << 24:
        data[position] = low >> 24
        position, low, span = position + 1, low << 8 & 0xFFFFFFFF, span << 8
    state[_POSITION], state[_LOW], state[_RANGE] = position, low, span
    return bit


@compiled
def _read(state: NDArray[np.int64], data: NDArray[np.uint8], zero: int) -> int:
    low, span, unknown = state[_LOW], state[_RANGE], state[_UNKNOWN]
    while span <= 1 << 24:
        low, span, unknown = low << 8, span << 8, unknown << 8
        if state[_POSITION] < len(data):
            low += data[state[_POSITION]]
            state[_POSITION] += 1
        else:
            unknown += 0xFF
    split = span * zero >> 22
    if low >= split:
        bit, low, span = 1, low - split, span - split
    elif low + unknown < split:
        bit, span = 0, split
    else:
        bit = END
    state[_LOW], state[_RANGE], state[_UNKNOWN] = low, span, unknown
    return bit
