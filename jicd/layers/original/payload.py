"""The bytes of the `original` layer. No claimed size is taken on trust."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jicd.core.fields import Reader, sized, varint
from jicd.core.spans import Data
from jicd.errors import JicdError

METHOD = 1
WHAT = "its 'original' layer"
MOST_GROWTH = 1032
"""No part grows more when it is unpacked. It is the most that DEFLATE can give."""
MOST_JPEGS = 8
MOST_COPIES = 1 << 16
BLOCKS = ("exif", "icc", "xmp", "xmpext")
"""The chunks that a copy can read, by their numbers. The JPEGs have the numbers after these."""
NAME = "[A-Za-z0-9_]{0,16}"
"""Of a format or an extension. The latter becomes part of a path."""


@dataclass(frozen=True)
class Summary:
    format: str
    """By the file's content: a key of `jicd.layers.original.names.EXTENSIONS`."""
    extension: str
    """Of the file's name, without the dot. It may be empty."""
    size: int
    sha256: str
    """In hexadecimal, as `sha256sum` prints it."""


class Copy(NamedTuple):
    """Bytes of the file that stand elsewhere: in a metadata chunk, or in a recompressed JPEG."""

    offset: int
    source: int
    start: int
    length: int

    @property
    def end(self) -> int:
        return self.offset + self.length


class Transcoded(NamedTuple):
    size: int
    """Of the JPEG that it gives back."""
    jxl: bytes


@dataclass(frozen=True)
class Payload:
    summary: Summary
    jpegs: Sequence[Transcoded] = ()
    copies: Sequence[Copy] = ()
    """In the order of the file."""
    raster_count: int = 0
    rasters: bytes = b""
    """Their table, deflated."""
    deflated: bool = False
    rest: Data = b""
    """All that no copy covers."""

    @property
    def rest_size(self) -> int:
        return self.summary.size - sum(copy.length for copy in self.copies)

    @property
    def packing(self) -> str:
        """What holds most of the file, in a word or two."""
        if self.jpegs:
            return "recompressed"
        if self.raster_count:
            return "exact layer"
        return "deflated" if self.deflated else "stored"


def damaged(cause: str = "") -> JicdError:
    return JicdError(f"{WHAT} is damaged{cause and ': '}{cause}.")


def pack_head(payload: Payload) -> bytes:
    """All but `rest`, which follows it."""
    head, end = payload.summary, 0
    parts = [bytes([METHOD]), sized(head.format.encode()), sized(head.extension.encode())]
    parts += [varint(head.size), bytes.fromhex(head.sha256), varint(len(payload.jpegs))]
    parts += [varint(jpeg.size) + sized(jpeg.jxl) for jpeg in payload.jpegs]
    parts.append(varint(len(payload.copies)))
    for copy in payload.copies:
        parts += map(varint, (copy.offset - end, *copy[1:]))
        end = copy.end
    parts += [varint(payload.raster_count), sized(payload.rasters), bytes([payload.deflated])]
    return b"".join(parts)


def summary(data: Data) -> Summary:
    """What the layer holds, from its first bytes."""
    return _read_summary(Reader(data, WHAT))


def unpack(data: Data) -> Payload:
    reader = Reader(data, WHAT)
    head = _read_summary(reader)
    jpegs = [Transcoded(reader.varint(), reader.sized()) for _ in _count(reader, MOST_JPEGS)]
    copies, end = [], 0
    for _ in _count(reader, MOST_COPIES):
        copies.append(Copy(end + reader.varint(), *(reader.varint() for _ in range(3))))
        end = copies[-1].end
    count, rasters, (deflated,) = reader.varint(), reader.sized(), reader.take(1)
    rest = reader.part(reader.remaining)
    payload = Payload(head, jpegs, copies, count, rasters, bool(deflated), rest)

    if end > head.size or deflated > 1 or bool(count) != bool(rasters):
        raise damaged()
    possible = payload.rest_size <= MOST_GROWTH * len(rest) and all(
        jpeg.size <= MOST_GROWTH * len(jpeg.jxl) for jpeg in jpegs
    )
    if not possible or not (deflated or payload.rest_size == len(rest)):
        raise damaged(f"it cannot hold the {head.size:,} bytes that it claims")
    return payload


def check_copies(copies: Sequence[Copy], lengths: Sequence[int]) -> None:
    """Together, the copies take no more from a source than it has."""
    taken = Counter[int]()
    for copy in copies:
        taken[copy.source] += copy.length
        length = lengths[copy.source] if copy.source < len(lengths) else -1
        if max(taken[copy.source], copy.start + copy.length) > length:
            raise damaged("it copies bytes that the file lacks")


def _count(reader: Reader, most: int) -> range:
    if (count := reader.varint()) > most:
        raise damaged()
    return range(count)


def _read_summary(reader: Reader) -> Summary:
    (method,) = reader.take(1)
    if method != METHOD:
        raise JicdError(f"{WHAT} uses method {method}, which this jicd lacks. Upgrade jicd.")
    names = [reader.sized().decode("latin-1") for _ in range(2)]
    if not (names[0] and all(re.fullmatch(NAME, name) for name in names)):
        raise damaged()
    return Summary(names[0], names[1], reader.varint(), reader.take(32).hex())
