"""The base layer of `compact`, from pixels to bytes and back.

Only entropy coding is cut into tiles by the format. The analysis and the synthesis also work in
tiles, to bound their memory, but with margins: the latent is one piece, and so has no seams.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from jicd.compact.base_layer import STRIDE, BaseLayer, Rate, latent_size
from jicd.compact.codebooks import PICTURE
from jicd.compact.denoiser import MULTIPLE
from jicd.core.codec import Layout
from jicd.core.learned import to_pixels, to_tensor
from jicd.core.network import mirror
from jicd.core.pixels import Pixels
from jicd.core.quality import level_of
from jicd.entropy.integer import integer_twin, on_grid
from jicd.entropy.sources import read_tile, write_tile
from jicd.entropy.tiles import Window, join_streams, map_tiles, scaled, split_streams, tiles

CODING_TILE = 128
"""This size and those below count positions of the latent."""
ANALYSIS_TILE, ANALYSIS_MARGIN = 96, 4
SYNTHESIS_TILE = 64


class BaseCoder:
    def __init__(self, network: BaseLayer):
        self.network = network
        self.integer = integer_twin(network, without=("g_a", "h_a"))
        self.device = network.log_step.device

    def _rates(self, quality: float) -> tuple[Rate, Rate]:
        """For the encoder's networks, and for the integer ones."""
        level = torch.tensor([level_of(quality)], dtype=torch.float64, device=self.device)
        return self.network.rate(level.float()), self.integer.rate(level)

    @torch.inference_mode()
    def analyse(self, colour: Pixels, layout: Layout) -> Tensor:
        """The part of encoding that does not depend on the quality, which is most of its work."""

        def part(window: Window) -> Tensor:
            x = to_tensor(colour[scaled(window, STRIDE)], layout, self.device)
            features = g_a.denoiser.forward_guarded(mirror(x, MULTIPLE))
            return g_a.reduce(features, x.shape[2], x.shape[3])

        g_a, size = self.network.g_a, latent_size(layout.height, layout.width)
        return map_tiles(part, *size, ANALYSIS_TILE, ANALYSIS_MARGIN)

    @torch.inference_mode()
    def encode(self, analysed: Tensor, quality: float) -> bytes:
        rate, integer_rate = self._rates(quality)
        (height, width), streams = analysed.shape[2:], []
        for tile in tiles(height, width, CODING_TILE, self.network.g_a.reach):
            y = self.network.g_a(analysed[..., *tile.outer], rate)[..., *tile.crop]
            model = partial(self.integer.latent, rate=integer_rate, size=tile.size)
            streams.append(write_tile(model, self.network.side(y, rate), y, PICTURE))
        return join_streams(streams)

    @torch.inference_mode()
    def decode(self, payload: bytes, quality: float, layout: Layout) -> Pixels:
        g_s, (height, width) = self.integer.g_s, latent_size(layout.height, layout.width)
        streams = split_streams(payload, height, width, CODING_TILE)
        _, rate = self._rates(quality)
        latent = torch.empty(1, height, width, rate.step.shape[1], device=self.device)
        latent = latent.permute(0, 3, 1, 2)
        for tile, stream in streams:
            model = partial(self.integer.latent, rate=rate, size=tile.size)
            joined = g_s.join(*read_tile(model, stream, PICTURE))
            latent[..., *tile.inner] = on_grid(joined)  # Which float32 holds exactly.

        colour = np.empty((STRIDE * height, STRIDE * width, layout.channels), layout.dtype)
        for tile in tiles(height, width, SYNTHESIS_TILE, g_s.reach):
            x_hat = g_s(latent[..., *tile.outer].double())[..., *scaled(tile.crop, STRIDE)]
            colour[scaled(tile.inner, STRIDE)] = to_pixels(x_hat, layout)
        return np.ascontiguousarray(colour[: layout.height, : layout.width])
