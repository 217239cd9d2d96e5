"""AVIF. Pillow has no lossless colour and only 8 bits, and imagecodecs has no metadata."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import imagecodecs
import numpy as np

from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.images import colour, item_metadata
from jicd.images.items import Items
from jicd.images.picture import Picture
from jicd.images.refusals import damaged, library, unpack
from jicd.images.samples import exceeds_alpha, lost_by_dividing, white_of, with_range

_LOSSLESS, _SPEED = 100, 8
_MAX_SIDE, _MAX_PIXELS = 32768, 16384**2
_REDIRECTING = threading.Lock()


def read(data: bytes) -> Picture:
    items = item_metadata.only_picture(data)
    for width, height in items.sizes():
        if max(width, height) > _MAX_SIDE or width * height > _MAX_PIXELS:
            raise JicdError(f"at {width}×{height} it is too large for libavif. Save it as TIFF.")
    metadata, notes = item_metadata.read(items)
    pixels, properties = _decoded(data), items.properties_of(items.primary)
    white = 255 if pixels.dtype == np.uint8 else 4095 if _has_twelve_bits(items) else 1023
    if items.references(b"prem") and pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        stored = _decoded(items.without_references(b"prem"))
        if exceeds_alpha(stored) and any(_is_rgb(*entry) for entry in properties):
            pixels, metadata = stored, replace(metadata, premultiplied=True)
        else:
            notes += lost_by_dividing(stored, white)

    for kind, body in properties:
        if kind == b"clap":
            pixels = _crop(pixels, unpack(">4IiIiI", body))
        elif kind == b"irot":
            pixels = np.rot90(pixels, unpack("B", body)[0] % 4)
        elif kind == b"imir":
            pixels = np.flip(pixels, unpack("B", body)[0] % 2)
    return with_range(Picture(pixels, metadata, tuple(notes)), white)


def _decoded(data: bytes) -> Pixels:
    with library(), _standard_error_closed():
        return imagecodecs.avif_decode(data)


def _has_twelve_bits(items: Items) -> bool:
    coded = items.references(b"dimg").get(items.primary, [])[:1]
    properties = (entry for item in (items.primary, *coded) for entry in items.properties_of(item))
    return any(kind == b"av1C" and unpack("2xB", body)[0] & 0x20 for kind, body in properties)


def _is_rgb(kind: bytes, body: memoryview) -> bool:
    """Whether a property says that the colours have no matrix, as in a lossless file."""
    return kind == b"colr" and body[:4] == b"nclx" and not any(body[8:10])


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
    depth, metadata = white_of(picture).bit_length(), picture.metadata
    primaries, transfer = metadata.cicp[:2] if metadata.cicp else (colour.UNSPECIFIED,) * 2
    data = imagecodecs.avif_encode(
        picture.pixels,
        _LOSSLESS,
        speed=_SPEED,
        bitspersample=depth,
        primaries=primaries,
        transfer=transfer,
    )
    return item_metadata.added(Items(bytes(data)), metadata)
