"""WebP."""

import io
from collections.abc import Iterator

import imagecodecs
from PIL import Image

from jicd.images import resolutions
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import (
    check_size,
    cut_short,
    dropped,
    library,
    listed,
    several,
    trailing,
    unpack,
)

_METADATA = (b"EXIF", b"ICCP", b"XMP ")
_PIXELS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF")


def read(data: bytes) -> Picture:
    chunks: dict[bytes, memoryview] = {}
    for kind, body in _chunks(data):
        if kind == b"VP8X":  # Without this chunk, a side is at most 16384.
            sides = unpack("<4x3s3s", body)
            width, height = (int.from_bytes(side, "little") + 1 for side in sides)
            check_size(width, height)
        elif kind == b"ANMF" and kind in chunks:
            raise several("frames")
        chunks[kind] = body
    with library():
        pixels = imagecodecs.webp_decode(data)
    block, icc, packet = (bytes(chunks.get(kind, b"")) or None for kind in _METADATA)
    unknown = [kind for kind in chunks if kind not in _METADATA + _PIXELS]
    notes = [dropped(f"{listed(unknown)} chunk")] if unknown else []
    notes += trailing(data[8 + unpack("<I", data, 4)[0] :])
    metadata = Metadata(block, icc, packet, resolution=resolutions.from_exif(block))
    return Picture(pixels, metadata, tuple(notes))


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    start, end = 12, 8 + unpack("<I", data, 4)[0]
    while start < end:
        kind, length = unpack("<4sI", data, start)
        if start + 8 + length > len(data):
            raise cut_short()
        yield kind, memoryview(data)[start + 8 : start + 8 + length]
        start += 8 + length + length % 2


def write(picture: Picture) -> bytes:
    stream, metadata = io.BytesIO(), picture.metadata
    Image.fromarray(picture.pixels).save(
        stream,
        "WEBP",
        lossless=True,
        exact=True,  # Keeps the colours of transparent pixels.
        exif=metadata.exif or b"",
        icc_profile=metadata.icc,
        xmp=metadata.xmp or b"",
    )
    return stream.getvalue()
