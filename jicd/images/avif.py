"""AVIF. Pillow has no lossless colour and only 8 bits, and imagecodecs has no metadata."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import imagecodecs
import numpy as np

from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.images import exif
from jicd.images.boxes import boxes, exif_in
from jicd.images.heif import Items
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, damaged, library, several, unpack
from jicd.images.samples import white_of

_LOSSLESS, _SPEED = 100, 8
_MAX_SIDE, _MAX_PIXELS = 32768, 16384**2
_REDIRECTING = threading.Lock()


def read(data: bytes) -> Picture:
    if any(kind == b"moov" for kind, _ in boxes(data)):
        raise several("frames")
    items = Items(data)
    for width, height in (unpack(">4xII", b) for kind, b in items.properties if kind == b"ispe"):
        check_size(width, height)
        if max(width, height) > _MAX_SIDE or width * height > _MAX_PIXELS:
            raise JicdError(f"at {width}×{height} it is too large for libavif. Save it as TIFF.")
    pictures = {item for item, kind in items.kinds.items() if kind in (b"av01", b"grid")}
    if pictures - items.related() - {items.primary}:
        raise several("pictures")
    with library(), _standard_error_closed():
        pixels = imagecodecs.avif_decode(data)

    icc = None
    for kind, body in items.properties_of(items.primary):
        if kind == b"colr" and body[:4] in (b"prof", b"rICC"):
            icc = bytes(body[4:])
        elif kind == b"clap":
            pixels = _crop(pixels, unpack(">4IiIiI", body))
        elif kind == b"irot":
            pixels = np.rot90(pixels, unpack("B", body)[0] % 4)
        elif kind == b"imir":
            pixels = np.flip(pixels, unpack("B", body)[0] % 2)
    blocks = (exif_in(items.content(i)) for i, kind in items.kinds.items() if kind == b"Exif")
    # The properties have turned the picture; the orientation in EXIF only repeats them.
    return Picture(pixels, Metadata(exif.upright(next(blocks, None)), icc))


@contextmanager
def _standard_error_closed() -> Iterator[None]:
    """dav1d prints its complaints, and libavif offers no way to stop it."""
    with _REDIRECTING, open(os.devnull, "wb") as nowhere:
        saved = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def _crop(pixels: Pixels, aperture: tuple[int, ...]) -> Pixels:
    """The clean aperture: a width, a height and the shift of its centre, each a fraction."""
    if 0 in aperture[1::2]:
        raise damaged("its crop is impossible")
    width, height, right, down = (n / d for n, d in zip(aperture[::2], aperture[1::2], strict=True))
    window = []
    for side, size, shift in ((pixels.shape[0], height, down), (pixels.shape[1], width, right)):
        start = math.floor((side - size) / 2 + shift)
        if size < 1 or not 0 <= start <= side - size:
            raise damaged("its crop is impossible")
        window.append(slice(start, start + int(size)))
    return pixels[tuple(window)]


def write(picture: Picture) -> bytes:
    depth = white_of(picture).bit_length()
    data = imagecodecs.avif_encode(picture.pixels, _LOSSLESS, speed=_SPEED, bitspersample=depth)
    return Items(bytes(data)).with_metadata(picture.metadata.exif, picture.metadata.icc)
