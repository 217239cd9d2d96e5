"""JPEG 2000: JP2 files and bare codestreams."""

import struct

import imagecodecs

from jicd.core.pixels import as_planes
from jicd.images.boxes import box, boxes
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import Bytes, check_size, colour_space, damaged, library, several, unpack
from jicd.images.samples import straighten, white_of, widen

_CODESTREAM = b"\xff\x4f\xff\x51"
_SIGNATURE = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 ", bytes(4), b"jp2 ")
_EXIF_UUID = b"JpgTiffExif->JP2"
_SRGB, _GREY, _SYCC = 16, 17, 18
_OTHER_SPACES = {11: "CMY", 12: "CMYK", 13: "CMYK", 14: "Lab"}
_STRAIGHT, _PREMULTIPLIED = 1, 2


def read(data: bytes) -> Picture:
    if data.startswith(_CODESTREAM):
        bits, _ = _check_codestream(data)
        with library():
            return Picture(widen(imagecodecs.jpeg2k_decode(data, planar=False), 2**bits - 1))

    top = list(boxes(data))
    streams = [body for kind, body in top if kind == b"jp2c"]
    if len(streams) != 1:
        raise several("pictures") if streams else damaged("it has no codestream")
    bits, channels = _check_codestream(streams[0])
    header = list(boxes(dict(top).get(b"jp2h", b"")))
    fields = dict(reversed(header))
    if b"pclr" in fields:
        channels, depth = unpack(">2xBB", fields[b"pclr"])
        bits = (depth & 0x7F) + 1
        check_size(1, 1, channels)

    # Shown a profile, the decoder would convert the samples to sRGB.
    space, icc = _colours([body for kind, body in header if kind == b"colr"], channels)
    shown = [box(kind, body) for kind, body in header if kind != b"colr"]
    rebuilt = _SIGNATURE + box(b"jp2h", *shown, _named(space)) + box(b"jp2c", streams[0])
    with library():
        pixels = imagecodecs.jpeg2k_decode(rebuilt, planar=False)
    if pixels.ndim == 3 and channels in (2, 4) and _is_premultiplied(fields.get(b"cdef", b"")):
        pixels = straighten(pixels, 2**bits - 1)
    blocks = (bytes(body[16:]) for kind, body in top if kind == b"uuid" and body[:16] == _EXIF_UUID)
    return Picture(widen(pixels, 2**bits - 1), Metadata(next(blocks, None), icc))


def _check_codestream(stream: Bytes) -> tuple[int, int]:
    """The bits and the channels that its SIZ marker states."""
    right, bottom, left, top, channels, depth = unpack(">8x4I16xHB", stream)
    check_size(right - left, bottom - top, channels)
    return (depth & 0x7F) + 1, channels


def _colours(specifications: list[memoryview], channels: int) -> tuple[int, bytes | None]:
    """The number of the colour space to decode in, and the ICC profile if there is one."""
    space, icc = _SRGB if channels >= 3 else _GREY, None
    for body in specifications:
        if unpack("B", body) != (1,):
            icc = icc or (bytes(body[3:]) if body[0] in (2, 3) else None)
        elif (number := unpack(">3xI", body)[0]) in _OTHER_SPACES:
            raise colour_space(_OTHER_SPACES[number])
        elif number == _SYCC:
            space = number
    if icc and icc[16:20] == b"CMYK":
        raise colour_space("CMYK")
    return space, icc


def _is_premultiplied(definitions: Bytes) -> bool:
    starts = range(4, len(definitions) - 3, 6)
    return any(unpack(">H", definitions, start) == (_PREMULTIPLIED,) for start in starts)


def _named(space: int) -> bytes:
    return box(b"colr", struct.pack(">B2xI", 1, space))


def codestream(picture: Picture) -> bytes:
    depth = white_of(picture).bit_length()
    stream = imagecodecs.jpeg2k_encode(
        picture.pixels, codecformat="j2k", reversible=True, planar=False, bitspersample=depth
    )
    return bytes(stream)


def write(picture: Picture) -> bytes:
    height, width, channels = as_planes(picture.pixels).shape
    depth = white_of(picture).bit_length()
    space = _SRGB if channels >= 3 else _GREY
    header = [box(b"ihdr", struct.pack(">IIHBB2x", height, width, channels, depth - 1, 7))]
    header.append(
        box(b"colr", b"\x02\0\0", picture.metadata.icc) if picture.metadata.icc else _named(space)
    )
    if channels in (2, 4):
        roles = [(i, 0, i + 1) for i in range(channels - 1)] + [(channels - 1, _STRAIGHT, 0)]
        entries = (struct.pack(">3H", *role) for role in roles)
        header.append(box(b"cdef", struct.pack(">H", channels), *entries))
    exif = box(b"uuid", _EXIF_UUID, picture.metadata.exif) if picture.metadata.exif else b""
    return _SIGNATURE + box(b"jp2h", *header) + exif + box(b"jp2c", codestream(picture))
