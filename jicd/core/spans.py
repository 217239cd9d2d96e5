"""Bytes that stay in a file until they are asked for, so that it need not fit in memory."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

from jicd.errors import JicdError

BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Span:
    """Part of an open file. Like `bytes`, it has a length and can be sliced."""

    stream: IO[bytes]
    start: int
    length: int

    @classmethod
    def of(cls, stream: IO[bytes]) -> "Span":
        return cls(stream, 0, stream.seek(0, 2))

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> "Span":
        first, end, _ = part.indices(self.length)
        return Span(self.stream, self.start + first, max(end - first, 0))

    def __bytes__(self) -> bytes:
        self.stream.seek(self.start)
        if len(data := self.stream.read(self.length)) < self.length:
            raise JicdError("it became shorter while it was read.")
        return data


Data = bytes | Span


def blocks(data: Data) -> Iterator[bytes]:
    return (bytes(data[start : start + BLOCK_BYTES]) for start in range(0, len(data), BLOCK_BYTES))


def crc32(data: Data) -> int:
    checksum = 0
    for block in blocks(data):
        checksum = zlib.crc32(block, checksum)
    return checksum


def deflated(parts: Iterable[bytes], level: int = 9) -> Iterator[bytes]:
    """One zlib stream of all the parts."""
    stream = zlib.compressobj(level)
    yield from map(stream.compress, parts)
    yield stream.flush()


def inflated(data: Data, size: int, what: str) -> Iterator[bytes]:
    """The blocks of a zlib stream that must hold `size` bytes. No more than that is ever made."""
    stream, damaged = zlib.decompressobj(), JicdError(f"{what} is damaged.")
    try:
        for block in blocks(data):
            while part := stream.decompress(block, BLOCK_BYTES):
                if (size := size - len(part)) < 0:
                    raise damaged
                yield part
                block = stream.unconsumed_tail
            if stream.unused_data:
                raise damaged
    except zlib.error:
        raise damaged from None
    if size or not stream.eof:
        raise damaged


def inflate(data: Data, size: int, what: str) -> bytes:
    return b"".join(inflated(data, size, what))
