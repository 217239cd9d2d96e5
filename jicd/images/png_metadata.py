"""The ancillary chunks of PNG (third edition), to and from `Metadata`."""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from jicd.images import photoshop, resolutions
from jicd.images.metadata import MAX_INFLATED, Cicp, Metadata, inflate
from jicd.images.picture import Picture
from jicd.images.refusals import damaged, dropped, listed

_NUMBERS = {
    b"cICP": ("cicp", ">BBx?"),
    b"sRGB": ("srgb_intent", "B"),
    b"gAMA": ("gamma", ">I"),
    b"cHRM": ("chromaticities", ">8I"),
    b"mDCV": ("mastering_display", ">8H2I"),
    b"cLLI": ("light_levels", ">2I"),
}
_DRAFT_NAMES = {b"mDCv": b"mDCV", b"cLLi": b"cLLI"}
_LAYOUT = (b"acTL", b"fcTL", b"iDOT", b"hIST")
"""These tell how the samples were stored, and nothing of the picture."""
_PER_CHANNEL = (b"bKGD", b"sBIT")
_COPIED = (b"tIME", b"sPLT", b"pCAL", b"sCAL", b"sTER", b"gIFt", *_PER_CHANNEL)
"""Known to stay true, though their names do not mark them as safe to copy."""
_XMP, _RAW = "XML:com.adobe.xmp", "Raw profile type "
_RAW_FIELDS = {"exif": "exif", "app1": "exif", "xmp": "xmp", "icc": "icc", "icm": "icc"}
_KEYWORD = re.compile("[ -~\xa1-\xff]{1,79}")
_ESCAPED = re.compile("[\udc80-\udcff]")


def chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def is_intact(whole: memoryview) -> bool:
    return zlib.crc32(whole[4:-4]) == int.from_bytes(whole[-4:], "big")


class Reader:
    """Gathers the chunks of one file. One that is damaged costs a note, and not the picture."""

    def __init__(self, same_channels: bool):
        """`same_channels` says that the picture will be written with the layout that it has."""
        self._same_channels, self._room = same_channels, MAX_INFLATED
        self._fields: dict[str, Any] = {}
        self._from_text: dict[str, Any] = {}
        self._text: list[tuple[str, str]] = []
        self._copied: list[memoryview] = []
        self._lost: dict[str, None] = {}
        self._unknown: list[bytes] = []

    def take(self, whole: memoryview) -> None:
        kind, body = bytes(whole[4:8]), bytes(whole[8:-4])
        kind = _DRAFT_NAMES.get(kind, kind)
        try:
            if not is_intact(whole):
                raise ValueError
            if not self._understand(kind, body) and kind not in _LAYOUT:
                self._copy(kind, whole)
        except (ValueError, struct.error):
            name = "ICC profile" if kind == b"iCCP" else f"{listed([kind])} chunk"
            self._lost[f"unreadable {name if kind.isalpha() else 'chunk'}"] = None

    def result(self) -> tuple[Metadata, list[str]]:
        fields = self._from_text | self._fields
        blocks = {"png": b"".join(self._copied)} if self._copied else {}
        lost = [*list(self._lost)[:8], *[f"{listed(self._unknown)} chunk"] * bool(self._unknown)]
        return Metadata(**fields, text=tuple(self._text), blocks=blocks), list(map(dropped, lost))

    def _understand(self, kind: bytes, body: bytes) -> bool:
        if kind in _NUMBERS:
            name, layout = _NUMBERS[kind]
            numbers = struct.unpack(layout, body)
            value = Cicp(*numbers) if name == "cicp" else numbers if numbers[1:] else numbers[0]
            if name == "gamma" and not value:
                raise ValueError
            self._fields.setdefault(name, value)
        elif kind == b"pHYs":
            x, y, in_metres = struct.unpack(">II?", body)
            self._fields["resolution"] = resolutions.stated(x, y, "m" if in_metres else None)
        elif kind == b"eXIf":
            self._fields["exif"] = body
        elif kind == b"iCCP":
            if "icc" not in self._fields:
                self._fields["icc"] = None
                self._fields["icc"] = _profile(body.partition(b"\0")[2][1:])
        else:
            return kind in (b"tEXt", b"zTXt", b"iTXt") and self._take_text(kind, body)
        return True

    def _copy(self, kind: bytes, whole: memoryview) -> None:
        is_safe = kind in _COPIED or kind == b"iTXt" or (kind.isalpha() and kind[3:].islower())
        if is_safe and (self._same_channels or kind not in _PER_CHANNEL):
            self._copied.append(whole)
        else:
            self._unknown.append(kind)

    def _take_text(self, kind: bytes, body: bytes) -> bool:
        """False for text that names its language, which only PNG can hold."""
        name, data = body.split(b"\0", 1)
        keyword = name.decode("latin-1")
        if kind == b"iTXt":
            is_deflated, (language, translation, data) = any(data[:1]), data[2:].split(b"\0", 2)
            if keyword != _XMP and (
                language not in (b"", b"x-default") or translation not in (b"", name)
            ):
                return False
            data = self._inflated(data) if is_deflated else data
        elif kind == b"zTXt":
            data = self._inflated(data[1:])

        profile = keyword.removeprefix(_RAW).lower() if keyword.startswith(_RAW) else None
        if keyword == _XMP and "xmp" not in self._fields:
            self._fields["xmp"] = data
        elif profile in _RAW_FIELDS:
            self._from_text[_RAW_FIELDS[profile]] = _from_hexadecimal(data)
        elif profile in ("iptc", "8bim"):
            iptc, more = photoshop.iptc_in(_from_hexadecimal(data))
            self._from_text["iptc"] = iptc or self._from_text.get("iptc")
            self._lost |= dict.fromkeys(["Photoshop resources"] * more)
        else:
            encoding = "utf-8" if kind == b"iTXt" else "latin-1"
            self._text.append((keyword, data.decode(encoding, "surrogateescape")))
        return True

    def _inflated(self, deflated: bytes) -> bytes:
        data = inflate(deflated, self._room)
        # A stream that fails is charged the most that Deflate can make of it.
        self._room -= 1032 * len(deflated) if data is None else len(data)
        if data is None:
            raise ValueError
        return data


