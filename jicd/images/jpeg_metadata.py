"""The application segments and comments of JPEG, to and from `Metadata`."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator

from jicd.images import comments, exif, photoshop, resolutions, xmp
from jicd.images.metadata import Metadata, Resolution, Unit
from jicd.images.picture import Picture
from jicd.images.refusals import dropped, listed, several, trailing, unpack

_APP0, _APP1, _APP2, _APP13, _APP14, _APP15, _COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xEF, 0xFE
_JFIF, _EXIF = (_APP0, b"JFIF\0"), (_APP1, exif.PREFIX)
_XMP = _APP1, b"http://ns.adobe.com/xap/1.0/\0"
_EXTENDED = _APP1, b"http://ns.adobe.com/xmp/extension/\0"
_ICC, _INDEX = (_APP2, b"ICC_PROFILE\0"), (_APP2, b"MPF\0")
_PHOTOSHOP, _COMMENTS = (_APP13, b"Photoshop 3.0\0"), (_COMMENT, b"")
_KNOWN = (
    *(_JFIF, _EXIF, _XMP, _EXTENDED, _ICC, _INDEX, _PHOTOSHOP, _COMMENTS),
    *((_APP0, b"JFXX\0"), (_APP14, b"Adobe")),  # A thumbnail, and how the colours are stored
)
_UNITS: tuple[Unit | None, ...] = (None, "inch", "cm")
_ROOM, _XMP_ROOM, _PIECE = 65533, 65502, 65400
_PREVIEW, _VIEW = 1, 2


def read(segments: Iterable[tuple[int, bytes]], behind: bytes) -> tuple[Metadata, list[str]]:
    """The metadata in a file's segments, and notes on the others and on what is `behind` them."""
    found, unknown = defaultdict(list), []
    for marker, body in segments:
        kind = next((k for k in _KNOWN if marker == k[0] and body.startswith(k[1])), None)
        if kind:
            found[kind].append(body[len(kind[1]) :])
        elif _APP0 <= marker <= _APP15 and any(body):
            unknown.append(b"APP%d" % (marker - _APP0))

    block, packet = (next(iter(found[kind]), None) for kind in (_EXIF, _XMP))
    icc, extended = _profile(found[_ICC]), _extended(found[_EXTENDED], packet or b"")
    iptc, more = photoshop.iptc_in(b"".join(found[_PHOTOSHOP]))
    losses = {
        "incomplete ICC profile": found[_ICC] and not icc,
        "incomplete extended XMP": found[_EXTENDED] and not extended,
        "further EXIF segments": len(set(found[_EXIF])) > 1,
        "second XMP packet": len(set(found[_XMP])) > 1,
        "Photoshop resources": more,
        f"{listed(unknown)} segment": unknown,
    }
    notes = [dropped(what) for what, is_lost in losses.items() if is_lost]
    if appended := _appended(found[_INDEX], packet or b"", behind):
        notes, packet = notes + appended, xmp.without_appended(packet)
    text = comments.as_text(found[_COMMENTS])
    size = _resolution(found[_JFIF], block)
    return Metadata(block, icc, packet, iptc, text, size, extended), notes


def _resolution(headers: list[bytes], block: bytes | None) -> Resolution | None:
    """JFIF's, and EXIF's where that has none."""
    if headers and len(headers[0]) >= 7:
        unit, x, y = struct.unpack_from(">2xBHH", headers[0])
        if unit < len(_UNITS) and (size := resolutions.stated(x, y, _UNITS[unit])):
            return size
    return resolutions.from_exif(block)


def _profile(pieces: list[bytes]) -> bytes | None:
    """Each piece starts with its number and their count."""
    whole = sorted(set(pieces))
    if any(len(piece) < 2 or piece[1] > len(whole) for piece in whole):
        return None
    return b"".join(piece[2:] for piece in whole)


