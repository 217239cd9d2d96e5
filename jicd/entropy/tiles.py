"""Working on a large picture one part at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from torch import Tensor

from jicd.core.fields import Reader, varint
from jicd.errors import JicdError

Window = tuple[slice, slice]
"""Rows and columns."""


@dataclass(frozen=True)
class Tile:
    inner: Window
    """Its own part of the picture."""
    outer: Window
    """That part with its margins, as far as the picture reaches."""

    @property
    def crop(self) -> Window:
        """Where `inner` lies in `outer`."""
        rows, columns = (
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.inner, self.outer, strict=True)
        )
        return rows, columns

    @property
    def size(self) -> tuple[int, int]:
        """The height and width of `inner`."""
        rows, columns = self.inner
        return rows.stop - rows.start, columns.stop - columns.start


def tiles(height: int, width: int, size: int, margin: int = 0) -> Iterator[Tile]:
    """Squares of `size` that cover the picture row by row, cut short at its edges.

    >>> [tile.size for tile in tiles(3, 5, 4)]
    [(3, 4), (3, 1)]
    """

    def span(start: int, length: int, reach: int) -> slice:
        return slice(max(start - reach, 0), min(start + size + reach, length))

    for top in range(0, height, size):
        for left in range(0, width, size):
            inner = span(top, height, 0), span(left, width, 0)
            yield Tile(inner, outer=(span(top, height, margin), span(left, width, margin)))


def scaled(window: Window, factor: float) -> Window:
    """The same part of the picture at another resolution."""
    rows, columns = (slice(int(part.start * factor), int(part.stop * factor)) for part in window)
    return rows, columns


def map_tiles(
    compute: Callable[[Window], Tensor], height: int, width: int, size: int, margin: int
) -> Tensor:
    """Assemble (N, C, height, width) from what `compute` gives for each tile with its margins."""
    whole = None
    for tile in tiles(height, width, size, margin):
        part = compute(tile.outer)
        if tile.size == (height, width):
            return part
        if whole is None:
            whole = part.new_empty(len(part), height, width, part.shape[1]).permute(0, 3, 1, 2)
        whole[..., *tile.inner] = part[..., *tile.crop]
    assert whole is not None
    return whole


def join_streams(streams: Sequence[bytes]) -> bytes:
    """The streams of all tiles, after the lengths of all but the last."""
    return b"".join([*(varint(len(stream)) for stream in streams[:-1]), *streams])


def split_streams(payload: bytes, height: int, width: int, size: int) -> list[tuple[Tile, bytes]]:
    """Undo `join_streams`. A payload that cannot fill so many tiles fails before any is decoded."""
    reader = Reader(payload, "its list of tiles")
    count = -(-height // size) * -(-width // size)
    lengths = [reader.varint() for _ in range(count - 1)]
    streams = [reader.take(length) for length in lengths] + [reader.take(reader.remaining)]
    if not all(len(stream) >= 4 for stream in streams):
        raise JicdError("its list of tiles is damaged.")
    return list(zip(tiles(height, width, size), streams, strict=True))
