"""PNG. libpng codes the pixels, and never sees the metadata, of which it is a stern judge."""

import re
import struct
import zlib
from collections.abc import Iterator

import imagecodecs

from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, damaged, library, several, unpack

_SIGNATURE_BYTES, _HEADER_END = 8, 33
_MAX_METADATA = 2**26
_TEXT_EXIF = (b"Raw profile type exif\0", b"Raw profile type APP1\0")


def read(data: bytes) -> Picture:
    parts: list[bytes | memoryview] = [data[:_SIGNATURE_BYTES]]
    exif = icc = text = None
    for kind, chunk in _chunks(data):
        body = chunk[8:-4]
        if kind == b"IHDR":
            check_size(*unpack(">II", body))
        elif kind == b"acTL" and unpack(">I", body)[0] > 1:
            raise several("frames")
        elif kind == b"eXIf":
            exif = bytes(body)
        elif kind == b"iCCP":
            icc = body
        elif kind in (b"tEXt", b"zTXt") and bytes(body[:22]) in _TEXT_EXIF:
            text = kind, bytes(body[22:])
        if kind[:1].isupper() or kind == b"tRNS":
            parts.append(chunk)
    with library():
        pixels = imagecodecs.png_decode(b"".join(parts))
    exif = exif or (_exif_in_text(*text) if text else None)
    return Picture(
        pixels, Metadata(exif, _inflate(bytes(icc).partition(b"\0")[2]) if icc else None)
    )


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The type and the whole of each chunk, with the checksums of those that are used verified."""
    start, kind = _SIGNATURE_BYTES, b""
    while kind != b"IEND":
        length, kind = unpack(">I4s", data, start)
        (checksum,) = unpack(">I", data, start + 8 + length)
        chunk = memoryview(data)[start : start + 12 + length]
        used = kind[:1].isupper() or kind in (b"tRNS", b"eXIf", b"iCCP")
        if used and zlib.crc32(chunk[4:-4]) != checksum:
            raise damaged("a checksum does not match")
        yield kind, chunk
        start += len(chunk)


def _inflate(compressed: bytes) -> bytes:
    """What follows the byte that names the method."""
    stream = zlib.decompressobj()
    with library():
        inflated = stream.decompress(compressed[1:], _MAX_METADATA)
    if not stream.eof:
        raise damaged("its metadata is cut short, or takes over 64 MiB")
    return inflated


def _exif_in_text(kind: bytes, text: bytes) -> bytes | None:
    """EXIF as ImageMagick and GIMP have long stored it: a name, a length and hexadecimal digits."""
    text = _inflate(text) if kind == b"zTXt" else text
    found = re.match(rb"\s*+\w++\s++\d++\s([\s\da-f]*+)", text)
    digits = found[1].translate(None, b" \t\n\r\f\v") if found else b""
    return bytes.fromhex(digits[: len(digits) // 2 * 2].decode()) or None


def write(picture: Picture) -> bytes:
    data = imagecodecs.png_encode(picture.pixels)
    metadata = b""
    if picture.metadata.icc:
        metadata += _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.metadata.icc))
    if picture.metadata.exif:
        metadata += _chunk(b"eXIf", picture.metadata.exif)
    return b"".join([data[:_HEADER_END], metadata, memoryview(data)[_HEADER_END:]])


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
