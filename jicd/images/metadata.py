"""What a picture file says besides its samples, and the chunks that carry it in a .jicd file."""

import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from jicd.errors import JicdError
from jicd.images import exif, xmp

MAX_INFLATED = 2**26
"""The bytes that the compressed metadata of one file may grow to, all together."""
MAX_TEXTS = 2**16
BLOCKS = {"tiff": "TIFF tags", "fits": "FITS header", "png": "PNG chunks", "jp2": "JPEG 2000 boxes"}
"""The keys of `Metadata.blocks`, and what a note calls each."""

Unit = Literal["inch", "cm", "m"]
_METRES = {"inch": Fraction(254, 10000), "cm": Fraction(1, 100), "m": Fraction(1)}


@dataclass(frozen=True)
class Resolution:
    """Pixels per unit. Without a unit, it tells only the shape of a pixel."""

    x: Fraction
    y: Fraction
    unit: Unit | None = None

    def per(self, unit: Unit) -> "Resolution":
        """The same resolution in another unit. One that has no unit stays as it is."""
        if self.unit is None:
            return self
        factor = _METRES[unit] / _METRES[self.unit]
        return Resolution(self.x * factor, self.y * factor, unit)


class Cicp(NamedTuple):
    """A colour space by the numbers of ITU-T H.273."""

    primaries: int
    transfer: int
    full_range: bool = True


@dataclass(frozen=True)
class Metadata:
    """Everything that travels with the samples. The colour fields are in PNG's units."""

    exif: bytes | None = None
    """From its TIFF header on, without the `Exif` prefix of JPEG."""
    icc: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    """IIM records, as TIFF's tag 33723 holds them."""
    text: tuple[tuple[str, str], ...] = ()
    """Keyword and text. A comment has the keyword `Comment`, and escapes what is not UTF-8."""
    resolution: Resolution | None = None
    extended_xmp: bytes | None = None
    """The second packet, in which a JPEG holds the XMP that does not fit one segment."""
    gamma: int | None = None
    """The exponent from light to samples, times 100,000."""
    chromaticities: tuple[int, ...] | None = None
    """x and y of white, red, green and blue, times 100,000."""
    srgb_intent: int | None = None
    """The rendering intent of a picture that calls itself sRGB, which overrides the two above."""
    cicp: Cicp | None = None
    light_levels: tuple[int, int] | None = None
    """The brightest pixel and the average of an HDR picture, in 0.0001 cd/m²."""
    mastering_display: tuple[int, ...] | None = None
    """x and y of red, green, blue and white, times 50,000; its most and least 0.0001 cd/m²."""
    white: int | None = None
    """The declared range of `uint16` samples. None for 8 bits, or if no file declared it."""
    maxval: int | None = None
    """A declared range under 255, from which the samples were stretched to 8 bits."""
    lut: bytes | None = None
    """The lookup table of a one-channel picture: rows of R, G, B as little-endian `uint16`."""
    premultiplied: bool = False
    """Set only where colours exceed their alpha, so that the samples stay as they were stored."""
    nodata: float | None = None
    scale: tuple[float, float] | None = None
    """FITS's BSCALE and BZERO."""
    blocks: Mapping[str, bytes] = field(default_factory=dict)
    """What only one format can hold, by the names in `BLOCKS`."""

    def to_chunks(self) -> dict[str, bytes]:
        """The chunks of docs/format.md, and none for what is not set."""
        chunks = {name: data for name in _RAW if (data := getattr(self, name))}
        for name, (attribute, layout) in _NUMBERS.items():
            if (value := getattr(self, attribute)) is not None and value is not False:
                chunks[name] = struct.pack(layout, *value if isinstance(value, tuple) else [value])
        if size := self.resolution:
            chunks["dpi"] = f"{Fraction(size.x)} {Fraction(size.y)} {size.unit or ''}".encode()
        large = {name: getattr(self, attribute) for name, attribute in _LARGE.items()}
        large["text"] = b"".join(_counted(part) for entry in self.text for part in entry)
        room = MAX_INFLATED
        for name, data in (large | dict(self.blocks)).items():
            if data and len(data) <= room and len(deflated := zlib.compress(data)) < len(data):
                chunks[name], room = _DEFLATED + deflated, room - len(data)
            elif data:
                chunks[name] = _STORED + data
        return chunks

    @classmethod
    def from_chunks(cls, chunks: Mapping[str, bytes]) -> "Metadata":
        """Undo `to_chunks`. Chunks of other names are ignored."""
        values: dict[str, Any] = {name: bytes(chunks[name]) for name in _RAW if chunks.get(name)}
        for name, (attribute, layout) in _NUMBERS.items():
            if name in chunks:
                values[attribute] = _numbers(name, layout, chunks[name])
        if "dpi" in chunks:
            values["resolution"] = _resolution(chunks["dpi"])
        large, room = {}, MAX_INFLATED
        for name in (*_LARGE, "text", *BLOCKS):
            if name in chunks:
                large[name] = _inflated(name, chunks[name], room)
                room -= len(large[name]) if chunks[name][:1] == _DEFLATED else 0
        if len(large.get("lut", b"")) % 6 or len(large.get("lut", b"")) > 6 * 2**16:
            raise _damaged("lut")
        values |= {attribute: large.get(name) or None for name, attribute in _LARGE.items()}
        blocks = {name: large[name] for name in BLOCKS if large.get(name)}
        return cls(**values, text=tuple(_texts(large.get("text", b""))), blocks=blocks)

    def stripped(self) -> "Metadata":
        """Only what gives the samples their meaning."""
        kept = ("white", "maxval", "lut", "premultiplied", "nodata", "scale")
        return Metadata(**{name: getattr(self, name) for name in kept})

    def has_location(self) -> bool:
        """Whether its EXIF or its XMP holds coordinates, or the text that ImageMagick makes."""
        copied = "\n".join(f"{key}>{words[:50]}" for key, words in self.text if "GPS" in key)
        packets = (
            self.xmp,
            self.extended_xmp,
            re.sub(r"/\d+", "", copied).encode(errors="replace"),
        )
        return exif.has_location(self.exif or b"") or any(map(xmp.has_location, packets))


