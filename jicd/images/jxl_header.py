"""The header of a JPEG XL codestream (ISO/IEC 18181-1), for where libjxl cannot be asked for it."""

import struct
from dataclasses import dataclass, field

from jicd.images.jxl_colour import CUSTOM, GAMMA, GREY, XYB
from jicd.images.libjxl import BasicInfo, ColourEncoding
from jicd.images.refusals import Bytes, cut_short

Choices = tuple[tuple[int, int], ...]
"""The four ways to store a number, of which two bits choose one: an offset, and a count of bits."""

_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_EIGHTHS = ((16, 0), (32, 0), (1, 5), (33, 9))
_PREVIEW_SIDE = ((1, 6), (65, 8), (321, 10), (1345, 12))
_ANIMATION = (
    ((100, 0), (1000, 0), (1, 10), (1, 30)),
    ((1, 0), (1001, 0), (1, 8), (1, 10)),
    ((0, 0), (0, 3), (0, 16), (0, 32)),
)
_INTEGER_BITS = ((8, 0), (10, 0), (12, 0), (1, 6))
_FLOAT_BITS = ((32, 0), (16, 0), (24, 0), (1, 6))
_CHANNELS = ((0, 0), (1, 0), (2, 4), (1, 12))
_SHIFT = ((0, 0), (3, 0), (4, 0), (1, 3))
_NAME = ((0, 0), (0, 4), (16, 5), (48, 10))
_ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))
_COORDINATE = ((0, 19), (2**19, 19), (2**20, 20), (2**21, 21))
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_LONGEST = 2048


class Bits:
    """A string of bits, the least significant first, that is taken from or added to."""

    def __init__(self, data: Bytes = b""):
        self.value, self.length, self.position = int.from_bytes(data, "little"), 8 * len(data), 0

    def take(self, count: int = 1) -> int:
        if self.position + count > self.length:
            raise cut_short()
        self.position += count
        return self.value >> self.position - count & (1 << count) - 1

    def number(self, choices: Choices) -> int:
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.number(_ENUM)

    def put(self, value: int, count: int = 1) -> None:
        self.value, self.length = self.value | value << self.length, self.length + count

    def put_number(self, value: int, choices: Choices) -> None:
        way = next(i for i, (low, count) in enumerate(choices) if 0 <= value - low < 1 << count)
        self.put(way, 2)
        self.put(value - choices[way][0], choices[way][1])


@dataclass
class Header:
    info: BasicInfo = field(default_factory=lambda: BasicInfo(bits=8, colour_channels=3))
    extra_kinds: list[int] = field(default_factory=list)
    encoding: ColourEncoding | None = None
    """None if an ICC profile follows, or if the header was not read that far."""
    colour_bits: tuple[int, int] = (0, 0)
    """Where the colour encoding starts and ends."""


def read(codestream: Bytes) -> Header:
    """It stops at any extra channel but one of alpha, for such files are refused."""
    bits, header = Bits(codestream[:_LONGEST]), Header()
    info, srgb = header.info, ColourEncoding(white_point=1, primaries=1, transfer=13)
    bits.take(16)
    info.width, info.height = read_size(bits)
    if bits.take():
        return Header(info, [], srgb)
    if has_more := bits.take():
        _skip_presentation(bits)
    info.bits, info.exponent_bits = _depth(bits)
    bits.take()
    info.extra_channels = bits.number(_CHANNELS)
    for _ in range(min(info.extra_channels, 2)):
        is_plain = bits.take()
        header.extra_kinds.append(0 if is_plain else bits.enum())
        if header.extra_kinds != [0]:
            return header
        info.alpha_bits = 8 if is_plain else _depth(bits)[0]
        if not is_plain:
            bits.number(_SHIFT)
            bits.take(8 * bits.number(_NAME))
            info.alpha_premultiplied = bits.take()
    info.uses_original_profile, start = not bits.take(), bits.position
    has_profile, encoding = (False, srgb) if bits.take() else _colours(bits)
    info.colour_channels = 1 if encoding.space == GREY else 3
    header.encoding, header.colour_bits = None if has_profile else encoding, (start, bits.position)
    if has_more and not bits.take():
        (info.peak,) = struct.unpack("<e", struct.pack("<H", bits.take(16)))
    return header


def read_size(bits: Bits) -> tuple[int, int]:
    """The width and the height."""
    in_eighths = bits.take()

    def side() -> int:
        return 8 + 8 * bits.take(5) if in_eighths else bits.number(_SIDE)

    height, ratio = side(), bits.take(3)
    return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side(), height


def _skip_presentation(bits: Bits) -> None:
    """The orientation, the size to show it at, the preview and the speed of an animation."""
    bits.take(3)
    if bits.take():
        read_size(bits)
    if bits.take():
        choices = _PREVIEW_EIGHTHS if bits.take() else _PREVIEW_SIDE
        bits.number(choices)
        if not bits.take(3):
            bits.number(choices)
    if bits.take():
        for timing in _ANIMATION:
            bits.number(timing)
        bits.take()


def _depth(bits: Bits) -> tuple[int, int]:
    """The bits of a sample, and those of its exponent."""
    if bits.take():
        return bits.number(_FLOAT_BITS), 1 + bits.take(4)
    return bits.number(_INTEGER_BITS), 0


def _colours(bits: Bits) -> tuple[bool, ColourEncoding]:
    def coordinates(count: int) -> tuple[float, ...]:
        folded = [bits.number(_COORDINATE) for _ in range(count)]
        return tuple((-(n + 1) if n % 2 else n) / 2e6 for n in folded)

    has_profile, encoding = bool(bits.take()), ColourEncoding(space=bits.enum())
    if has_profile or encoding.space == XYB:
        return True, encoding
    encoding.white_point = bits.enum()
    if encoding.white_point == CUSTOM:
        encoding.white_xy = coordinates(2)
    encoding.primaries = 1 if encoding.space == GREY else bits.enum()
    if encoding.primaries == CUSTOM:
        encoding.primaries_xy = coordinates(6)
    if bits.take():
        encoding.transfer, encoding.gamma = GAMMA, bits.take(24) / 1e7
    else:
        encoding.transfer = bits.enum()
    encoding.intent = bits.enum()
    return False, encoding


def with_colours(codestream: bytes, encoding: ColourEncoding) -> bytes:
    """A lossless codestream from imagecodecs, which calls deep samples linear, named anew."""
    start, end = read(codestream).colour_bits
    old, bits = Bits(codestream[:_LONGEST]), Bits()
    bits.put(old.take(start), start)
    old.take(end - start)
    bits.put(0, 2)  # Neither the default nor a profile

    def put_point(number: int, coordinates: list[float]) -> None:
        bits.put_number(number, _ENUM)
        for coordinate in coordinates if number == CUSTOM else []:
            bits.put_number(2 * round(1e6 * coordinate), _COORDINATE)

    bits.put_number(encoding.space, _ENUM)
    put_point(encoding.white_point, encoding.white_xy)
    if encoding.space != GREY:
        put_point(encoding.primaries, encoding.primaries_xy)
    bits.put(encoding.transfer == GAMMA)
    if encoding.transfer == GAMMA:
        bits.put(round(1e7 * encoding.gamma), 24)
    else:
        bits.put_number(encoding.transfer, _ENUM)
    bits.put_number(encoding.intent, _ENUM)
    if not start or old.take(3) != 0b100:  # No extensions, and the default transform
        raise RuntimeError("imagecodecs wrote an unexpected header")
    bits.put(0b100, 3)
    return bits.value.to_bytes(-(-bits.length // 8), "little") + codestream[-(-old.position // 8) :]
