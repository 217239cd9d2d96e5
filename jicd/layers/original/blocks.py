"""Metadata that a kept file shares with the chunks of the `.jicd` file, and need not hold again."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jicd.core.spans import Data
from jicd.images.metadata import Metadata
from jicd.layers.original.payload import BLOCKS, MOST_COPIES, Copy

_KEY = 32
"""The bytes by which a part of a block is looked for. A shorter match saves nothing."""
_MOST_MISSES = 64
_REACH = 1 << 20


def blocks_of(chunks: Mapping[str, bytes]) -> list[bytes]:
    """What each chunk of `BLOCKS` holds."""
    metadata = Metadata.from_chunks({name: chunks[name] for name in BLOCKS if name in chunks})
    found = (metadata.exif, metadata.icc, metadata.xmp, metadata.extended_xmp)
    return [block or b"" for block in found]


def with_block_copies(file: Data, blocks: Sequence[bytes], copies: Sequence[Copy]) -> list[Copy]:
    """`copies`, and those that the `blocks` can supply between them, in the order of the file.

    Files keep their metadata at one of their ends, so only those are searched.
    """
    reach = _REACH + 2 * sum(map(len, blocks))
    tail = max(len(file) - reach, reach)
    ends = {0: bytes(file[:reach]), tail: bytes(file[tail:])}
    candidates = [
        copy for source, block in enumerate(blocks) for copy in _matches(ends, source, block)
    ]
    chosen = list(copies)
    for copy in sorted(candidates, key=lambda each: -each.length)[: MOST_COPIES // 64]:
        if not any(other.offset < copy.end and copy.offset < other.end for other in chosen):
            chosen.append(copy)
    return sorted(chosen)


def _matches(ends: Mapping[int, bytes], source: int, block: bytes) -> Iterator[Copy]:
    """A JPEG cuts a block into segments, and a chunk has its orientation reset: so in parts."""
    for origin, window in ends.items():
        start = position = misses = 0
        while start + _KEY <= len(block) and misses < _MOST_MISSES:
            if (found := window.find(block[start : start + _KEY], position)) < 0:
                start, misses = start + _KEY // 2, misses + 1
                continue
            length = _common_length(memoryview(window)[found:], memoryview(block)[start:])
            yield Copy(origin + found, source, start, length)
            start, position = start + length, found + length
        if position:
            return


def _common_length(one: memoryview, other: memoryview) -> int:
    length, step = min(len(one), len(other)), 1 << 16
    for start in range(0, length, step):
        part = slice(start, min(start + step, length))
        differs = np.frombuffer(one[part], np.uint8) != np.frombuffer(other[part], np.uint8)
        if differs.any():
            return start + int(differs.argmax())
    return length