_RAW = ("exif", "icc")
_LARGE = {"xmp": "xmp", "xmpext": "extended_xmp", "iptc": "iptc", "lut": "lut"}
_NUMBERS = {
    "gamma": ("gamma", "<I"),
    "chroma": ("chromaticities", "<8I"),
    "srgb": ("srgb_intent", "B"),
    "cicp": ("cicp", "BB?"),
    "light": ("light_levels", "<2I"),
    "display": ("mastering_display", "<8H2I"),
    "white": ("white", "<H"),
    "maxval": ("maxval", "B"),
    "premul": ("premultiplied", "?"),
    "nodata": ("nodata", "<d"),
    "scale": ("scale", "<2d"),
}
_STORED, _DEFLATED = b"\0", b"\1"
_FRACTION = rb"(\d{1,400}(?:/[1-9]\d{0,400})?)"

CHUNKS = (*_RAW, *_LARGE, "text", "dpi", *_NUMBERS, *BLOCKS)
"""The name of every chunk that holds metadata."""


def _damaged(name: str) -> JicdError:
    return JicdError(f"its '{name}' chunk is damaged.")


def _numbers(name: str, layout: str, data: bytes) -> Any:
    if len(data) != struct.calcsize(layout):
        raise _damaged(name)
    numbers = struct.unpack(layout, data)
    if name in ("white", "maxval") and not numbers[0]:
        raise _damaged(name)
    return Cicp(*numbers) if name == "cicp" else numbers if len(numbers) > 1 else numbers[0]


def _resolution(data: bytes) -> Resolution:
    found = re.fullmatch(rb"%b %b (inch|cm|m|)" % (_FRACTION, _FRACTION), data)
    if not found:
        raise _damaged("dpi")
    unit: Any = found[3].decode() or None
    return Resolution(Fraction(found[1].decode()), Fraction(found[2].decode()), unit)


def inflate(deflated: bytes | memoryview, room: int) -> bytes | None:
    """What a zlib stream holds, or None if it is damaged or holds more than `room` bytes."""
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(deflated, max(room, 0) + 1)
    except zlib.error:
        return None
    return data if stream.eof and len(data) <= room else None


def _inflated(name: str, chunk: bytes, room: int) -> bytes:
    if chunk[:1] == _STORED:
        return bytes(chunk[1:])
    if chunk[:1] != _DEFLATED or (data := inflate(chunk[1:], room)) is None:
        raise JicdError(f"its '{name}' chunk is damaged, or its metadata takes over 64 MiB.")
    return data


def _counted(text: str) -> bytes:
    data = text.encode(errors="surrogateescape")
    return struct.pack("<I", len(data)) + data


def _texts(data: bytes) -> Iterator[tuple[str, str]]:
    parts: list[str] = []
    end = 0
    while end < len(data) and len(parts) < 2 * MAX_TEXTS:
        start = end + 4
        end = start + int.from_bytes(data[end:start], "little")
        parts.append(data[start:end].decode(errors="surrogateescape"))
    if end != len(data) or len(parts) % 2:
        raise _damaged("text")
    return zip(parts[::2], parts[1::2], strict=True)
