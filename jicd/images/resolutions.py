"""Resolutions in the units and the whole numbers that each format has."""

import struct
from collections.abc import Collection
from fractions import Fraction

from jicd.images import exif
from jicd.images.ifd import SHORT, Dialect, Directory, Field
from jicd.images.metadata import Resolution, Unit
from jicd.images.picture import Picture

_X, _Y, _UNIT, _RATIONAL = 282, 283, 296, 5
_EXIF_UNITS: dict[int, Unit | None] = {1: None, 2: "inch", 3: "cm"}
_TOLERANCE = Fraction(1, 2000)
"""Programs store 72 dpi as 2834 or 2835 pixels per metre, and all mean the same."""


def stated(x: int | Fraction, y: int | Fraction, unit: Unit | None) -> Resolution | None:
    """None for zeros, and for square pixels of no size, which files write when they know none."""
    if min(x, y) <= 0 or (unit is None and x == y):
        return None
    return Resolution(Fraction(x), Fraction(y), unit)


def agree(first: Resolution, second: Resolution) -> bool:
    return (first.unit is None) == (second.unit is None) and _error(first, second) <= _TOLERANCE


def _error(wanted: Resolution, given: Resolution) -> Fraction:
    wanted, given = wanted.per("m"), given.per("m")
    if wanted.unit is None:
        return abs(given.x / given.y * wanted.y / wanted.x - 1)
    return max(abs(given.x / wanted.x - 1), abs(given.y / wanted.y - 1))


def in_whole_numbers(
    size: Resolution, units: Collection[Unit | None], top: int
) -> Resolution | None:
    """The nearest that whole numbers from 1 to `top` can state in one of `units`."""
    if size.unit is None:
        shape = Fraction(min(size.x, size.y), max(size.x, size.y)).limit_denominator(top)
        x, y = shape.as_integer_ratio()[:: 1 if size.x < size.y else -1]
        return stated(x, y, None) if None in units else None
    candidates = [(round(size.per(u).x), round(size.per(u).y), u) for u in units if u]
    fitting = (stated(x, y, unit) for x, y, unit in candidates if max(x, y) <= top)
    return min(filter(None, fitting), key=lambda near: _error(size, near), default=None)


def fit(
    picture: Picture, name: str, notes: list[str], units: Collection[Unit | None], top: int
) -> Picture:
    """The picture with its resolution in whole numbers, for the format of that name."""
    if (size := picture.metadata.resolution) is None:
        return picture
    near = in_whole_numbers(size, units, top)
    if near is None:
        notes.append(f"{name} cannot hold its resolution, which was left out.")
    elif not agree(size, near):
        notes.append(f"its resolution was rounded to the whole numbers that {name} holds.")
    return picture.changed(picture.pixels, resolution=near)


def from_exif(block: bytes | None) -> Resolution | None:
    dialect, first = exif.parse(block)
    sides = []
    for tag in (_X, _Y):
        field = first.fields.get(tag)
        if field is None or field.kind != _RATIONAL:
            return None
        over, under = struct.unpack_from(dialect.order + "II", field.value)
        sides.append(Fraction(over, under) if under else Fraction(0))
    unit = dialect.integer(first, _UNIT, 2)
    return stated(sides[0], sides[1], _EXIF_UNITS[unit]) if unit in _EXIF_UNITS else None


def to_exif(size: Resolution) -> bytes | None:
    """A block that states only this, or None if it is beyond 32 bits."""
    top = 2**32 - 1
    near = in_whole_numbers(size, _EXIF_UNITS.values(), top)
    if near is None or not agree(size, near):
        near = size.per("cm")
    dialect, fields = Dialect(">"), {}
    for tag, side in ((_X, near.x), (_Y, near.y)):
        if not Fraction(1, 2**20) <= side < top:
            return None
        ratio = Fraction(side).limit_denominator(top // (int(side) + 1)).as_integer_ratio()
        fields[tag] = Field(_RATIONAL, 1, struct.pack(">II", *ratio))
    unit = next(number for number, name in _EXIF_UNITS.items() if name == near.unit)
    return dialect.block(Directory(fields | {_UNIT: dialect.field(SHORT, unit)}))
