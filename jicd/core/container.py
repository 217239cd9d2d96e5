"""The `.jicd` file: a header, then chunks. Bytes in, bytes out; docs/format.md describes it."""

import io
import os
import re
import struct
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import IO

from jicd.core.fields import Reader, sized, varint
from jicd.core.files import PathLike, open_seekable, read_bytes
from jicd.core.geometry import Geometry
from jicd.core.spans import Data, Span, blocks, crc32
from jicd.errors import JicdError, about

MAGIC = b"JICD"
VERSION = 2
MAX_PIXELS = 2**30
BLOCK_SIDE, FREE_BLOCKS = 32, 1024
MODEL_NAME_BYTES = 11
BURST_NUMBER = 8
"""The header's codec number for a burst of frames, which `jicd.baselines.coset` codes."""
QUALITY_UNIT = 1000
"""The header holds the quality in these parts of one."""

PICTURE_LAYERS = ("denoised", "noisy", "exact")
LAYERS = (*PICTURE_LAYERS, "original")
SECOND_LAYERS = LAYERS[1:]
_BITS = {
    "tagged": 6,
    "exif": 0,
    "icc": 1,
    "alpha": 2,
    "denoised": 3,
    "noisy": 4,
    "exact": 5,
    "original": 7,
}
"""Chunks in the order in which they stand, and the bit of the header that announces each."""
ESSENTIAL = frozenset({"axes", "type", "tone", "mask"})
"""The chunks inside `tagged` without which a reader would give a wrong picture."""
_MOST_TAGGED = 1024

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

    def same_weights(self, other: "ModelId") -> bool:
        """A name is only a label, where there is a fingerprint: weights are named when saved."""
        return self == other or (any(self.fingerprint) and self.fingerprint == other.fingerprint)


@dataclass(frozen=True)
class Header:
    codec: int
    """Its number in `jicd.registry`."""
    width: int
    height: int
    channels: int
    """1 to 4, alpha included, or 0 for a grey array that has no channel axis."""
    dtype: str = "uint8"
    """Or `uint16`, which also stands for any type that a `type` chunk names."""
    depth: int = 8
    """The bits in use: white is 2**depth − 1."""
    quality: float = 0.0
    model: ModelId = ModelId()
    frames: int = 1
    """Of a burst, or the planes of a stack."""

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
    chunks: Mapping[str, Data]
    """By name, those inside the `tagged` chunk too. Only layers can be a `Span`."""
    damage: Mapping[str, str] = field(default_factory=dict)
    """What is wrong with a second layer that the header announces and `chunks` lacks."""

    @property
    def layers(self) -> list[str]:
        """From the base to the richest, damaged or not."""
        return [name for name in LAYERS if name in self.chunks or name in self.damage]

    @property
    def padding(self) -> int:
        """The count of zeros after the base layer, which make up the header's `least_bytes`."""
        used = sum(chunk_bytes(len(payload)) for payload in _stored(self.stripped()).values())
        return max(self.header.least_bytes - HEADER_BYTES - used, 0)

    @property
    def version(self) -> int:
        """The first that can hold it. So an older jicd reads all that needs nothing newer."""
        return 2 if {"tagged", "original"} & {*_stored(self), *self.damage} else 1

    @property
    def geometry(self) -> Geometry:
        header = self.header
        if "axes" in self.chunks:
            return Geometry.from_bytes(bytes(self.chunks["axes"]), header.channels)
        return Geometry.of_picture(
            (header.height, header.width, header.channels)[: 2 + bool(header.channels)]
        )

    @property
    def small_chunks(self) -> dict[str, bytes]:
        """All but the layers."""
        return {name: bytes(data) for name, data in self.chunks.items() if name not in LAYERS}

    @property
    def sizes(self) -> dict[str, int]:
        """What each chunk takes in the file. The first tagged one counts the frame around all."""
        sizes = {name: chunk_bytes(len(data)) for name, data in _stored(self).items()}
        tagged = {name: len(record) for name, record in _records(self).items()}
        if tagged:
            tagged[min(tagged)] += sizes.pop("tagged") - sum(tagged.values())
        return tagged | sizes

    @property
    def size(self) -> int:
        return HEADER_BYTES + sum(self.sizes.values()) + self.padding

    def layer(self, name: str) -> bytes:
        return bytes(self.layer_data(name))

    def layer_data(self, name: str) -> Data:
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


def _records(file: Container) -> dict[str, bytes]:
    """The parts of the `tagged` chunk. An essential one's name is in capitals."""
    return {
        name: sized((name.upper() if name in ESSENTIAL else name).encode("ascii")) + sized(data)
        for name, data in sorted(file.small_chunks.items())
        if name not in _BITS
    }


def _stored(file: Container) -> dict[str, Data]:
    """The chunks as the file holds them."""
    chunks = dict(file.chunks)
    if records := _records(file):
        chunks["tagged"] = b"".join(records.values())
    return {name: chunks[name] for name in _BITS if name in chunks}


