"""The variable-length codes of the bit plane encoder, for compiled loops.

The thesis gives no code tables, so these are ours. Each function both writes and reads: a reader
ignores the value that it is given. Each code follows the values before it, and needs no header.
"""

import functools
import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet.arithmetic import compiled

KINDS = 8
"""Of words. Each learns its own densities of ones, one for each length of word."""
SPARE = 128
"""Bytes past a stream's end. One stage of one block may run into them before that is noticed."""

_DENSITIES = 8
_LONGEST = 8
"""No code of a word has more bits."""
_ONE = 1 << 12
"""A density of 1."""
_MEMORY = 64
"""A density follows about this many of its latest words."""
_ESCAPE = 12
"""A Rice code with this many zeros gives its number in plain bits."""
_NUMBER_BITS = 28
_WRITING, _POSITION, _END, _LEARNT = range(4)

ONES = np.array([nibble.bit_count() for nibble in range(16)], np.uint8)


def _picked(mask: int, nibble: int) -> int:
    """The bits of `nibble` that `mask` selects, as a word that starts with the lowest position."""
    return int("0" + "".join(str(nibble >> k & 1) for k in range(4) if mask >> k & 1), 2)


_PICK = np.array([[_picked(mask, nibble) for nibble in range(16)] for mask in range(16)], np.uint8)
_UNPICK = np.array([np.argmax(row[:, None] == np.arange(16), axis=0) for row in _PICK], np.uint8)
"""Undoes `_PICK`, with zeros outside the mask."""


class Stream(NamedTuple):
    state: NDArray[np.int64]
    data: NDArray[np.uint8]
    codes: NDArray[np.uint8]
    """By table and word: the code, and its length."""
    words: NDArray[np.uint8]
    """By table and the next `_LONGEST` bits: the word."""


def writer(size: int, plain: bool = False) -> Stream:
    """A stream that ends after `size` bytes. In a `plain` one, each word is its own code."""
    return _stream(True, bytes(size), plain)


def reader(data: bytes, plain: bool = False) -> Stream:
    return _stream(False, data, plain)


