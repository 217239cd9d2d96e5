"""The five stages of each bit plane (thesis §3.2.2.3 and Table 3.3), for writing and reading.

One bit of each of a block's 64 coefficients makes a 64-bit mask, in the order of `blocks`. Its 16
nibbles are the thesis's lists: the DC coefficient with the parents P, then Cᵢ, then Hᵢⱼ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.satellite.bpe import words
from jicd.baselines.satellite.bpe.words import KINDS, Stream, plain_word, plain_words, word
from jicd.baselines.wavelet.arithmetic import compiled

Masks = NDArray[np.int64]

_TYPES_P, _TRAN_B, _TRAN_D, _TYPES_C, _TRAN_G, _TRAN_H, _TYPES_H, _SIGNS_H = range(KINDS)
_DC, _P, _B = 1, 0b1110, ~0b1111
_STAGES = 5
_IN_GROUP_X, _NEXT_GROUP_X = 0xAAAA0000AAAA0000 - (1 << 64), 0x5050000050500000
"""The grandchildren of HL and HH whose left neighbour is 1 bit back, and 3 bits back."""
_IN_GROUP_Y, _NEXT_GROUP_Y = 0x0000CCCC00000000, 0x0000330000000000
"""Those of LH whose upper neighbour is 2 bits back, and 6."""


class Planes(NamedTuple):
    """A segment's blocks: all that a writer has, and for a reader what it has learnt."""

    magnitudes: Masks
    """Shaped (planes, blocks). The DC coefficient's bits are those of its two's complement."""
    signs: Masks
    depths: Masks
    """The bits of each block's largest AC magnitude."""
    significant: Masks
    """The AC coefficients of type 2: those with a 1 above the current plane (eq. 3.10)."""
    settled: Masks
    """The coefficients whose bit in the current plane is known."""
    families: Masks
    """Three bits: the families with a significant descendant."""

    @classmethod
    def empty(cls, planes: int, blocks: int) -> "Planes":
        return cls(np.zeros((planes, blocks), np.int64), *np.zeros((5, blocks), np.int64))


@compiled
def code_planes(stream: Stream, planes: Planes, dc_shift: int) -> int:
    """Run until the stream or the planes end. Returns the plane that `planes.settled` is about."""
    for plane in range(len(planes.magnitudes) - 1, -1, -1):
        ones = planes.magnitudes[plane]
        for block in range(len(ones)):
            planes.settled[block] = (plane >= dc_shift) | ~_DC * (plane >= planes.depths[block])
        for stage in range(_STAGES):
            for block in range(len(ones)):
                if plane < (planes.depths[block] if stage else dc_shift):
                    found, signs, settled = _code_stage(stream, stage, planes, block, ones[block])
                    if words.overrun(stream):
                        return plane
                    ones[block] |= found
                    planes.signs[block] |= signs
                    planes.settled[block] |= settled
        for block in range(len(ones)):
            planes.significant[block] |= ones[block] & ~_DC
    return 0


@compiled
def _code_stage(
    stream: Stream, stage: int, planes: Planes, block: int, ones: int
) -> tuple[int, int, int]:
    """The ones, the negative signs and the coefficients that this stage of a block determines."""
    old, signs = planes.significant[block], planes.signs[block]
    if stage == 0:
        return words.bits(stream, 1, ones & _DC), 0, _DC
    if stage == 1:
        found = _code_types(stream, _TYPES_P, 0, old | _DC, ones, False)
        return found, plain_word(stream, found, signs & 15), _P & ~old
    if stage == 2:
        families = _code_families(stream, old, ones)
        planes.families[block] = families
        found, negative, settled = 0, 0, 0
        for i in range(3):
            settled |= _children(i)
            if families >> i & 1:
                new = _code_types(stream, _TYPES_C, 1 + i, old, ones, False)
                shift = 4 + 4 * i
                negative |= plain_word(stream, new >> shift, signs >> shift & 15) << shift
                found |= new
            else:
                settled |= _grandchildren(i)
        return found, negative, settled & ~old
    if stage == 3:
        found = _code_grandchildren(stream, planes.families[block], old, ones)
        return found, _code_signs(stream, old, found, signs), ~0xFFFF & ~old
    return plain_words(stream, old, ones), 0, old


