"""Photoshop's image resources, the wrapping in which JPEG and PNG files hold IPTC."""

import struct

_SIGNATURE, _IPTC = b"8BIM", 0x0404
_DERIVED = (0x0409, 0x040C, 0x0425)
"""Thumbnails, and the checksum of the IPTC."""


def iptc_in(resources: bytes) -> tuple[bytes | None, bool]:
    """The IPTC records, and whether there is more, such as a clipping path."""
    if resources.startswith(b"\x1c"):  # Some programs leave the wrapping out.
        return resources, False
    iptc, more, start = None, False, 0
    while resources.startswith(_SIGNATURE, start) and start + 12 <= len(resources):
        number, name_length = struct.unpack_from(">HB", resources, start + 4)
        body = start + 12 + name_length // 2 * 2
        end = body + int.from_bytes(resources[body - 4 : body], "big")
        if number == _IPTC and iptc is None and end <= len(resources):
            iptc = resources[body:end]
        else:
            more |= number not in _DERIVED
        start = end + (end - body) % 2
    return iptc or None, more or any(resources[start:])


def wrapped(iptc: bytes) -> bytes:
    return struct.pack(">4sH2xI", _SIGNATURE, _IPTC, len(iptc)) + iptc + bytes(len(iptc) % 2)
