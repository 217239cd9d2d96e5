"""JPEG XL: the boxes around the codestream, and the choice of how that is coded."""

from dataclasses import replace

import imagecodecs

from jicd.core.pixels import as_planes
from jicd.images import exif, jxl_colour, jxl_shared, jxl_static, libjxl, resolutions, xmp
from jicd.images.boxes import box, boxes, exif_in
from jicd.images.picture import Picture
from jicd.images.refusals import dropped, listed

_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxlc", b"jxlp", b"jxli", b"jbrd", b"free")
_NAMES = {b"Exif": "EXIF", b"xml ": "XMP"}
_MAX_BOX = 2**26


def read(data: bytes) -> Picture:
    found, lost = ({}, []) if data.startswith(libjxl.CODESTREAM) else _metadata_boxes(data)
    picture = jxl_shared.decode(data) if libjxl.is_there() else jxl_static.decode(data)
    # The decoder has turned the picture; an orientation in EXIF or XMP only repeats its own.
    block, packet = exif.upright(exif_in(found.get(b"Exif", b""))), xmp.upright(found.get(b"xml "))
    picture = replace(picture, notes=(*picture.notes, *map(dropped, lost)))
    size = resolutions.from_exif(block)
    return picture.changed(picture.pixels, exif=block, xmp=packet, resolution=size)


def _metadata_boxes(data: bytes) -> tuple[dict[bytes, bytes], list[str]]:
    """The bodies of EXIF and XMP, and what else the file holds."""
    found, lost, unknown = {}, [], []
    for outer, body in boxes(data):
        kind = bytes(body[:4]) if outer == b"brob" else outer
        if kind in _NAMES and kind not in found:
            found[kind] = bytes(body) if outer == kind else _decompressed(body[4:])
            lost += [] if found[kind] else [f"unreadable {_NAMES[kind]}"]
        elif kind not in _STRUCTURE:
            unknown.append(kind)
    if b"jhgm" in unknown:
        lost.append("second picture, an HDR gain map")
    if others := [kind for kind in unknown if kind != b"jhgm"]:
        lost.append(f"{listed(others)} box")
    return found, lost


def _decompressed(body: memoryview) -> bytes:
    try:
        return bytes(imagecodecs.brotli_decode(bytes(body), out=_MAX_BOX))
    except imagecodecs.BrotliError:
        return b""


def fit(picture: Picture, notes: list[str]) -> Picture:
    metadata, is_grey = picture.metadata, as_planes(picture.pixels).shape[2] < 3
    if metadata.icc and libjxl.is_there() and not jxl_shared.takes_profile(metadata.icc, is_grey):
        metadata = replace(metadata, icc=None)
        notes.append(
            "JPEG XL cannot hold its ICC profile, which is faulty or made for other channels, "
            "and was left out."
        )
    picture = Picture(picture.pixels, jxl_colour.fit(metadata, is_grey, notes))
    if not libjxl.is_there():
        return jxl_static.fit(picture, notes)
    if (levels := metadata.light_levels) and levels[1]:
        notes.append("JPEG XL cannot hold the average of its HDR light levels, only their peak.")
    return picture


def write(picture: Picture) -> bytes:
    data = jxl_shared.encode(picture) if libjxl.is_there() else jxl_static.encode(picture)
    block, packet = picture.metadata.exif, picture.metadata.xmp
    described = (box(b"Exif", bytes(4), block) if block else b"") + (
        box(b"xml ", packet) if packet else b""
    )
    if not described:
        return data
    top = list(boxes(libjxl.contained(data) if data.startswith(libjxl.CODESTREAM) else data))
    first = next(index for index, (kind, _) in enumerate(top) if kind in (b"jxlc", b"jxlp"))
    whole = [box(kind, body) for kind, body in top]
    return b"".join([*whole[:first], described, *whole[first:]])
