"""Working on a large picture one part at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from jicd.core.fields import Reader, varint
from jicd.core.region import Window
from jicd.errors import JicdError

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Tile:
    inner: Window
    """Its own part of the picture."""
    outer: Window
    """That part with its margins, as far as the picture reaches."""

    @property
    def crop(self) -> Window:
        """Where `inner` lies in `outer`."""
        return within(self.inner, self.outer)

    @property
    def size(self) -> tuple[int, int]:
        """The height and width of `inner`."""
        return size_of(self.inner)

    @property
    def area(self) -> int:
        return self.size[0] * self.size[1]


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


def tiles_over(wanted: Window, bounds: tuple[int, ...], size: int, margin: int) -> list[Tile]:
    """As `tiles`, for a part of a picture whose height and width are `bounds`."""
    top, left = (part.start for part in wanted)
    squares = (moved(tile.inner, top, left) for tile in tiles(*size_of(wanted), size))
    return [Tile(inner, widened(inner, margin, bounds)) for inner in squares]


def widened(window: Window, margin: int, bounds: tuple[int, ...]) -> Window:
    """With margins, as far as a picture of this height and width reaches."""
    rows, columns = (
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(window, bounds[:2], strict=True)
    )
    return rows, columns


def size_of(window: Window) -> tuple[int, int]:
    rows, columns = window
    return rows.stop - rows.start, columns.stop - columns.start


def moved(window: Window, down: int, right: int) -> Window:
    rows, columns = window
    rows = slice(rows.start + down, rows.stop + down)
    return rows, slice(columns.start + right, columns.stop + right)


def within(inner: Window, outer: Window) -> Window:
    """Where `inner` lies in an array that holds only `outer`."""
    return moved(inner, -outer[0].start, -outer[1].start)


def overlap(first: Window, second: Window) -> Window | None:
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return (rows, columns) if min(size_of((rows, columns))) > 0 else None


def paste(part: NDArray[Any], place: Window, whole: NDArray[Any], window: Window) -> None:
    """Copy what they share of a picture, from `part` at `place` into `whole` at `window`."""
    if shared := overlap(place, window):
        whole[within(shared, window)] = part[within(shared, place)]


def scaled(window: Window, factor: float) -> Window:
    """The same part of the picture at another resolution."""
    rows, columns = (slice(int(part.start * factor), int(part.stop * factor)) for part in window)
    return rows, columns


def covering(window: Window, factor: int) -> Window:
    """The positions that cover a window, at a resolution that is so many times lower."""
    rows, columns = (slice(part.start // factor, -(-part.stop // factor)) for part in window)
    return rows, columns


def map_tiles(
    compute: Callable[[Window], "Tensor"], height: int, width: int, size: int, margin: int
) -> "Tensor":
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
