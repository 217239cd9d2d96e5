"""JPEG: baseline, progressive, arithmetic, 12-bit and lossless."""

import io
import re

import imagecodecs
from PIL import Image

from jicd.images import jpeg_metadata, refusals
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, cut_short, damaged, library, unpack
from jicd.images.samples import with_range

QUALITY = 95

_END, _SCAN = 0xD9, 0xDA
_HUFFMAN_FRAMES, _ARITHMETIC_FRAMES = b"\xc0\xc1\xc2\xc3", b"\xc9\xca\xcb"
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_JFIF_END = 20
_MAX_SCANS = 1000
"""Each scan of a few bytes costs a pass over the whole picture."""

fit = jpeg_metadata.fit


def read(data: bytes) -> Picture:
    (segments, end), bits, scans = _segments(data), 8, 0
    for marker, body in segments:
        if marker in _HUFFMAN_FRAMES + _ARITHMETIC_FRAMES:
            bits, height, width, channels = unpack(">BHHB", body)
            check_size(width, height)
            if channels == 4:
                raise refusals.colour_space("CMYK")
            if marker in _HUFFMAN_FRAMES and width * height > 2 * 64 * 8 * len(data):
                raise cut_short()  # A block takes at least a bit. libjpeg would invent the rest.
        elif marker == _SCAN and (scans := scans + 1) > _MAX_SCANS:
            raise damaged(f"it has over {_MAX_SCANS} scans")
    metadata, notes = jpeg_metadata.read(segments, data[end:])
    with library():
        pixels = imagecodecs.jpeg8_decode(data)
    return with_range(Picture(pixels, metadata, tuple(notes)), 2**bits - 1)


def _segments(data: bytes) -> tuple[list[tuple[int, bytes]], int]:
    """Each marker and its body, and the end, without which libjpeg would fill up with grey."""
    segments: list[tuple[int, bytes]] = []
    position = 2
    while found := _MARKER.search(data, position):
        if found[1][0] == _END:
            return segments, found.end()
        position = found.end() + unpack(">H", data, found.end())[0]
        segments.append((found[1][0], data[found.end() + 2 : position]))
    raise cut_short()


def write(picture: Picture) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(picture.pixels).save(stream, "JPEG", quality=QUALITY, subsampling="4:4:4")
    data = stream.getvalue()
    return b"".join([data[:2], *jpeg_metadata.segments(picture.metadata), data[_JFIF_END:]])