def write(container: Container, stream: IO[bytes]) -> None:
    header, chunks = container.header, _stored(container)
    fields = {
        **vars(header),
        "magic": MAGIC,
        "version": container.version,
        "frames": 1 if "axes" in container.chunks else header.frames,
        "samples": header.depth | (_WIDE if header.dtype == "uint16" else 0),
        "quality": round(header.quality * QUALITY_UNIT),
        "contents": sum(1 << _BITS[name] for name in chunks),
        "fingerprint": header.model.fingerprint,
        "model": header.model.name.encode("ascii"),
    }
    head = _HEADER.pack(*(fields[name] for name in _FIELDS))
    stream.write(head + _CRC.pack(zlib.crc32(head)))
    for name, data in chunks.items():
        stream.write(varint(len(data)) + _CRC.pack(crc32(data)))
        stream.writelines(blocks(data))
        if name == "denoised":
            stream.write(bytes(container.padding))


def pack(container: Container) -> bytes:
    stream = io.BytesIO()
    write(container, stream)
    return stream.getvalue()


def unpack(data: Data, unchecked: Collection[str] = ()) -> Container:
    """Check and split a file. Damage to a second layer is noted, and any other is an error.

    The `unchecked` layers are not read, which serves for a glance at a large file.
    """
    if isinstance(data, str | os.PathLike):
        raise JicdError(f"expected the bytes of a .jicd file, not a path. Read {data!s} first.")
    if not isinstance(data, bytes | bytearray | memoryview | Span):
        raise JicdError(f"expected the bytes of a .jicd file, not {type(data).__name__}.")
    reader = Reader(data if isinstance(data, Span) else bytes(data), "the file")
    header, names = _read_header(reader)
    chunks: dict[str, Data] = {}
    damage = {}
    for name in names:
        try:
            chunks[name] = _read_chunk(reader, name not in unchecked)
        except JicdError as error:
            problem = f"its '{name}' {'layer' if name in LAYERS else 'chunk'} is damaged: {error}"
            if name == "denoised" and names[-2:] == ["denoised", "original"]:
                problem += " Its original may be whole: try `jicd decode --layer original`."
            if name not in SECOND_LAYERS:
                raise JicdError(problem) from None
            damage[name] = problem.rstrip(".")
        if name == "tagged":
            chunks = dict(_read_tagged(bytes(chunks[name])))
            header = _with_planes(header, chunks.get("axes"))
        elif name == "denoised":
            if (header.has_alpha and "axes" not in chunks) != ("alpha" in chunks):
                raise JicdError("its header holds an impossible list of chunks.")
            _read_padding(reader, Container(header, chunks))
    if reader.remaining and not damage:
        raise JicdError(f"{reader.remaining} stray bytes follow its last layer.")
    return Container(header, chunks, damage)


def read_file(path: PathLike) -> bytes:
    """The bytes of a `.jicd` file. A foreign one is refused by its start, however long it is."""
    return read_bytes(path, check_start)


@contextmanager
def open_file(path: PathLike, unchecked: Collection[str] = ()) -> Iterator[Container]:
    """As `unpack`, but the layers stay in the file until they are used."""
    with open_seekable(path, check_start) as stream:
        with about(path):
            file = unpack(Span.of(stream), unchecked)
        yield file


def check_start(start: bytes) -> None:
    _read_header(Reader(start, "the file"))


def _read_chunk(reader: Reader, checked: bool) -> Data:
    length, (checksum,) = reader.varint(), reader.unpack("I")
    payload = reader.part(length)
    if checked and crc32(payload) != checksum:
        raise JicdError("the checksum does not match.")
    return payload


def _read_tagged(payload: bytes) -> dict[str, bytes]:
    reader, chunks = Reader(payload, "its list of tagged chunks"), dict[str, bytes]()
    while reader.remaining or not chunks:
        tag, data = reader.sized().decode("latin-1"), reader.sized()
        name, known = tag.lower(), tag.lower() in ESSENTIAL
        named = re.fullmatch(r"[a-z][a-z0-9_-]{0,31}", name) and tag in (name, name.upper())
        if named and tag != name and not known:
            raise JicdError(f"it needs the chunk '{tag}', which this jicd lacks. Upgrade jicd.")
        fits = named and known == (tag != name) and name not in chunks and name not in _BITS
        if not fits or len(chunks) == _MOST_TAGGED:
            raise JicdError("its list of tagged chunks is damaged.")
        chunks[name] = data
    return chunks


def _with_planes(header: Header, axes: Data | None) -> Header:
    if axes is None:
        return header
    geometry = Geometry.from_bytes(bytes(axes), header.channels)
    if header.frames != 1 or geometry.size != (header.height, header.width):
        raise JicdError("its axes do not fit its header.")
    return replace(header, frames=geometry.count)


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
    names = [name for name, bit in _BITS.items() if fields["contents"] >> bit & 1]
    if header.pixels > MAX_PIXELS:
        raise JicdError(f"it claims {header.pixels:,} pixels, which is over the limit of 2³⁰.")
    rules = {
        "version": fields["version"] > 0,
        "size": header.pixels > 0,
        "channel count": header.channels <= 4,
        "depth": 8 <= header.depth <= (16 if header.dtype == "uint16" else 8),
        "model name": name.isascii() and name.isprintable(),
        "list of chunks": (fields["version"] > 1 or not {"tagged", "original"} & set(names))
        and "denoised" in names
        and not ("noisy" in names and {"exact", "original"} & set(names)),
    }
    for what, holds in rules.items():
        if not holds:
            raise JicdError(f"its header holds an impossible {what}.")
    return header, names
