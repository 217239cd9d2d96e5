"""WebP."""

import io
from collections.abc import Iterator

import imagecodecs
from PIL import Image

from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, cut_short, library, several, unpack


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
    return Picture(
        pixels, Metadata(bytes(chunks.get(b"EXIF", b"")), bytes(chunks.get(b"ICCP", b"")))
    )


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    start, end = 12, 8 + unpack("<I", data, 4)[0]
    while start < end:
        kind, length = unpack("<4sI", data, start)
        if start + 8 + length > len(data):
            raise cut_short()
        yield kind, memoryview(data)[start + 8 : start + 8 + length]
        start += 8 + length + length % 2


def write(picture: Picture) -> bytes:
    stream, image, exif = (
        io.BytesIO(),
        Image.fromarray(picture.pixels),
        picture.metadata.exif or b"",
    )
    # `exact` keeps the colours of transparent pixels.
    image.save(
        stream, "WEBP", lossless=True, exact=True, exif=exif, icc_profile=picture.metadata.icc
    )
    return stream.getvalue()