def _profile(deflated: bytes) -> bytes:
    stream = zlib.decompressobj()
    try:
        profile = stream.decompress(deflated, MAX_INFLATED + 1)
    except zlib.error as error:
        raise ValueError from error
    if len(profile) > MAX_INFLATED:
        raise damaged("its ICC profile takes over 64 MiB")
    if not stream.eof:
        raise ValueError
    return profile


def _from_hexadecimal(text: bytes) -> bytes:
    """A block as ImageMagick and GIMP have long stored it: a name, a length and digits."""
    if not (found := re.match(rb"\s*+[^\n]*+\s++\d++\s([\s\da-fA-F]*+)", text)):
        raise ValueError
    digits = found[1].translate(None, b" \t\n\r\f\v")
    return bytes.fromhex(digits[: len(digits) // 2 * 2].decode())


def fit(picture: Picture, notes: list[str]) -> Picture:
    text = picture.metadata.text
    held = tuple(entry for entry in text if _KEYWORD.fullmatch(entry[0]) and "\0" not in entry[1])
    if len(held) < len(text):
        notes.append("PNG cannot hold some of its text, which was left out.")
    picture = picture.changed(picture.pixels, text=held)
    return resolutions.fit(picture, "PNG", notes, ("m", None), 2**31 - 1)


def chunks(metadata: Metadata) -> Iterator[bytes]:
    """All but the copied ones, which may all stand before the palette."""
    for kind, (name, layout) in _NUMBERS.items():
        if (value := getattr(metadata, name)) is not None:
            yield chunk(kind, struct.pack(layout, *value if isinstance(value, tuple) else [value]))
    if metadata.icc:
        yield chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.exif:
        yield chunk(b"eXIf", metadata.exif)
    if size := metadata.resolution:
        yield chunk(b"pHYs", struct.pack(">II?", int(size.x), int(size.y), bool(size.unit)))
    if metadata.xmp:
        yield chunk(b"iTXt", _XMP.encode() + bytes(5) + metadata.xmp)
    if metadata.iptc:
        block = photoshop.wrapped(metadata.iptc)
        digits = block.hex("\n", -36)
        yield _text_chunk(_RAW + "iptc", f"\nIPTC profile\n{len(block):8}\n{digits}\n")
    yield from (_text_chunk(*entry) for entry in metadata.text)


def _text_chunk(keyword: str, words: str) -> bytes:
    """Bytes that were not UTF-8 are taken for Latin-1, which is PNG's older encoding."""
    name = keyword.encode("latin-1")
    if max(words, default="") <= "\xff":
        return chunk(b"tEXt", name + b"\0" + words.encode("latin-1"))
    data = words.encode(errors="surrogateescape")
    if _ESCAPED.search(words):
        return chunk(b"tEXt", name + b"\0" + data)
    return chunk(b"iTXt", name + bytes(5) + data)


def placed(copied: Iterable[tuple[bytes, memoryview]]) -> tuple[bytes, bytes]:
    """The copied chunks that stand before the palette, and those that stand behind it."""
    ancillary = [(kind, whole) for kind, whole in copied if kind[:1].islower() and kind != b"tRNS"]
    before = b"".join(whole for kind, whole in ancillary if kind == b"sBIT")
    return before, b"".join(whole for kind, whole in ancillary if kind != b"sBIT")
