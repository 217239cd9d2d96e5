"""The `.jicd` file: a header, then chunks. Bytes in, bytes out; docs/format.md describes it."""

import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from jicd.core.files import PathLike, read_bytes
from jicd.errors import JicdError

MAGIC = b"JICD"
VERSION = 1
MAX_PIXELS = 2**30
BLOCK_SIDE, FREE_BLOCKS = 32, 1024
MODEL_NAME_BYTES = 11
BURST_NUMBER = 8
"""The header's codec number for a burst of frames, which `jicd.baselines.coset` codes."""
QUALITY_UNIT = 1000
"""The header holds the quality in these parts of one."""

CHUNKS = ("exif", "icc", "alpha", "denoised", "noisy", "exact")
"""In the order in which they stand. Bit i of the header's `contents` says that chunk i is there."""
LAYERS = CHUNKS[3:]
SECOND_LAYERS = LAYERS[1:]

_FIELDS = {
    "magic": "4s",
    "version": "B",
    "codec": "B",
    "width": "I",
    "height": "I",
    "frames": "H",
    "channels": "B",
    "samples": "B",
    "quality": "h",
    "contents": "B",
    "fingerprint": "4s",
    "model": f"{MODEL_NAME_BYTES}s",
}
_HEADER = struct.Struct("<" + "".join(_FIELDS.values()))
_CRC = struct.Struct("<I")
_WIDE = 0x80
"""Set in `samples`, beside the depth, where they are `uint16`."""
HEADER_BYTES = _HEADER.size + _CRC.size


@dataclass(frozen=True)
class ModelId:
    """The weights that a file needs. Codecs without any leave this empty."""

    name: str = ""
    fingerprint: bytes = bytes(4)

    def __str__(self) -> str:
        return f"{self.name} ({self.fingerprint.hex()})"


