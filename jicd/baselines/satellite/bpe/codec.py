"""The codec `bpe`: segments, their shares of the budget, and the payload that holds them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jicd.baselines.satellite.bpe import blocks, segment
from jicd.baselines.satellite.bpe.segment import Decoded
from jicd.baselines.wavelet.base import Intervals, WaveletCodec
from jicd.baselines.wavelet.transform import Array, Pyramid
from jicd.core.codec import Coded, Layout, Target
from jicd.core.container import MAX_PIXELS
from jicd.core.fields import Reader, varint
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

_FILLS = ("interval", "zeros")
_STRIP_BLOCKS = 1 << 15
"""About how many blocks of each plane are in memory at once: two megapixels."""
_FEWEST_BYTES = 32
"""What a quality gives at least, so that a picture of a few pixels is more than its headers."""


@dataclass(frozen=True)
class BpeSettings:
    segment_rows: int | None = None
    """The rows of pixels in a segment, a multiple of 8. By default, about two megapixels' worth."""
    fill: Literal["interval", "zeros"] = "interval"
    """For the bits that were cut off: a point inside the interval, or the thesis's zeros."""

    def __post_init__(self) -> None:
        rows = self.segment_rows
        if rows is not None and (rows % blocks.SIDE or not 0 < rows <= MAX_PIXELS):
            raise JicdError(f"segment_rows must be a multiple of 8 from 8 to 2³⁰, not {rows}.")


class Bpe(WaveletCodec):
    """Every segment gets the same rate, and passes on the bytes that it has no use for."""

    Settings = BpeSettings

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        total = blocks.count(layout.height)
        rows = min(blocks.count(self.settings.segment_rows or 0) or _default_rows(layout), total)
        size = max(target.budget(layout), _FEWEST_BYTES) if target.size is None else target.size
        header = bytes([_FILLS.index(self.settings.fill)]) + varint(rows)
        heights = [min(rows, total - first) for first in range(0, total, rows)]

        budget, streams, cut = _Budget(size - len(header), heights), [], False
        for part in _segments(colour, layout, rows):
            share = budget.share(part.shape[1])
            streams.append(budget.spend(segment.encode(part, share), part.shape[1]))
            cut |= len(streams[-1]) == share
        if cut and budget.spare > 1:
            # The last segments left bytes that earlier ones lacked. Serve the shortest first.
            streams = [segment.encode(part, size) for part in _segments(colour, layout, rows)]
            budget = _Budget(size - len(header), heights)
            for index in np.argsort(np.divide(list(map(len, streams)), heights), kind="stable"):
                share = budget.share(heights[index])
                streams[index] = budget.spend(streams[index][:share], heights[index])
        return Coded(b"".join([header, *(p for s in streams for p in (varint(len(s)), s))]))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        return blocks.synthesise(_strips(coded, layout, _values(coded)), layout)

    def coefficients(self, coded: Coded, layout: Layout) -> tuple[Pyramid, Array]:
        return _pyramid(layout), _whole(coded, layout, _values(coded))

    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        both = _whole(coded, layout, lambda decoded: np.concatenate(decoded.bounds()))
        return Intervals(_pyramid(layout), both[: layout.channels], both[layout.channels :])


class _Budget:
    """Bytes for segments, in proportion to their heights, and for the length before each."""

    def __init__(self, size: int, heights: list[int]):
        self.spare, self._height = max(size - len(heights), 0), sum(heights)

    def share(self, height: int) -> int:
        share = self.spare * height // self._height
        return share + 1 - len(varint(share))

    def spend(self, stream: bytes, height: int) -> bytes:
        self.spare -= len(stream) + len(varint(len(stream))) - 1
        self._height -= height
        return stream


def _segments(colour: Pixels, layout: Layout, rows: int) -> Iterator[segment.Integers]:
    for strip in blocks.analyse(colour, layout, rows * _segments_per_strip(layout, rows)):
        for first in range(0, strip.shape[1], rows):
            yield strip[:, first : first + rows]


def _pyramid(layout: Layout) -> Pyramid:
    return Pyramid(layout.height, layout.width, blocks.LEVELS)


def _default_rows(layout: Layout) -> int:
    """Of blocks."""
    return max(_STRIP_BLOCKS // blocks.count(layout.width), blocks.MARGIN)


def _segments_per_strip(layout: Layout, rows: int) -> int:
    """Thin segments are transformed together, or most of the work would go into margins."""
    return -(-_default_rows(layout) // rows)


def _values(coded: Coded) -> Callable[[Decoded], Array]:
    if _FILLS[_header(Reader(coded.payload, "its bit plane stream"))[0]] == "zeros":
        return lambda decoded: decoded.known.astype(np.float64)
    return Decoded.estimates


def _header(reader: Reader) -> tuple[int, int]:
    """The kind of filling, and the rows of blocks in a segment."""
    (fill,), rows = reader.take(1), reader.varint()
    if fill >= len(_FILLS) or rows == 0:
        raise JicdError("its bit plane stream has a damaged header.")
    return fill, rows


def _strips(coded: Coded, layout: Layout, view: Callable[[Decoded], Array]) -> Iterator[Array]:
    """`view` of each segment, joined into strips."""
    reader = Reader(coded.payload, "its bit plane stream")
    rows, total = _header(reader)[1], blocks.count(layout.height)

    def read(first: int) -> Array:
        shape = layout.channels, min(rows, total - first), blocks.count(layout.width)
        return view(segment.decode(reader.take(reader.varint()), shape))

    segments = map(read, range(0, total, rows))
    while parts := list(itertools.islice(segments, _segments_per_strip(layout, rows))):
        yield parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _whole(coded: Coded, layout: Layout, view: Callable[[Decoded], Array]) -> Array:
    joined = np.concatenate(list(_strips(coded, layout, view)), axis=1)
    return blocks.from_blocks(joined, layout.height, layout.width)
