"""The `noisy` layer of `compact`, from pixels to bytes: a step, and each tile's coded residual."""

import math
import struct
from functools import partial

import numpy as np

from jicd.compact import noise_decoder
from jicd.compact.accelerated import Accelerated
from jicd.compact.base_decoder import Latent
from jicd.compact.blocks import pad
from jicd.compact.config import STRIDE
from jicd.compact.decoders import noise_decoder_of
from jicd.compact.network import Compact
from jicd.compact.noise_decoder import OCTAVE, NoiseDecoder
from jicd.core.codec import Layout
from jicd.core.learned import as_array, to_tensor
from jicd.core.network import full_precision
from jicd.core.pixels import Pixels, squared_error
from jicd.core.rate_control import meet_size
from jicd.core.threads import cores
from jicd.entropy.tiles import join_streams, tiles

COARSEST = -4 * OCTAVE
_FILLS = 8
"""The most steps from which a search tries to fill a gap in the sizes."""


class NoiseCoder:
    def __init__(self, network: Compact, decoder: NoiseDecoder | None = None):
        """The `decoder` is derived from the network's weights, unless it is at hand."""
        self.networks, self.device = Accelerated(network.noise), network.noise.pull.weight.device
        self.decoder = decoder or noise_decoder_of(network)
        self.decode = self.decoder.decode

    def encode(self, colour: Pixels, base: Pixels, layout: Layout, size: int) -> bytes:
        """The payload that is nearest to `size` bytes, or an empty one if that adds error.

        Too few bytes drive the step so high that the predicted means alone spoil the picture.
        """
        payload = self._meet_size(colour, base, layout, size)
        harms = squared_error(self.decode(payload, base, layout), colour) > squared_error(
            base, colour
        )
        return b"" if harms else payload

    def _meet_size(self, colour: Pixels, base: Pixels, layout: Layout, size: int) -> bytes:
        finest = (layout.depth + 3) * OCTAVE  # An eighth of a level: next to nothing is lost.
        # White noise takes about 2 bpp at a step of 1.4σ, and each further 3 bpp halve the step.
        sample = np.s_[:: max(layout.height // 256, 1)]
        sigma = np.std(colour[sample].astype(np.float32) - base[sample]) + 0.1
        bpp = 8 * size / layout.pixels
        octaves = math.log2(layout.peak / (1.4 * sigma)) + (bpp - 2) / 3
        start = min(max(round(octaves * OCTAVE), COARSEST), finest)

        sizes: dict[int, int] = {}

        def encode(fineness: int) -> bytes:
            payload = self.encode_at(colour, base, layout, fineness)
            sizes[fineness] = len(payload)
            return payload

        _, payload = meet_size(encode, size, COARSEST, finest, start, (0.1 + bpp / 4) * OCTAVE)
        under = {length: fineness for fineness, length in sizes.items() if length < size}
        if abs(len(payload) - size) <= 0.01 * size or max(sizes.values()) < size:
            return payload
        # At low rates the size jumps by up to some hundred bytes, when a path leaves its run of
        # zeros. In a small picture that matters, and a smaller λ at the stream's end makes it up.
        # That size can jump as well, but each quantisation step has its jumps elsewhere.
        for length in sorted(under, reverse=True)[:_FILLS]:
            fill = partial(self.encode_at, colour, base, layout, under[length])
            _, filled = meet_size(fill, size, 0, 3 * layout.pixels, size // 4, 8 * size)
            payload = min(payload, filled, key=lambda each: abs(len(each) - size))
            if abs(len(payload) - size) <= 0.02 * size:
                break
        return payload

    def encode_at(
        self, colour: Pixels, base: Pixels, layout: Layout, fineness: int, discounted: int = 0
    ) -> bytes:
        def write(job: tuple[Latent, Latent, Pixels]) -> bytes:
            return self.decoder.write_tile(*job, layout, log_step, discounted)

        log_step, streams = -fineness / OCTAVE, []
        windows = [tile.inner for tile in tiles(layout.height, layout.width, noise_decoder.TILE)]
        for first in range(0, len(windows), at_once := cores()):  # All would fill the memory.
            jobs = [
                (*self._latents(colour[window], base[window], layout, log_step), base[window])
                for window in windows[first : first + at_once]
            ]
            streams += self.decoder.map(write, jobs)
        return struct.pack("<h", fineness) + join_streams(streams)

    def _latents(
        self, colour: Pixels, base: Pixels, layout: Layout, log_step: float
    ) -> tuple[Latent, Latent]:
        """z and y of a tile."""
        network = self.networks.of(layout.pixels)
        with full_precision(self.device):
            x, given = (
                pad(to_tensor(each, layout, self.device), STRIDE) for each in (colour, base)
            )
            y = network.g_a(x, given, x.new_full((1, 1, 1, 1), log_step))
            return as_array(network.side(y)), as_array(y)