def _stream(writing: bool, data: bytes, plain: bool) -> Stream:
    state = np.array([writing, 0, 8 * len(data), *[_ONE // 4, 2] * (KINDS * 2 * 5)], np.int64)
    return Stream(state, np.frombuffer(bytearray(data) + bytes(SPARE), np.uint8), *_tables(plain))


def finish(stream: Stream) -> bytes:
    """What a writer holds, cut to its size."""
    return stream.data[: (min(stream.state[_POSITION], stream.state[_END]) + 7) // 8].tobytes()


@functools.cache
def _tables(plain: bool) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """A canonical code for words that may or may not be 0, of each length, at each density."""
    shape = (2, 5, _DENSITIES)
    codes, words = np.zeros((*shape, 16, 2), np.uint8), np.zeros((*shape, 1 << _LONGEST), np.uint8)
    for table in np.ndindex(shape):
        lengths = dict.fromkeys(range(1 << table[1]), table[1]) if plain else _huffman(*table)
        start = 0
        for word in sorted(lengths, key=lambda word: (lengths[word], word)):
            unused = _LONGEST - lengths[word]
            codes[table][word] = start >> unused, lengths[word]
            words[table][start : start + (1 << unused)] = word
            start += 1 << unused
    return codes.reshape(-1, 16, 2), words.reshape(-1, 1 << _LONGEST)


def _huffman(nonzero: int, length: int, density: int) -> dict[int, int]:
    """The length of each word's code, if a bit is 1 with a chance of (2·density + 1)/16."""
    one, zero = 2 * density + 1, 2 * (_DENSITIES - density) - 1
    heap = [
        (one ** word.bit_count() * zero ** (length - word.bit_count()) + 16**length // 256, [word])
        for word in range(nonzero, 1 << length)
    ]
    lengths = {words[0]: 0 for _, words in heap}
    heapq.heapify(heap)
    while len(heap) > 1:
        (first, these), (second, those) = heapq.heappop(heap), heapq.heappop(heap)
        heapq.heappush(heap, (first + second, sorted(these + those)))
        for word in these + those:
            lengths[word] += 1
    return lengths


@compiled
def overrun(stream: Stream) -> bool:
    """Whether the last bits were past the end, so that what they said must be dropped."""
    return bool(stream.state[_POSITION] > stream.state[_END])


@compiled
def _peek(stream: Stream, count: int) -> int:
    position, data = stream.state[_POSITION], stream.data
    byte = position >> 3
    window = np.int64(data[byte]) << 8 | np.int64(data[byte + 1])
    return window >> 16 - (position & 7) - count & (1 << count) - 1


@compiled
def bits(stream: Stream, count: int, value: int) -> int:
    """Up to 8 plain bits, highest first."""
    position = stream.state[_POSITION]
    if stream.state[_WRITING]:
        window = value << 16 - (position & 7) - count
        stream.data[position >> 3] |= window >> 8
        stream.data[(position >> 3) + 1] = window & 0xFF
    else:
        value = _peek(stream, count)
    stream.state[_POSITION] = position + count
    return value


@compiled
def plain_word(stream: Stream, mask: int, nibble: int) -> int:
    """The bits of `nibble` that `mask` selects, as they are. Returns them in their positions."""
    word = bits(stream, np.int64(ONES[mask]), np.int64(_PICK[mask, nibble]))
    return np.int64(_UNPICK[mask, word])  # type: ignore[return-value]


@compiled
def word(stream: Stream, kind: int, mask: int, nibble: int, nonzero: bool) -> int:
    """The same with a Huffman code. `nonzero` says that both sides know that there is a 1."""
    if mask == 0:
        return 0
    length, certain = np.int64(ONES[mask]), np.int64(nonzero)
    slot = _LEARNT + 2 * (10 * kind + 5 * certain + length)
    density, count = stream.state[slot], stream.state[slot + 1]
    table = (5 * certain + length) * _DENSITIES + density * _DENSITIES // _ONE
    if stream.state[_WRITING]:
        value = _PICK[mask, nibble]
    else:
        value = stream.words[table, _peek(stream, _LONGEST)]
    bits(stream, np.int64(stream.codes[table, value, 1]), np.int64(stream.codes[table, value, 0]))
    if length > certain:
        seen = np.uint32((_ONE - 1) * (ONES[value] - certain)) // np.uint32(length - certain)
        stream.state[slot] = np.uint32((count - 1) * density + seen) // np.uint32(count)
        stream.state[slot + 1] = min(count + 1, _MEMORY)
    return np.int64(_UNPICK[mask, value])  # type: ignore[return-value]


@compiled
def plain_words(stream: Stream, mask: int, value: int) -> int:
    """`plain_word` for all 64 bits."""
    found = 0
    for shift in range(0, 64, 4):
        if mask >> shift & 15:
            found |= plain_word(stream, mask >> shift & 15, value >> shift & 15) << shift
    return found


@compiled
def packed_words(stream: Stream, kind: int, mask: int, value: int) -> int:
    """`word` for all 64 bits, with the selected ones taken four at a time."""
    found = 0
    while mask:
        rest, length, nibble = mask, 0, 0
        while rest and length < 4:
            nibble |= int(value & rest & -rest != 0) << length
            rest, length = rest & rest - 1, length + 1
        nibble = word(stream, kind, (1 << length) - 1, nibble, False)
        for position in range(length):
            found |= mask & -mask & -(nibble >> position & 1)
            mask &= mask - 1
    return found


@compiled
def differences(stream: Stream, values: NDArray[np.int64]) -> int:
    """Each of (C, rows, columns) less the mean of those above and to the left, in a Rice code.

    Returns how many the stream held.
    """
    done, recent = 0, 16
    for plane in values:
        for y in range(plane.shape[0]):
            for x in range(plane.shape[1]):
                left = plane[y, x - 1] if x else plane[y - 1, x] if y else 0
                guess = left + (plane[y - 1, x] if y else left) + 1 >> 1
                error = plane[y, x] - guess
                shift = 0
                while 16 << shift < recent:
                    shift += 1
                number = _rice(stream, shift, -2 * error - 1 if error < 0 else 2 * error)
                if overrun(stream):
                    return done
                plane[y, x] = guess + (-(number + 1 >> 1) if number & 1 else number >> 1)
                recent += min(number, 1 << _NUMBER_BITS) - (recent + 7 >> 3)
                done += 1
    return done


@compiled
def _rice(stream: Stream, shift: int, number: int) -> int:
    high = 0
    while high < _ESCAPE and not bits(stream, 1, int(number >> shift == high)):
        high += 1
    if high == _ESCAPE:
        high, shift = 0, _NUMBER_BITS
    for position in range(shift - 1, -1, -1):
        high = 2 * high + bits(stream, 1, number >> position & 1)
    return high
