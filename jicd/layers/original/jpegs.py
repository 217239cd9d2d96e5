"""JPEGs, recompressed without loss by JPEG XL.

libjxl is given only what makes the picture. Metadata, and any bytes after the end, stay aside: it
refuses some of them, and the `.jicd` file has most of them already. The way back to the JPEG's
bytes is part of the standard (ISO/IEC 18181-2), so it does not depend on the library's version.
"""

import re
import struct

import imagecodecs

from jicd.errors import JicdError
from jicd.layers.original.jxl_headers import checked_pixels
from jicd.layers.original.payload import (
    BLOCKS,
    MOST_COPIES,
    MOST_GROWTH,
    MOST_JPEGS,
    Copy,
    Transcoded,
    damaged,
)

_START = b"\xff\xd8\xff"
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd7\xff])")
_END, _COMMENT, _APPLICATIONS = 0xD9, 0xFE, range(0xE0, 0xF0)
_COLOUR_MARKERS = (b"\xff\xe0\0\x10JFIF\0", b"\xff\xee\0\x0eAdobe")
"""They tell YCbCr from RGB, which libjxl compresses differently."""
_HUFFMAN_FRAMES = (0xC0, 0xC1, 0xC2)
_MOST_TRIES = 64
_MOST_PARTS = MOST_COPIES // (2 * MOST_JPEGS)


def pixel_budget(pixels: int) -> int:
    """For all of a file's JPEGs: the picture, and the previews and gain maps that follow it."""
    return 3 * pixels


def transcode(data: bytes, pixels: int) -> tuple[list[Transcoded], list[Copy]]:
    """Each JPEG in a file that gains by it, and where its parts belong.

    Arithmetic, 12-bit and lossless JPEGs are left as they are, as is any that does not come back.
    """
    jpegs: list[Transcoded] = []
    copies: list[Copy] = []
    position, budget = 0, pixel_budget(pixels)
    for _ in range(_MOST_TRIES):
        if len(jpegs) == MOST_JPEGS or (position := data.find(_START, position)) < 0:
            break
        parts, claimed = _picture_parts(data, position)
        position = parts[-1].stop if parts else position + len(_START)
        if not (0 < claimed <= budget and len(parts) <= _MOST_PARTS):
            continue
        if jpeg := _transcoded(b"".join(data[part] for part in parts), claimed):
            start = 0
            for part in parts:
                length = part.stop - part.start
                copies.append(Copy(part.start, len(BLOCKS) + len(jpegs), start, length))
                start += length
            jpegs.append(jpeg)
            budget -= claimed
    return jpegs, copies


def _picture_parts(data: bytes, start: int) -> tuple[list[slice], int]:
    """The JPEG at `start` without its metadata, and its pixels if it is of a kind for libjxl."""
    parts, pixels, position = list[slice](), 0, start + 2
    while (found := _MARKER.search(data, position)) and (marker := found[1][0]) != _START[1]:
        if marker == _END:
            return [*parts, slice(start, found.end())], pixels
        position = found.end() + int.from_bytes(data[found.end() : found.end() + 2], "big")
        if position > len(data):
            break
        if marker in _HUFFMAN_FRAMES and position - found.end() >= 7:
            bits, height, width = struct.unpack_from(">BHH", data, found.end() + 2)
            pixels += height * width * (bits == 8)
        is_metadata = marker == _COMMENT or marker in _APPLICATIONS
        if is_metadata and not data.startswith(_COLOUR_MARKERS, found.start()):
            parts += [slice(start, found.start())] * (start < found.start())
            start = position
    return [], 0


def _transcoded(jpeg: bytes, pixels: int) -> Transcoded | None:
    try:
        result = Transcoded(len(jpeg), bytes(imagecodecs.jpegxl_encode_jpeg(jpeg, numthreads=0)))
        gains = len(result.jxl) < len(jpeg) <= MOST_GROWTH * len(result.jxl)
        return result if gains and restore([result], pixels) == [jpeg] else None
    except (JicdError, RuntimeError, ValueError):
        return None


def restore(jpegs: list[Transcoded], budget: int) -> list[bytes]:
    """The JPEGs, unless they claim more than `budget` pixels between them."""
    try:
        claimed = sum(checked_pixels(jpeg.jxl) for jpeg in jpegs)
    except (JicdError, ValueError):
        raise damaged("its JPEG has an impossible header") from None
    if claimed > budget:
        raise damaged(f"its JPEG claims {claimed:,} pixels, which is more than the picture has")
    restored = []
    for jpeg in jpegs:
        try:
            restored.append(bytes(imagecodecs.jpegxl_decode_jpeg(jpeg.jxl, numthreads=0)))
        except (RuntimeError, ValueError):
            raise damaged("its JPEG cannot be rebuilt") from None
        if len(restored[-1]) != jpeg.size:
            raise damaged("its JPEG has another length than it claims")
    return restored
