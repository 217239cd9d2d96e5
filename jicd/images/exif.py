"""The little that jicd needs to know of EXIF: the orientation, and whether it tells a place."""

import struct

from jicd.core.region import Region
from jicd.images.ifd import EXIF, GPS, ORIENTATION, Dialect, Directory

PREFIX = b"Exif\0\0"
MAP_POSITIONS = (33922, 34264, 50844)
"""GeoTIFF's tie points and transformation, and the coefficients of a satellite's camera model."""

_GPS_POSITIONS = (2, 4, 20, 22, 28)
"""Latitude and longitude, of the camera and of its subject, and the name of the area."""
_RESOLUTIONS, _DIMENSIONS = (282, 283), (40962, 40963)
_DOUBLE = 12


def bare(exif: bytes | memoryview | None) -> bytes | None:
    """`exif` from its TIFF header on, or None if it has no such header and so is not EXIF."""
    block = bytes(exif or b"").removeprefix(PREFIX).removeprefix(PREFIX)
    return block if Dialect.of(block) else None


def parse(exif: bytes | None) -> tuple[Dialect, Directory]:
    """The first directory, which is empty if there is none."""
    block = bare(exif) or b""
    dialect = Dialect.of(block)
    return (dialect, dialect.first(block)) if dialect else (Dialect("<"), Directory())


def has_location(exif: bytes) -> bool:
    """Whether `exif` holds GPS or map coordinates. A camera without a fix leaves them blank."""
    _, first = parse(exif)
    gps = first.children.get(GPS, Directory()).fields
    has_fix = any(any(gps[tag].value) for tag in _GPS_POSITIONS if tag in gps)
    return has_fix or any(tag in first.fields for tag in MAP_POSITIONS)


def orientation(exif: bytes | None, default: int = 1) -> int:
    """From 1, which is upright, to 8, or `default` if it states none."""
    dialect, first = parse(exif)
    value = dialect.integer(first, ORIENTATION, default)
    return value if 1 <= value <= 8 else 1


def upright(exif: bytes | None) -> bytes | None:
    """`exif` as it must be once its orientation has been applied to the pixels.

    The fields are changed where they stand, because maker notes hold offsets into the block.
    """
    block, turn = bare(exif), orientation(exif)
    if block is None or turn == 1:
        return block
    (dialect, first), changed = parse(block), bytearray(block)
    if turn >= 5:
        details = first.children.get(EXIF, Directory())
        for fields, pair in ((first.fields, _RESOLUTIONS), (details.fields, _DIMENSIONS)):
            if all(tag in fields for tag in pair):
                past_tag = [fields[tag].position + 2 for tag in pair]
                x, y = (slice(at, at + 2 + 2 * dialect.offset.size) for at in past_tag)
                changed[x], changed[y] = block[y], block[x]
    dialect.overwrite(changed, first.fields[ORIENTATION], 1)
    if first.link:  # The thumbnail that follows has not been turned.
        dialect.offset.pack_into(changed, first.link, 0)
    return bytes(changed)


def cropped(exif: bytes | None, region: Region) -> bytes | None:
    """`exif` as it must be for a region: with its sides, and with its place on a map."""
    if (block := bare(exif)) is None:
        return None
    (dialect, first), changed = parse(block), bytearray(block)
    details = first.children.get(EXIF, Directory()).fields
    for tag, side in zip(_DIMENSIONS, region[2:], strict=True):
        if tag in details and side < 2**16:
            dialect.overwrite(changed, details[tag], side)
    for tag in MAP_POSITIONS:
        if (field := first.fields.get(tag)) and field.kind == _DOUBLE and field.count >= 6:
            doubles = struct.Struct(f"{dialect.order}{len(field.value) // 8}d")
            _move(tag, numbers := list(doubles.unpack_from(field.value)), region)
            (at,) = dialect.offset.unpack_from(block, field.position + 4 + dialect.offset.size)
            doubles.pack_into(changed, at, *numbers)
    if first.link:  # The thumbnail that follows shows the whole.
        dialect.offset.pack_into(changed, first.link, 0)
    return bytes(changed)


def _move(tag: int, numbers: list[float], region: Region) -> None:
    tie_points, transformation, _ = MAP_POSITIONS
    if tag == tie_points:  # Each is a column, a row and a layer, and then their coordinates.
        numbers[0::6] = [column - region.x for column in numbers[0::6]]
        numbers[1::6] = [row - region.y for row in numbers[1::6]]
    elif tag == transformation and len(numbers) == 16:
        for row in range(0, 16, 4):
            numbers[row + 3] += region.x * numbers[row] + region.y * numbers[row + 1]
    elif tag != transformation:  # The offsets of lines and samples follow two error estimates.
        numbers[2:4] = numbers[2] - region.y, numbers[3] - region.x
