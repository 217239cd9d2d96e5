"""JPEG 2000: JP2 files and bare codestreams."""

import math
import re
import struct
from collections.abc import Iterator
from fractions import Fraction

import imagecodecs
import numpy as np

from jicd.core.pixels import as_planes
from jicd.errors import JicdError
from jicd.images import comments, palettes, resolutions
from jicd.images.boxes import box, boxes
from jicd.images.metadata import Metadata, Resolution
from jicd.images.picture import Picture
from jicd.images.refusals import (
    Bytes,
    check_size,
    colour_space,
    damaged,
    dropped,
    library,
    listed,
    several,
    unpack,
)
from jicd.images.samples import white_of, with_range, with_straight_alpha

_CODESTREAM = b"\xff\x4f\xff\x51"
_SIGNATURE = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 ", bytes(4), b"jp2 ")
_UUIDS = {
    b"JpgTiffExif->JP2": "exif",
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "xmp",
    bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"): "iptc",
}
_STRUCTURE = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"jpch", b"jplh", b"free")
_COPIED = (b"uuid", b"uinf", b"xml ", b"asoc", b"lbl ", b"jp2i")
"""GeoJP2 and GMLJP2 are among these."""
_COMMENT, _TILE = 0xFF64, 0xFF90
_ENCODERS = re.compile(rb"Created by (?:OpenJPEG|Grok)|Creator: JasPer|Kakadu-|Kdu-Layer-Info")
"""Comments that tell how the samples were coded, and nothing of the picture."""
_MAPPING = b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3))
"""One channel that indexes the three columns of a palette."""
_SRGB, _GREY, _SYCC = 16, 17, 18
_OTHER_SPACES = {11: "CMY", 12: "CMYK", 13: "CMYK", 14: "Lab"}
_STRAIGHT, _PREMULTIPLIED = 1, 2


