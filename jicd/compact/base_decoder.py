"""The base layer of `compact`, from bytes to pixels, in either arithmetic.

Only entropy coding is cut into tiles by the format. The synthesis also works in tiles, to bound its
memory, but with margins: the latent is one piece, and so has no seams.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from jicd.compact.config import STRIDE, BaseConfig, latent_size
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.core.region import Region, Window
from jicd.entropy import tiles
from jicd.entropy.tiles import Tile

CODING_TILE = 128
"""In positions of the latent."""
_GRID = 4
"""The synthesis works on blocks of up to this many positions, so a part must begin with one."""

Latent = NDArray[np.float32]
"""Shaped (H, W, C)."""


class BaseDecoder(ABC):
    """The networks that must give the same numbers everywhere. An encoder runs some of them too."""

    synthesis_tile: ClassVar[int]
    """In positions of the latent. It changes no result."""

    def __init__(self, config: BaseConfig):
        self.config = config

    @abstractmethod
    def write_tile(self, z: Latent, y: Latent, quality: float) -> tuple[bytes, Latent]:
        """The stream, and what `read_tile` will make of it."""

    @abstractmethod
    def read_tile(self, stream: bytes, quality: float, size: tuple[int, int]) -> Latent:
        """What the synthesis reads: ŷ, joined with the context model's last state."""

    @abstractmethod
    def synthesise(self, joined: Latent, crop: Window, layout: Layout) -> Pixels:
        """The pixels of the positions in `crop`. It may overwrite `joined`."""

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """How it goes through tiles."""
        return [work(item) for item in items]

    def decode(
        self, payload: bytes, quality: float, layout: Layout, region: Region | None = None
    ) -> Pixels:
        region, size = region or layout.whole, latent_size(layout.height, layout.width)
        needed = self._with_margins(tiles.covering(region.window, STRIDE), size)
        return self.pixels(self._read(payload, quality, size, needed), layout, region)

    def pixels(self, joined: Latent, layout: Layout, region: Region) -> Pixels:
        """From the positions within reach of `region`, which it may overwrite."""
        size, wanted = latent_size(*layout.shape[:2]), tiles.covering(region.window, STRIDE)
        needed = self._with_margins(wanted, size)
        colour = np.empty((region.height, region.width, layout.channels), layout.dtype)
        for tile in tiles.tiles_over(wanted, size, self.synthesis_tile, 0):
            outer = self._with_margins(tile.inner, size)
            part = joined if tile.inner == wanted else joined[tiles.within(outer, needed)].copy()
            pixels = self.synthesise(part, tiles.within(tile.inner, outer), layout)
            tiles.paste(pixels, tiles.scaled(tile.inner, STRIDE), colour, region.window)
        return colour

    def _with_margins(self, window: Window, size: tuple[int, int]) -> Window:
        wide = tiles.widened(window, self.config.reach, size)
        rows, columns = (slice(part.start - part.start % _GRID, part.stop) for part in wide)
        return rows, columns

    def _read(
        self, payload: bytes, quality: float, size: tuple[int, int], needed: Window
    ) -> Latent:
        streams = tiles.split_streams(payload, *size, CODING_TILE)
        joined = np.empty((*tiles.size_of(needed), self.config.latent), np.float32)

        def read(pair: tuple[Tile, bytes]) -> None:
            tile, stream = pair
            tiles.paste(self.read_tile(stream, quality, tile.size), tile.inner, joined, needed)

        streams = [pair for pair in streams if tiles.overlap(pair[0].inner, needed)]
        self.map(read, sorted(streams, key=lambda pair: -pair[0].area))  # Cores finish together.
        return joined