def _extended(pieces: list[bytes], packet: bytes) -> bytes | None:
    """Each piece starts with the packet's name, its length and the piece's place in it."""
    name, parts, length = _link(packet) or b"".join(pieces[:1])[:32], [], 0
    for piece in sorted({piece for piece in pieces if piece[:32] == name and len(piece) > 40}):
        total, start = struct.unpack_from(">II", piece, 32)
        if start != length:
            return None
        parts.append(piece[40:])
        length += len(parts[-1])
    return b"".join(parts) if parts and length == total else None


def _link(packet: bytes) -> bytes | None:
    found = re.search(rb"""HasExtendedXMP(?:\s*=\s*["']|>)(\w{32})""", packet)
    return found[1] if found else None


def _appended(indices: list[bytes], packet: bytes, behind: bytes) -> list[str]:
    """Previews and gain maps may follow a picture, but not its other views (CIPA DC-007)."""
    kinds = set()
    for dialect, first in map(exif.parse, indices):
        entries = first.fields[0xB002].value if 0xB002 in first.fields else b""
        starts = range(16, len(entries) - 15, 16)
        kinds |= {unpack(dialect.order + "I", entries, start)[0] >> 16 & 0xFF for start in starts}
    if _VIEW in kinds:
        raise several("views")
    if b"\xff\xd8\xff" in behind[: 2**16] or (kinds and behind):
        if b"hdrgm:" in packet or re.search(rb"hdrgm:|HDRGainMap|iso:ts:21496", behind):
            return [dropped("second picture, an HDR gain map")]
        return [dropped("second picture, a preview" if kinds == {_PREVIEW} else "second picture")]
    return [dropped("film")] if b"ftyp" in behind[:256] else trailing(behind)


def fit(picture: Picture, notes: list[str]) -> Picture:
    packet, extended = picture.metadata.xmp, picture.metadata.extended_xmp
    if packet and len(packet) > _XMP_ROOM:
        from jicd.images import packets

        whole = packets.merge(packet, extended) if extended else packet
        packet, extended = (whole and packets.split(whole, _XMP_ROOM)) or (None, None)
        if not packet:
            notes.append("JPEG cannot hold its XMP, which is large and faulty, and was left out.")
    picture = picture.changed(picture.pixels, xmp=packet, extended_xmp=extended)
    return resolutions.fit(comments.fit(picture, "JPEG", notes), "JPEG", notes, _UNITS, 65535)


def segments(metadata: Metadata) -> Iterator[bytes]:
    """What follows the start of the file, in the order that readers expect."""
    size = metadata.resolution
    density = (_UNITS.index(size.unit), int(size.x), int(size.y)) if size else (0, 1, 1)
    yield _segment(_JFIF, struct.pack(">3BHH2x", 1, 1, *density))
    for kind, body in ((_EXIF, metadata.exif), (_XMP, metadata.xmp)):
        if body:
            yield _segment(kind, body)
    if extended := metadata.extended_xmp:
        from jicd.images import packets

        name = _link(metadata.xmp or b"") or packets.guid(extended)
        for start, piece in _cut(extended, _PIECE):
            yield _segment(_EXTENDED, name + struct.pack(">II", len(extended), start) + piece)
    pieces = _cut(metadata.icc or b"", _ROOM - len(_ICC[1]) - 2)
    for number, (_, piece) in enumerate(pieces, 1):
        yield _segment(_ICC, bytes([number, len(pieces)]) + piece)
    for _, piece in _cut(photoshop.wrapped(metadata.iptc) if metadata.iptc else b"", _PIECE):
        yield _segment(_PHOTOSHOP, piece)
    yield from (_segment(_COMMENTS, piece) for piece in comments.pieces(metadata, _ROOM))


def _cut(data: bytes, size: int) -> list[tuple[int, bytes]]:
    return [(start, data[start : start + size]) for start in range(0, len(data), size)]


def _segment(kind: tuple[int, bytes], body: bytes) -> bytes:
    marker, name = kind
    return struct.pack(">BBH", 0xFF, marker, 2 + len(name) + len(body)) + name + body
