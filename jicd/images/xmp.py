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


def has_location(packet: bytes | None) -> bool:
    """Whether `packet` holds coordinates. A camera without a fix writes zeros."""
    # Without its zero bytes, ASCII in UTF-16 or UTF-32 is found as well.
    return _POSITION.search((packet or b"").replace(b"\0", b"")) is not None