def read(data: bytes) -> Picture:
    if data.startswith(_CODESTREAM):
        bits, _ = _check_codestream(data)
        with library():
            pixels = imagecodecs.jpeg2k_decode(data, planar=False)
        return with_range(
            Picture(pixels, Metadata(text=comments.as_text(_comments(data)))), 2**bits - 1
        )

    top = list(boxes(data))
    streams = [body for kind, body in top if kind == b"jp2c"]
    if len(streams) != 1:
        raise several("pictures") if streams else damaged("it has no codestream")
    bits, channels = _check_codestream(streams[0])
    header = list(boxes(dict(top).get(b"jp2h", b"")))
    fields = dict(reversed(header))
    lut = _ramp(fields) if (bits, channels) == (8, 1) else None
    if b"pclr" in fields and not lut:
        channels, depth = unpack(">2xBB", fields[b"pclr"])
        bits = (depth & 0x7F) + 1
        check_size(1, 1, channels)

    # Shown a profile, the decoder would convert the samples to sRGB.
    space, icc, notes = _colours([body for kind, body in header if kind == b"colr"], channels)
    shown = [box(kind, body) for kind, body in header if kind != b"colr"]
    rebuilt = _SIGNATURE + box(b"jp2h", *shown, _named(space)) + box(b"jp2c", streams[0])
    with library():
        pixels = imagecodecs.jpeg2k_decode(bytes(streams[0]) if lut else rebuilt, planar=False)
    if lut and pixels.dtype == np.uint8:
        pixels = np.minimum(pixels, len(lut) // 6 - 1)

    metadata, unknown = _described(top)
    picture = Picture(pixels, metadata, (*notes, *unknown)).changed(
        pixels,
        icc=icc,
        lut=lut,
        text=comments.as_text(_comments(streams[0])),
        resolution=_resolution(fields.get(b"res ", b"")),
    )
    if pixels.ndim == 3 and channels in (2, 4) and _is_premultiplied(fields.get(b"cdef", b"")):
        picture = with_straight_alpha(picture, 2**bits - 1)
    return with_range(picture, 2**bits - 1)


def _described(top: list[tuple[bytes, memoryview]]) -> tuple[Metadata, list[str]]:
    found: dict[str, bytes] = {}
    copied, unknown = [], []
    for kind, body in top:
        name = _UUIDS.get(bytes(body[:16])) if kind == b"uuid" else None
        if name and name not in found:
            found[name] = bytes(body[16:])
        elif kind in _COPIED:
            copied.append(box(kind, body))
        elif kind not in _STRUCTURE:
            unknown.append(kind)
    blocks = {"jp2": b"".join(copied)} if copied else {}
    metadata = Metadata(found.get("exif"), None, found.get("xmp"), found.get("iptc"), blocks=blocks)
    return metadata, [dropped(f"{listed(unknown)} box")] if unknown else []


def _comments(stream: Bytes) -> Iterator[bytes]:
    """Those of the main header."""
    start = 2
    while (found := unpack(">HH", stream, start))[0] != _TILE:
        end = start + 2 + found[1]
        if found[0] == _COMMENT and not _ENCODERS.match(comment := bytes(stream[start + 6 : end])):
            yield comment
        start = end


def _ramp(fields: dict[bytes, memoryview]) -> bytes | None:
    palette = bytes(fields.get(b"pclr", b""))
    count = int.from_bytes(palette[:2], "big")
    is_rgb = palette[2:6] == b"\3\7\7\7" and fields.get(b"cmap") == _MAPPING
    if not is_rgb or b"cdef" in fields or len(palette) != 6 + 3 * count or count > 256:
        return None
    table = np.frombuffer(palette[6:], np.uint8).reshape(count, 3)
    return palettes.to_lut(table) if palettes.is_ramp(table) else None


def _resolution(body: Bytes) -> Resolution | None:
    """That of the capture, or else the one to display it at."""
    found = dict(boxes(body))
    numbers = found.get(b"resc") or found.get(b"resd") or b""
    if len(numbers) != 10:
        return None
    y, y_under, x, x_under, y_power, x_power = struct.unpack(">4H2b", numbers)
    if not x_under * y_under:
        return None
    ten = Fraction(10)
    return resolutions.stated(x * ten**x_power / x_under, y * ten**y_power / y_under, "m")


def _check_codestream(stream: Bytes) -> tuple[int, int]:
    """The bits and the channels that its SIZ marker states."""
    right, bottom, left, top, channels, depth = unpack(">8x4I16xHB", stream)
    check_size(right - left, bottom - top, channels)
    if len(set(unpack("B2x" * channels, stream, 42))) > 1:
        raise JicdError("has channels of different depths. Save it as a 16-bit PNG first.")
    return (depth & 0x7F) + 1, channels


def _colours(
    specifications: list[memoryview], channels: int
) -> tuple[int, bytes | None, list[str]]:
    """The number of the colour space to decode in, the ICC profile if there is one, and notes."""
    notes = []
    space, icc = _SRGB if channels >= 3 else _GREY, None
    for body in specifications:
        if unpack("B", body) != (1,):
            icc = icc or (bytes(body[3:]) if body[0] in (2, 3) else None)
        elif (number := unpack(">3xI", body)[0]) in _OTHER_SPACES:
            raise colour_space(_OTHER_SPACES[number])
        elif number == _SYCC:
            space = number
        elif number not in (0, _SRGB, _GREY):
            notes = [dropped(f"colour space, number {number} of JPEG 2000")]
    if icc and icc[16:20] == b"CMYK":
        raise colour_space("CMYK")
    return space, icc, [] if icc else notes


def _is_premultiplied(definitions: Bytes) -> bool:
    starts = range(4, len(definitions) - 3, 6)
    return any(unpack(">H", definitions, start) == (_PREMULTIPLIED,) for start in starts)


def _named(space: int) -> bytes:
    return box(b"colr", struct.pack(">B2xI", 1, space))


def fit(picture: Picture, notes: list[str]) -> Picture:
    size = picture.metadata.resolution
    if size and not (size.unit and all(1e-100 < side < 1e100 for side in (size.x, size.y))):
        notes.append("JPEG 2000 cannot hold its resolution, which was left out.")
        picture = picture.changed(picture.pixels, resolution=None)
    return comments.fit(picture, "JPEG 2000", notes)


def codestream(picture: Picture) -> bytes:
    depth = white_of(picture).bit_length()
    stream = imagecodecs.jpeg2k_encode(
        picture.pixels, codecformat="j2k", reversible=True, planar=False, bitspersample=depth
    )
    pieces = comments.pieces(picture.metadata, 65531)
    segments = (
        struct.pack(">3H", _COMMENT, 4 + len(text), text.isascii()) + text for text in pieces
    )
    end = 4 + int.from_bytes(stream[4:6], "big")
    return b"".join([stream[:end], *segments, stream[end:]])


def write(picture: Picture) -> bytes:
    (height, width, channels), metadata = as_planes(picture.pixels).shape, picture.metadata
    depth = white_of(picture).bit_length()
    space = _SRGB if channels >= 3 or metadata.lut else _GREY
    header = [box(b"ihdr", struct.pack(">IIHBB2x", height, width, channels, depth - 1, 7))]
    header.append(box(b"colr", b"\x02\0\0", metadata.icc) if metadata.icc else _named(space))
    if metadata.lut:
        table = palettes.from_lut(metadata.lut)
        header.append(box(b"pclr", struct.pack(">H4B", len(table), 3, 7, 7, 7), table.tobytes()))
        header.append(box(b"cmap", _MAPPING))
    if channels in (2, 4):
        alpha = channels - 1, _PREMULTIPLIED if metadata.premultiplied else _STRAIGHT, 0
        roles = [*((i, 0, i + 1) for i in range(channels - 1)), alpha]
        entries = (struct.pack(">3H", *role) for role in roles)
        header.append(box(b"cdef", struct.pack(">H", channels), *entries))
    if metadata.resolution:
        header.append(box(b"res ", box(b"resc", _per_metre(metadata.resolution))))
    found = ((uuid, getattr(metadata, name)) for uuid, name in _UUIDS.items())
    described = [box(b"uuid", uuid, body) for uuid, body in found if body]
    parts = [box(b"jp2h", *header), *described, metadata.blocks.get("jp2", b"")]
    return b"".join([_SIGNATURE, *parts, box(b"jp2c", codestream(picture))])


def _per_metre(size: Resolution) -> bytes:
    """Down and across, each as a fraction of 16-bit numbers times a power of ten."""
    fractions, powers = list[int](), []
    for side in (size.per("m").y, size.per("m").x):
        powers.append(math.floor(math.log10(side)) + 1)
        fractions += (side / Fraction(10) ** powers[-1]).limit_denominator(65535).as_integer_ratio()
    return struct.pack(">4H2b", *fractions, *powers)
