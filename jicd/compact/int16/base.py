"""The base layer."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jicd.compact import dct
from jicd.compact.base_decoder import BaseDecoder, Latent
from jicd.compact.codebooks import PICTURE
from jicd.compact.config import BASE_ORDERS, STRIDE, TRAINED_LEVELS, BaseConfig
from jicd.compact.int16.context import Context, Hyperprior
from jicd.compact.int16.parts import Stored, exp2, from_patches, patch_matrix, through
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.core.quality import level_of
from jicd.core.region import Window
from jicd.core.threads import on_all_cores
from jicd.entropy import tiles
from jicd.entropy.int16.layers import Floats, Pointwise, Spatial, cells
from jicd.entropy.streams import TileReader, TileWriter
from jicd.errors import JicdError

FINE_TILE = 96
"""The synthesis holds its features at 1/4 for so many positions of the latent at a time."""
_BANDS = 48
_LARGEST_LOG_STEP = 32
"""In the trained range. With it, no quality and no index can make a latent infinite."""


class _Detour:
    def __init__(self, stored: Stored, width: int, inner: int, depth: int):
        self.down = Pointwise(stored.conv("down", 4 * width, inner), taps=4)
        self.blocks, self.up = stored.blocks("blocks", inner, depth), stored.up("up", inner, width)

    def __call__(self, x: Floats) -> Floats:
        size, half = (x.shape[0], x.shape[1]), (-(-x.shape[0] // 2), -(-x.shape[1] // 2))
        inner = self.down.gather(x, cells(size, half)).reshape(*half, -1)
        return self.up.up(through(self.blocks, inner), size, onto=x)


class _Synthesis:
    def __init__(self, stored: Stored, config: BaseConfig):
        width, (coarse_depth, fine_depth) = config.latent, config.synthesis_depths
        self.read_state = stored.pointwise("read_state", config.state, width)
        self.detour = None
        if depth := config.detour_depths[1]:
            self.detour = _Detour(stored / "detour", width, config.detour, depth)
        self.coarse = stored.blocks("coarse", width, coarse_depth)
        self.up = stored.up("up", width, config.fine)
        self.fine, self.fine_reach = (
            stored.blocks("fine", config.fine, fine_depth),
            config.fine_reach,
        )
        self.out = Spatial(stored.conv("out", config.fine, _BANDS, 3))
        self.from_bands = Pointwise((patch_matrix(4).T / dct.scales(4), np.full(_BANDS, 0.5)))

    def __call__(self, joined: Floats, crop: Window, layout: Layout) -> Pixels:
        coarse = through(self.coarse, self.detour(joined) if self.detour else joined)
        height, width = tiles.size_of(crop)
        colour = np.empty((STRIDE * height, STRIDE * width, layout.channels), layout.dtype)

        def finish(tile: tiles.Tile) -> None:
            part = coarse[tile.outer]
            fine = through(self.fine, self.up.up(part, (2 * part.shape[0], 2 * part.shape[1])))
            pixels = from_patches(self.from_bands(self.out(fine)), layout, 4)
            place = tiles.scaled(tiles.within(tile.inner, crop), STRIDE)
            colour[place] = pixels[tiles.scaled(tile.crop, STRIDE)]

        parts = tiles.tiles_over(crop, coarse.shape, FINE_TILE, self.fine_reach)
        on_all_cores(finish, sorted(parts, key=lambda tile: -tile.area))
        return colour


class Int16Base(BaseDecoder):
    synthesis_tile = 1024

    def __init__(self, find: Callable[[str], Any], config: BaseConfig):
        """`find` gives the checkpoint's array of a name."""
        super().__init__(config)
        stored, groups = Stored(find, "base"), list(zip(config.groups, BASE_ORDERS, strict=True))
        self.hyperprior = Hyperprior(stored / "hyperprior", config.side, config.state)
        widths = config.state, config.context_hidden
        self.context = Context(stored / "context", groups, widths, PICTURE)
        self.g_s = _Synthesis(stored / "g_s", config)
        self.position = stored.array("position", config.state)
        self.log_step, self.log_step_slope, self.log_scale = (
            stored.array(name, config.latent)
            for name in ("log_step", "log_step_slope", "log_scale")
        )
        if (np.abs(self.log_step) + 4 * np.abs(self.log_step_slope)).max() > _LARGEST_LOG_STEP:
            raise JicdError("its weights are too large for exact decoding.")

    def _rate(self, quality: float) -> tuple[float, Floats, Floats]:
        """The condition, and each channel's step and prior log scale."""
        level = level_of(quality)
        trained = min(max(level, TRAINED_LEVELS[0]), TRAINED_LEVELS[1])
        log_step = self.log_step + trained * self.log_step_slope - 0.5 * (level - trained)
        step, prior = exp2(log_step), self.log_scale - log_step
        return 0.3 * trained, step.astype(np.float32), prior.astype(np.float32)

    def _first_state(self, z_hat: Any, condition: float, size: tuple[int, int]) -> Floats:
        state = self.hyperprior(z_hat, size)
        state += (condition * self.position).astype(np.float32)
        return state

    def write_tile(self, z: Latent, y: Latent, quality: float) -> tuple[bytes, Latent]:
        (condition, *rate), size = self._rate(quality), (y.shape[0], y.shape[1])
        writer = TileWriter(y.size, PICTURE)
        z_hat = writer.write_side(z, self.hyperprior.log_scales(condition, size))
        state = self._first_state(z_hat, condition, size)
        y_hat, state = self.context.write(writer, y, state, *rate)
        return writer.to_bytes(), self.g_s.read_state(state, onto=y_hat)

    def read_tile(self, stream: bytes, quality: float, size: tuple[int, int]) -> Latent:
        (condition, *rate), reader = self._rate(quality), TileReader(stream, PICTURE)
        z_hat = reader.read_side(self.hyperprior.log_scales(condition, size))
        y_hat, state = self.context.read(reader, self._first_state(z_hat, condition, size), *rate)
        return self.g_s.read_state(state, onto=y_hat)

    def synthesise(self, joined: Latent, crop: Window, layout: Layout) -> Pixels:
        return self.g_s(joined, crop, layout)

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return on_all_cores(work, items)