@dataclass(frozen=True)
class Header:
    codec: int
    """Its number in `jicd.registry`."""
    width: int
    height: int
    channels: int
    """1 to 4, alpha included, or 0 for a grey array that has no channel axis."""
    dtype: str = "uint8"
    depth: int = 8
    """The bits in use: white is 2**depth − 1."""
    quality: float = 0.0
    model: ModelId = ModelId()
    frames: int = 1

    @property
    def pixels(self) -> int:
        return self.width * self.height * self.frames

    @property
    def least_bytes(self) -> int:
        """Up to its second layer, a file takes a byte for each block past the first megapixel.

        A few bytes can describe a flat picture of any size. This keeps every decoder's time and
        memory in proportion to the file, as DEFLATE's ratio of at most 1032 does for PNG.
        """
        blocks = -(-self.width // BLOCK_SIDE) * -(-self.height // BLOCK_SIDE) * self.frames
        return max(blocks - FREE_BLOCKS, 0)

    @property
    def has_alpha(self) -> bool:
        return self.channels in (2, 4)


@dataclass(frozen=True)
class Container:
    header: Header
    chunks: Mapping[str, bytes]
    damage: Mapping[str, str] = field(default_factory=dict)
    """What is wrong with a second layer that the header announces and `chunks` lacks."""

    @property
    def layers(self) -> list[str]:
        """From the base to the richest, damaged or not."""
        return [name for name in LAYERS if name in self.chunks or name in self.damage]

    @property
    def padding(self) -> int:
        """The count of zeros after the base layer, which make up the header's `least_bytes`."""
        used = sum(chunk_bytes(len(payload)) for payload in self.stripped().chunks.values())
        return max(self.header.least_bytes - HEADER_BYTES - used, 0)

    def layer(self, name: str) -> bytes:
        if name in self.damage:
            raise JicdError(
                f"{self.damage[name]}. The picture before it is whole: --layer denoised."
            )
        if name not in self.chunks:
            raise JicdError(
                f"has no '{name}' layer (it has: {', '.join(self.layers)}). "
                f"Encode the original with --keep {name}."
            )
        return self.chunks[name]

    def stripped(self) -> "Container":
        """Without the second layer."""
        kept = {name: data for name, data in self.chunks.items() if name not in SECOND_LAYERS}
        return Container(self.header, kept)


def chunk_bytes(length: int) -> int:
    """What a chunk with a payload of `length` takes in the file."""
    return len(varint(length)) + _CRC.size + length


def varint(value: int) -> bytes:
    """LEB128: seven bits to a byte, lowest first, with the top bit set where more follow."""
    digits = [value >> shift & 0x7F for shift in range(0, max(value.bit_length(), 1), 7)]
    return bytes([digit | 0x80 for digit in digits[:-1]] + digits[-1:])


class Reader:
    """Takes fields off the front of some bytes, and never reads past their end."""

    def __init__(self, data: bytes, what: str = "the data"):
        self._data, self._what, self._position = data, what, 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._position

    def take(self, count: int) -> bytes:
        if count > self.remaining:
            raise JicdError(f"{self._what} is cut short.")
        self._position += count
        return self._data[self._position - count : self._position]

    def unpack(self, layout: str) -> tuple:
        """The little-endian fields of a `struct` format."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def varint(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise JicdError(f"{self._what} is damaged.")


def pack(container: Container) -> bytes:
    header, chunks = container.header, container.chunks
    fields = {
        **vars(header),
        "magic": MAGIC,
        "version": VERSION,
        "samples": header.depth | (_WIDE if header.dtype == "uint16" else 0),
        "quality": round(header.quality * QUALITY_UNIT),
        "contents": sum(1 << CHUNKS.index(name) for name in chunks),
        "fingerprint": header.model.fingerprint,
        "model": header.model.name.encode("ascii"),
    }
    head = _HEADER.pack(*(fields[name] for name in _FIELDS))
    parts = [head, _CRC.pack(zlib.crc32(head))]
    for name in sorted(chunks, key=CHUNKS.index):
        parts += [varint(len(chunks[name])), _CRC.pack(zlib.crc32(chunks[name])), chunks[name]]
        if name == "denoised":
            parts.append(bytes(container.padding))
    return b"".join(parts)


def unpack(data: bytes) -> Container:
    """Check and split a file. Damage to its second layer is noted, and any other is an error."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise JicdError(f"expected the bytes of a .jicd file, not {type(data).__name__}.")
    reader = Reader(bytes(data), "the file")
    header, names = _read_header(reader)
    chunks, damage = {}, {}
    for name in names:
        try:
            chunks[name] = _read_chunk(reader)
        except JicdError as error:
            problem = f"its '{name}' {'layer' if name in LAYERS else 'chunk'} is damaged: {error}"
            if name not in SECOND_LAYERS:
                raise JicdError(problem) from None
            damage[name] = problem.rstrip(".")
        if name == "denoised":
            _read_padding(reader, Container(header, chunks))
    if reader.remaining and not damage:
        raise JicdError(f"{reader.remaining} stray bytes follow its last layer.")
    return Container(header, chunks, damage)


def read_file(path: PathLike) -> bytes:
    """The bytes of a `.jicd` file. A foreign one is refused by its start, however long it is."""
    return read_bytes(path, lambda start: _read_header(Reader(start, "the file")))


def _read_chunk(reader: Reader) -> bytes:
    length, (checksum,) = reader.varint(), reader.unpack("I")
    payload = reader.take(length)
    if zlib.crc32(payload) != checksum:
        raise JicdError("the checksum does not match.")
    return payload


def _read_padding(reader: Reader, file: Container) -> None:
    if file.padding > reader.remaining or any(reader.take(file.padding)):
        raise JicdError(
            f"it is cut short or damaged: too few bytes for the {file.header.pixels:,} pixels "
            "that it claims."
        )


def _read_header(reader: Reader) -> tuple[Header, list[str]]:
    if not reader.remaining:
        raise JicdError("the file is empty.")
    head = reader.take(min(len(MAGIC), reader.remaining))
    if not MAGIC.startswith(head):
        raise JicdError("not a .jicd file.")
    head += reader.take(1)
    if head[-1] > VERSION:
        raise JicdError(f"format version {head[-1]} is newer than this jicd reads. Upgrade jicd.")
    head += reader.take(_HEADER.size - len(head))
    if reader.unpack("I") != (zlib.crc32(head),):
        raise JicdError("its header is damaged: the checksum does not match.")

    fields = dict(zip(_FIELDS, _HEADER.unpack(head), strict=True))
    name = fields["model"].rstrip(b"\0").decode("latin-1")
    header = Header(
        **{key: fields[key] for key in ("codec", "width", "height", "channels", "frames")},
        dtype="uint16" if fields["samples"] & _WIDE else "uint8",
        depth=fields["samples"] & ~_WIDE,
        quality=fields["quality"] / QUALITY_UNIT,
        model=ModelId(name, fields["fingerprint"]),
    )
    names = [name for bit, name in enumerate(CHUNKS) if fields["contents"] >> bit & 1]
    if header.pixels > MAX_PIXELS:
        raise JicdError(f"it claims {header.pixels:,} pixels, which is over the limit of 2³⁰.")
    rules = {
        "version": fields["version"] > 0,
        "size": header.pixels > 0,
        "channel count": header.channels <= 4,
        "depth": 8 <= header.depth <= (16 if header.dtype == "uint16" else 8),
        "model name": name.isascii() and name.isprintable(),
        "list of chunks": fields["contents"] < 1 << len(CHUNKS)
        and "denoised" in names
        and not set(SECOND_LAYERS) <= set(names)
        and header.has_alpha == ("alpha" in names),
    }
    for what, holds in rules.items():
        if not holds:
            raise JicdError(f"its header holds an impossible {what}.")
    return header, names
