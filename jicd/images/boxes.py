"""The boxes of the ISO base media file format, which AVIF, JPEG XL and JPEG 2000 all use."""

import struct
from collections.abc import Iterator

from jicd.images.refusals import Bytes, cut_short, unpack


def boxes(data: Bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The type and the body of each box. Stray bytes too few for a box may follow."""
    rest = memoryview(data)
    while len(rest) >= 8:
        (size, kind), head = unpack(">I4s", rest), 8
        if size == 1:
            (size,), head = unpack(">Q", rest, 8), 16
        size = size or len(rest)
        if not head <= size <= len(rest):
            raise cut_short()
        yield kind, rest[head:size]
        rest = rest[size:]


def box(kind: bytes, *parts: Bytes) -> bytes:
    size = 8 + sum(map(len, parts))
    if size < 2**32:
        return b"".join([struct.pack(">I4s", size, kind), *parts])
    return b"".join([struct.pack(">I4sQ", 1, kind, size + 8), *parts])


def exif_in(body: Bytes) -> bytes:
    """The EXIF of AVIF and JPEG XL, which starts with the distance to its TIFF header."""
    return bytes(body[4 + int.from_bytes(body[:4], "big") :])
