"""The metadata of AVIF and HEIF, which share their container, to and from `Metadata`."""

import struct
from collections.abc import Iterator
from typing import Any

from jicd.images import colour, exif, resolutions, xmp
from jicd.images.boxes import box, boxes, exif_in
from jicd.images.items import Items
from jicd.images.metadata import Cicp, Metadata
from jicd.images.refusals import check_size, dropped, listed, several, unpack

_CODED = (b"av01", b"hvc1", b"avc1", b"vvc1", b"jpeg", b"j2k1", b"unci", b"grid")
_XMP = b"application/rdf+xml\0"
_STRUCTURE = (b"ftyp", b"meta", b"mdat", b"free", b"skip", b"etyp")
_ALPHA = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
_GAIN_MAP = "second picture, an HDR gain map"
_AUXILIARY = {b"gainmap": _GAIN_MAP, b"depth": "depth map", b"auxid:2": "depth map"}
_LIGHT_UNIT = 10000


def only_picture(data: bytes) -> Items:
    """The items of a file, which must hold one still picture of a size that can be read."""
    if any(kind == b"moov" for kind, _ in boxes(data)):
        raise several("frames")
    items = Items(data)
    for size in items.sizes():
        check_size(*size)
    pictures = {item for item, kind in items.kinds.items() if kind in _CODED}
    if pictures - items.serving() - {items.primary}:
        raise several("pictures")
    return items


def read(items: Items) -> tuple[Metadata, list[str]]:
    """The properties turn the picture, and an orientation in EXIF or XMP only repeats them."""
    fields: dict[str, Any] = {}
    lost = list(_other_pictures(items))
    for kind, body in items.properties_of(items.primary):
        fields |= _property(kind, body)
    # A profile overrides the numbers here, and in PNG they would override it.
    if (cicp := fields.get("cicp")) and (
        colour.is_srgb(cicp) or ("icc" in fields and cicp.transfer not in (colour.PQ, colour.HLG))
    ):
        del fields["cicp"]

    described = items.references(b"cdsc")
    for item, kind in items.kinds.items():
        if items.primary not in described.get(item, [items.primary]):
            continue
        if kind == b"Exif" and "exif" not in fields:
            fields["exif"] = exif.upright(exif_in(items.content(item)))
        elif kind == b"mime" and items.types[item] in (_XMP, _XMP + b"\0") and "xmp" not in fields:
            fields["xmp"] = xmp.upright(items.content(item))
        elif item in described:
            lost.append(f"{listed([kind.strip()])} item")
    if others := [kind for kind in items.top if kind not in _STRUCTURE]:
        lost.append("film" if b"mpvd" in others else f"{listed(others)} box")
        fields["xmp"] = xmp.without_appended(fields.get("xmp"))
    fields["resolution"] = resolutions.from_exif(fields.get("exif")) or fields.get("resolution")
    return Metadata(**fields), [dropped(what) for what in list(dict.fromkeys(lost))[:8]]


def _property(kind: bytes, body: memoryview) -> dict[str, Any]:
    if kind == b"colr" and body[:4] in (b"prof", b"rICC"):
        return {"icc": bytes(body[4:])}
    if kind == b"colr" and body[:4] == b"nclx":  # The decoder gives RGB of the full range.
        return {"cicp": Cicp(*unpack(">4xxBxB", body))}
    if kind == b"clli" and any(body):
        return {"light_levels": tuple(_LIGHT_UNIT * level for level in unpack(">2H", body))}
    if kind == b"mdcv":  # Green, blue, red
        numbers = unpack(">8H2I", body)
        return {"mastering_display": (*numbers[4:6], *numbers[:4], *numbers[6:])}
    if kind == b"pasp":
        width, height = unpack(">II", body)
        return {"resolution": resolutions.stated(height, width, None)}
    return {}


def _other_pictures(items: Items) -> Iterator[str]:
    if b"tmap" in items.kinds.values():
        yield _GAIN_MAP
    for kind, body in items.properties:
        if kind == b"auxC" and (name := bytes(body[4:]).partition(b"\0")[0]) not in _ALPHA:
            known = (what for word, what in _AUXILIARY.items() if word in name)
            yield next(known, "auxiliary picture")


def added(items: Items, metadata: Metadata) -> bytes:
    """A still picture from libavif, with all the metadata but the numbers of its colours."""
    described, properties = {}, []
    if metadata.exif:
        described[b"ExifExif\0"] = bytes(4) + metadata.exif
    if metadata.xmp:
        described[b"mimeXMP\0" + _XMP] = metadata.xmp
    if metadata.icc:
        properties.append(box(b"colr", b"prof", metadata.icc))
    if metadata.light_levels:
        levels = (min(round(level / _LIGHT_UNIT), 65535) for level in metadata.light_levels)
        properties.append(box(b"clli", struct.pack(">2H", *levels)))
    if display := metadata.mastering_display:
        properties.append(
            box(b"mdcv", struct.pack(">8H2I", *display[2:6], *display[:2], *display[6:]))
        )
    return items.with_added(described, properties, metadata.premultiplied)
