"""JPEG: baseline, progressive, arithmetic, 12-bit and lossless."""

import io
import re
from collections.abc import Iterator

import imagecodecs
from PIL import Image

from jicd.images import exif, refusals
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, cut_short, damaged, library, several, unpack
from jicd.images.samples import widen

QUALITY = 95

_END, _SCAN, _APP1, _APP2 = 0xD9, 0xDA, 0xE1, 0xE2
_HUFFMAN_FRAMES, _ARITHMETIC_FRAMES = b"\xc0\xc1\xc2\xc3", b"\xc9\xca\xcb"
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_ICC, _MULTI_PICTURE = b"ICC_PROFILE\0", b"MPF\0"
_MAX_SCANS = 1000
"""Each scan of a few bytes costs a pass over the whole picture."""


def read(data: bytes) -> Picture:
    block, pieces, bits, scans = None, [], 8, 0
    for marker, body in _segments(data):
        if marker in _HUFFMAN_FRAMES + _ARITHMETIC_FRAMES:
            bits, height, width, channels = unpack(">BHHB", body)
            check_size(width, height)
            if channels == 4:
                raise refusals.colour_space("CMYK")
            if marker in _HUFFMAN_FRAMES and width * height > 2 * 64 * 8 * len(data):
                raise cut_short()  # A block takes at least a bit. libjpeg would invent the rest.
        elif marker == _APP1 and body.startswith(exif.PREFIX):
            block = block or body
        elif marker == _APP2 and body.startswith(_ICC):
            pieces.append(body[len(_ICC) :])
        elif marker == _APP2 and body.startswith(_MULTI_PICTURE):
            _refuse_views(body[len(_MULTI_PICTURE) :])
        elif marker == _SCAN and (scans := scans + 1) > _MAX_SCANS:
            raise damaged(f"it has over {_MAX_SCANS} scans")
    with library():
        pixels = imagecodecs.jpeg8_decode(data)
    icc = b"".join(piece[2:] for piece in sorted(pieces))
    return Picture(widen(pixels, 2**bits - 1), Metadata(block, icc))


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each marker and its body. The end must be there: libjpeg fills a cut file up with grey."""
    position = 2
    while found := _MARKER.search(data, position):
        if found[1][0] == _END:
            return
        position = found.end() + unpack(">H", data, found.end())[0]
        yield found[1][0], data[found.end() + 2 : position]
    raise cut_short()


def _refuse_views(index: bytes) -> None:
    """Previews and gain maps may follow a picture, but not its other views (CIPA DC-007)."""
    dialect, first = exif.parse(index)
    entries = first.fields[0xB002].value if 0xB002 in first.fields else b""
    for start in range(16, len(entries) - 15, 16):
        if unpack(dialect.order + "I", entries, start)[0] >> 16 & 0xFF == 2:
            raise several("views")


def write(picture: Picture) -> bytes:
    stream, block = (
        io.BytesIO(),
        exif.PREFIX + picture.metadata.exif if picture.metadata.exif else b"",
    )
    Image.fromarray(picture.pixels).save(
        stream,
        "JPEG",
        quality=QUALITY,
        subsampling="4:4:4",
        exif=block,
        icc_profile=picture.metadata.icc,
    )
    return stream.getvalue()