@compiled
def _children(family: int) -> int:
    return 0xF0 << 4 * family


@compiled
def _grandchildren(family: int) -> int:
    return 0xFFFF0000 << 16 * family


@compiled
def _code_types(stream: Stream, kind: int, nibble: int, old: int, ones: int, nonzero: bool) -> int:
    """types_b[L], for the list in that nibble."""
    shift = 4 * nibble
    return word(stream, kind, ~old >> shift & 15, ones >> shift & 15, nonzero) << shift


@compiled
def _code_families(stream: Stream, old: int, ones: int) -> int:
    """tran_B and tran_D. Returns the families that have a significant descendant by now."""
    first = old & _B == 0
    if first and not word(stream, _TRAN_B, 1, int(ones & _B != 0), False):
        return 0
    before, now = 0, 0
    for i in range(3):
        descendants = _children(i) | _grandchildren(i)
        before |= int(old & descendants != 0) << i
        now |= int(ones & descendants != 0) << i
    return before | word(stream, _TRAN_D, 7 & ~before, now, first)


@compiled
def _code_grandchildren(stream: Stream, families: int, old: int, ones: int) -> int:
    """tran_G, each tran_H, and then the types of each significant group."""
    before, now = _groups(old), _groups(ones)
    had, has = _groups(before << 16), _groups(now << 16)
    has = had | word(stream, _TRAN_G, families & ~had, has, False)
    groups = before
    for i in range(3):
        if has >> i & 1:
            earlier = before >> 4 * i & 15
            new = word(stream, _TRAN_H, 15 & ~earlier, now >> 4 * i & 15, earlier == 0)
            groups |= new << 4 * i
    found = 0
    for j in range(12):
        if groups >> j & 1:
            found |= _code_types(stream, _TYPES_H, 4 + j, old, ones, before >> j & 1 == 0)
    return found


@compiled
def _groups(mask: int) -> int:
    """A bit for each of the twelve upper nibbles: whether it holds a 1."""
    groups = 0
    for j in range(12):
        groups |= int(mask >> 16 + 4 * j & 15 != 0) << j
    return groups


@compiled
def _code_signs(stream: Stream, old: int, found: int, signs: int) -> int:
    """signs_b[Hᵢⱼ] of all groups together.

    Behind an instrument's blur, neighbours along the high-pass direction mostly differ in sign.
    So a sign that has such a neighbour is coded as whether it differs, which the thesis does not.
    """
    led = found & _from_previous(old | found)
    trailed = found & ~led & _from_next(old)
    start = signs & old | plain_words(stream, found & ~(led | trailed), signs)
    changes = signs ^ (led & _from_previous(signs) | trailed & _from_next(signs))
    changes = words.packed_words(stream, _SIGNS_H, led | trailed, changes)
    signs = start
    for _ in range(3):  # Each round settles one more of a row of four.
        signs = start | changes ^ (led & _from_previous(signs) | trailed & _from_next(signs))
    return signs


@compiled
def _from_previous(mask: int) -> int:
    """For each grandchild, the bit of the one before it along the high-pass direction."""
    across = mask << 1 & _IN_GROUP_X | mask << 3 & _NEXT_GROUP_X
    return across | mask << 2 & _IN_GROUP_Y | mask << 6 & _NEXT_GROUP_Y


@compiled
def _from_next(mask: int) -> int:
    across = (mask & _IN_GROUP_X) >> 1 & ~_IN_GROUP_X | (mask & _NEXT_GROUP_X) >> 3
    return across | (mask & _IN_GROUP_Y) >> 2 | (mask & _NEXT_GROUP_Y) >> 6
