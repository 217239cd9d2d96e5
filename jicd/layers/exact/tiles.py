"""Cuts a picture into independent tiles, and codes them on all cores."""

from itertools import pairwise, product

import numpy as np

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.core.region import Region, Window
from jicd.core.threads import on_all_cores
from jicd.entropy.tiles import overlap, within
from jicd.errors import JicdError
from jicd.layers.exact.levels import Levels, nearest_ranks, tolerance
from jicd.layers.exact.loop import Ranks, TileCoder
from jicd.layers.exact.window import MAX_WIDTH

TILE_PIXELS = 1 << 18


def tiles_of(layout: Layout) -> list[Window]:
    """Rows and columns of nearly equal tiles, in reading order."""

    def cut(length: int, longest: int) -> list[slice]:
        count = -(-length // longest)
        return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]

    tallest = TILE_PIXELS // min(layout.width, MAX_WIDTH)
    return list(product(cut(layout.height, tallest), cut(layout.width, MAX_WIDTH)))


def encode_tiles(
    colour: Pixels, base: Pixels | None, layout: Layout, levels: list[Levels], max_error: int
) -> tuple[list[bytes], Pixels]:
    """Each tile's stream, and the picture that they decode to."""
    channels, decoded = _Channels(layout, levels, max_error), np.empty(layout.shape, layout.dtype)

    def encode(tile: Window) -> bytes:
        ranks = channels.ranks(colour[tile])
        stream = channels.coder(base, tile).encode(ranks)
        channels.write(ranks, decoded[tile])
        return stream

    return on_all_cores(encode, tiles_of(layout)), decoded


def covering(layout: Layout, region: Region) -> Region:
    """The whole tiles that `region` touches."""
    touched = [tile for tile in tiles_of(layout) if overlap(tile, region.window)]
    rows, columns = (slice(a.start, b.stop) for a, b in zip(touched[0], touched[-1], strict=True))
    return Region.of_window((rows, columns))


def decode_tiles(
    streams: list[bytes],
    base: Pixels | None,
    layout: Layout,
    levels: list[Levels],
    max_error: int,
    part: Region | None = None,
) -> Pixels:
    """The samples of the picture, or of a `part` that is whole tiles. `base` holds the same."""
    channels, tiles = _Channels(layout, levels, max_error), tiles_of(layout)
    region = part or layout.whole
    if len(streams) != len(tiles):
        raise JicdError(f"its 'exact' layer has {len(streams)} tiles, and needs {len(tiles)}.")
    decoded = np.empty((region.height, region.width, layout.channels), layout.dtype)

    def decode(index: int) -> None:
        tile = within(tiles[index], region.window)
        ranks = channels.coder(base, tile).decode(streams[index], decoded[tile].shape)
        channels.write(ranks, decoded[tile])

    on_all_cores(decode, [i for i, tile in enumerate(tiles) if overlap(tile, region.window)])
    return decoded


class _Channels:
    """Turns samples into ranks in coding order, which is green, red, blue; and back."""

    def __init__(self, layout: Layout, levels: list[Levels], max_error: int):
        self.order = (1, 0, 2) if layout.channels == 3 else (0,)
        self.levels = levels
        self.tables = [nearest_ranks(each, layout.dtype) for each in levels]
        self.tops = [len(levels[c]) - 1 for c in self.order]
        self.tolerances = [tolerance(levels[c], max_error) for c in self.order]

    def ranks(self, samples: Pixels) -> Ranks:
        ranks = np.empty(samples.shape, np.int32)
        for index, c in enumerate(self.order):
            ranks[..., index] = self.tables[c][samples[..., c]]
        return ranks

    def write(self, ranks: Ranks, samples: Pixels) -> None:
        for index, c in enumerate(self.order):
            samples[..., c] = self.levels[c][ranks[..., index]]

    def coder(self, base: Pixels | None, tile: Window) -> TileCoder:
        ranks = None if base is None else self.ranks(base[tile])
        return TileCoder(ranks, self.tops, self.tolerances)
