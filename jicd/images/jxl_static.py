"""JPEG XL codestreams where libjxl is linked into imagecodecs and hidden, as on Windows.

Only imagecodecs' own two functions are there, and neither passes an ICC profile.
"""

import imagecodecs

from jicd.core.pixels import Pixels, as_planes
from jicd.errors import JicdError
from jicd.images import jxl_colour, jxl_header, libjxl
from jicd.images.boxes import boxes
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import dropped, library, several
from jicd.images.samples import white_of, with_range, with_straight_alpha

_WAY_OUT = "which the imagecodecs of this system cannot decode. Make a PNG of it with djxl first."
_UNHELD = {"icc": "ICC profile", "light_levels": "HDR light levels"}


def _codestream(data: bytes) -> bytes:
    if data.startswith(libjxl.CODESTREAM):
        return data
    starts = {b"jxlc": 0, b"jxlp": 4}
    return b"".join(body[starts[kind] :] for kind, body in boxes(data) if kind in starts)


def decode(data: bytes) -> Picture:
    header = jxl_header.read(_codestream(data))
    info, encoding = header.info, header.encoding
    libjxl.check(info, header.extra_kinds)
    if info.alpha_bits > max(info.bits, 8):
        raise JicdError(f"has more bits of alpha than of colour, {_WAY_OUT}")
    if encoding is None and not info.uses_original_profile:
        raise JicdError(f"is lossy and has an ICC profile, {_WAY_OUT}")
    with library():
        pixels: Pixels = imagecodecs.jpegxl_decode(data, numthreads=1)
    if pixels.size != info.width * info.height * (info.colour_channels + info.extra_channels):
        raise several("frames")
    levels = jxl_colour.light_levels(info.peak, encoding.transfer if encoding else 0)
    metadata = Metadata(**jxl_colour.named(encoding) if encoding else {}, light_levels=levels)
    picture = Picture(pixels, metadata, () if encoding else (dropped("ICC profile"),))
    if info.alpha_premultiplied:
        picture = with_straight_alpha(picture, 2**info.bits - 1)
    return with_range(picture, 2**info.bits - 1)


def fit(picture: Picture, notes: list[str]) -> Picture:
    if picture.metadata.premultiplied:
        raise JicdError(
            "JPEG XL cannot hold premultiplied alpha on this system. Write a .tif file."
        )
    for name, what in _UNHELD.items():
        if getattr(picture.metadata, name):
            notes.append(f"on this system, JPEG XL cannot hold its {what}, which was left out.")
    return picture.changed(picture.pixels, **dict.fromkeys(_UNHELD))


def encode(picture: Picture) -> bytes:
    is_grey = as_planes(picture.pixels).shape[2] < 3
    data = imagecodecs.jpegxl_encode(
        picture.pixels,
        lossless=True,
        effort=libjxl.USED_EFFORT,
        bitspersample=white_of(picture).bit_length(),
        planar=False,
    )
    encoding = jxl_colour.encoding_of(picture.metadata, is_grey)
    assert encoding
    named = jxl_header.with_colours(_codestream(bytes(data)), encoding)
    return named if data.startswith(libjxl.CODESTREAM) else libjxl.contained(named, level=10)
