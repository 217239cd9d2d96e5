"""The little that jicd needs to know of XMP.

Packets pass byte for byte, and many are not well-formed, so they are searched and not parsed.
"""

import re

_VALUE = rb"""(?:\s*+=\s*+["']|>)\s*+"""
"""What stands between the name of a property and its value, in an attribute or an element."""
_POSITION = re.compile(
    rb":(?:GPS|Gps)?(?:Dest)?(?:Latitude|Longt?itude)%b[-+0.,\s]{0,40}+[1-9]" % _VALUE
)
"""EXIF's names, which IPTC's locations use too, and those of drones."""
_ORIENTATION = re.compile(rb"(tiff:Orientation%b)([1-8])(?!\d)" % _VALUE)
_SIDES = (
    (b"tiff:ImageWidth", b"tiff:ImageLength"),
    (b"tiff:XResolution", b"tiff:YResolution"),
    (b"exif:PixelXDimension", b"exif:PixelYDimension"),
)
_APPENDED = rb"hdrgm:Version|G?Container:Directory|G?Camera:M(?:otionPhoto|icroVideo)\w{0,40}"
"""The properties that announce a gain map or a film behind the picture."""


def has_location(packet: bytes | None) -> bool:
    """Whether `packet` holds coordinates. A camera without a fix writes zeros."""
    # Without its zero bytes, ASCII in UTF-16 or UTF-32 is found as well.
    return _POSITION.search((packet or b"").replace(b"\0", b"")) is not None


def orientation(packet: bytes | None) -> int:
    """From 1, which is upright, to 8."""
    found = _ORIENTATION.search(packet or b"")
    return int(found[2]) if found else 1


def upright(packet: bytes | None) -> bytes | None:
    """`packet` as it must be once its orientation has been applied to the pixels."""
    if not packet:
        return None
    if orientation(packet) >= 5:
        swapped = {x: y for pair in _SIDES for x, y in (pair, pair[::-1])}
        packet = re.sub(rb"(?:%b)\b" % b"|".join(swapped), lambda name: swapped[name[0]], packet)
    return _ORIENTATION.sub(rb"\g<1>1", packet)


def without(packet: bytes, names: bytes) -> bytes:
    """Without the properties whose names match a pattern."""
    packet = re.sub(rb"""\s(?:%b)\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+')""" % names, b"", packet)
    kept, position = [], 0
    opening = re.compile(rb"<(%b)(?:\s[^<>]*+)?>" % names)
    while found := opening.search(packet, position):
        closing = b"" if found[0].endswith(b"/>") else b"</%b>" % found[1]
        if (end := packet.find(closing, found.end())) < 0:
            break
        kept.append(packet[position : found.start()])
        position = end + len(closing)
    return b"".join([*kept, packet[position:]])


def without_appended(packet: bytes | None) -> bytes | None:
    """So that no viewer looks for a gain map or a film that was left out."""
    return without(packet, _APPENDED) if packet else None
