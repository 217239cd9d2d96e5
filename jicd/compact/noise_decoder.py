"""The `noisy` layer of `compact`, from bytes to pixels, in either arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jicd.compact.base_decoder import Latent
from jicd.core.codec import Layout
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels
from jicd.core.region import Region
from jicd.entropy import tiles
from jicd.entropy.tiles import Tile

TILE = 1024
"""In pixels."""
OCTAVE = 1024
"""The payload's first field, its *fineness*, is −log₂ of the step in these parts of an octave."""


def base_region(layout: Layout, region: Region) -> Region:
    """The part of the base that decoding `region` reads: its whole tiles."""
    whole_tiles = tiles.scaled(tiles.covering(region.window, TILE), TILE)
    return Region.of_window(tiles.widened(whole_tiles, 0, layout.shape))


class NoiseDecoder(ABC):
    """As `BaseDecoder`. Each tile's networks read that tile of the decoded `base`."""

    @abstractmethod
    def write_tile(
        self, z: Latent, y: Latent, base: Pixels, layout: Layout, log_step: float, discounted: int
    ) -> bytes: ...

    @abstractmethod
    def read_tile(self, stream: bytes, base: Pixels, layout: Layout, log_step: float) -> Pixels:
        """The noisy pixels, with sides that are padded to multiples of 8."""

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """How it goes through tiles."""
        return [work(item) for item in items]

    def decode(
        self, payload: bytes, base: Pixels, layout: Layout, region: Region | None = None
    ) -> Pixels:
        """For a `region`, `base` holds only `base_region`."""
        region = region or layout.whole
        given = base_region(layout, region).window
        if not payload:
            return base[tiles.within(region.window, given)].copy()
        reader = Reader(payload, "its 'noisy' layer")
        log_step = -reader.unpack("h")[0] / OCTAVE
        streams = tiles.split_streams(reader.take(reader.remaining), *layout.shape[:2], TILE)
        colour = np.empty((region.height, region.width, layout.channels), layout.dtype)

        def read(pair: tuple[Tile, bytes]) -> None:
            tile, stream = pair
            pixels = self.read_tile(stream, base[tiles.within(tile.inner, given)], layout, log_step)
            tiles.paste(pixels, tile.inner, colour, region.window)

        streams = [pair for pair in streams if tiles.overlap(pair[0].inner, given)]
        self.map(read, sorted(streams, key=lambda pair: -pair[0].area))
        return colour
