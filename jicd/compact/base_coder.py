"""The base layer of `compact`, from pixels to bytes."""

from torch import Tensor

from jicd.compact import base_decoder
from jicd.compact.accelerated import Accelerated
from jicd.compact.base_decoder import BaseDecoder
from jicd.compact.config import STRIDE, latent_size
from jicd.compact.decoders import base_decoder_of
from jicd.compact.denoiser import MULTIPLE
from jicd.compact.network import Compact
from jicd.core.codec import Layout
from jicd.core.learned import as_array, to_tensor
from jicd.core.network import full_precision, mirror
from jicd.core.pixels import Pixels
from jicd.core.quality import level_of
from jicd.core.region import Window
from jicd.entropy.tiles import join_streams, map_tiles, scaled, tiles

ANALYSIS_TILE, ANALYSIS_MARGIN = 96, 4
"""In positions of the latent. The margins keep the tiles from showing."""


class BaseCoder:
    def __init__(self, network: Compact, decoder: BaseDecoder | None = None):
        """The `decoder` is derived from the network's weights, unless it is at hand."""
        self.networks, self.device = Accelerated(network.base), network.base.log_step.device
        self.decoder = decoder or base_decoder_of(network)
        self.decode = self.decoder.decode

    def analyse(self, colour: Pixels, layout: Layout) -> Tensor:
        """The part of encoding that does not depend on the quality, which is most of its work."""

        def part(window: Window) -> Tensor:
            x = to_tensor(colour[scaled(window, STRIDE)], layout, self.device)
            features = g_a.denoiser.forward_guarded(mirror(x, MULTIPLE))
            return g_a.reduce(features, x.shape[2], x.shape[3])

        g_a, size = self.networks.of(layout.pixels).g_a, latent_size(layout.height, layout.width)
        with full_precision(self.device):
            return map_tiles(part, *size, ANALYSIS_TILE, ANALYSIS_MARGIN)

    def encode(self, analysed: Tensor, quality: float) -> bytes:
        (height, width), latents = analysed.shape[2:], []
        network = self.networks.of(height * width * STRIDE**2)
        with full_precision(self.device):
            rate = network.rate(analysed.new_tensor([level_of(quality)]))
            for tile in tiles(height, width, base_decoder.CODING_TILE, network.g_a.reach):
                y = network.g_a(analysed[..., *tile.outer], rate)[..., *tile.crop]
                latents.append((as_array(network.side(y, rate)), as_array(y)))
        write = self.decoder.write_tile
        return join_streams(self.decoder.map(lambda z_y: write(z_y[0], z_y[1], quality), latents))
