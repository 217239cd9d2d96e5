"""The `noisy` layer of `compact`: a step, and then the coded residual of each tile."""

import math
import struct
from functools import partial

import numpy as np
import torch
from torch import Tensor

from jicd.compact.base_layer import STRIDE
from jicd.compact.blocks import pad
from jicd.compact.codebooks import NOISE
from jicd.compact.noise_layer import NoiseLayer
from jicd.core.codec import Layout
from jicd.core.fields import Reader
from jicd.core.learned import to_pixels, to_tensor
from jicd.core.pixels import Pixels
from jicd.core.rate_control import meet_size
from jicd.entropy.integer import integer_twin
from jicd.entropy.sources import read_tile, write_tile
from jicd.entropy.tiles import join_streams, split_streams, tiles

TILE = 1024
OCTAVE = 1024
"""The payload's first field, its *fineness*, is −log₂ of the step in these parts of an octave."""
COARSEST = -4 * OCTAVE
_FILLS = 8
"""The most steps from which a search tries to fill a gap in the sizes."""


class NoiseCoder:
    def __init__(self, network: NoiseLayer):
        self.network = network
        self.integer = integer_twin(network, without=("h_a",))
        self.device = network.pull.weight.device

    def _log_step(self, fineness: int) -> Tensor:
        return torch.full((1, 1, 1, 1), -fineness / OCTAVE, dtype=torch.float64, device=self.device)

    def _tensor(self, colour: Pixels, layout: Layout) -> Tensor:
        return pad(to_tensor(colour, layout, self.device), STRIDE)

    def encode(self, colour: Pixels, base: Pixels, layout: Layout, size: int) -> bytes:
        """The payload that is nearest to `size` bytes, or an empty one if that adds error.

        Too few bytes drive the step so high that the predicted means alone spoil the picture.
        """
        payload = self._meet_size(colour, base, layout, size)
        harms = _error(self.decode(payload, base, layout), colour) > _error(base, colour)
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
            payload = self._encode(colour, base, layout, fineness)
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
            fill = partial(self._encode, colour, base, layout, under[length])
            _, filled = meet_size(fill, size, 0, 3 * layout.pixels, size // 4, 8 * size)
            payload = min(payload, filled, key=lambda each: abs(len(each) - size))
            if abs(len(payload) - size) <= 0.02 * size:
                break
        return payload

    @torch.inference_mode()
    def _encode(
        self, colour: Pixels, base: Pixels, layout: Layout, fineness: int, discounted: int = 0
    ) -> bytes:
        log_step, streams = self._log_step(fineness), []
        for tile in tiles(layout.height, layout.width, TILE):
            x, given = (self._tensor(pixels[tile.inner], layout) for pixels in (colour, base))
            y = self.network.g_a(x, given, log_step.float())
            model = partial(self.integer.latent, base=given.double(), log_step=log_step)
            streams.append(write_tile(model, self.network.side(y), y, NOISE, discounted))
        return struct.pack("<h", fineness) + join_streams(streams)

    @torch.inference_mode()
    def decode(self, payload: bytes, base: Pixels, layout: Layout) -> Pixels:
        if not payload:
            return base
        reader = Reader(payload, "its 'noisy' layer")
        log_step = self._log_step(*reader.unpack("h"))
        streams = split_streams(reader.take(reader.remaining), layout.height, layout.width, TILE)
        colour = np.empty_like(base)
        for tile, stream in streams:
            given = self._tensor(base[tile.inner], layout).double()
            model = partial(self.integer.latent, base=given, log_step=log_step)
            x_hat = self.integer.g_s(*read_tile(model, stream, NOISE), given, log_step)
            colour[tile.inner] = to_pixels(x_hat[..., : tile.size[0], : tile.size[1]], layout)
        return colour


def _error(decoded: Pixels, colour: Pixels) -> int:
    """The squared error, summed row by row to save memory."""
    rows = zip(decoded, colour, strict=True)
    return sum(int(np.square(ours.astype(np.int64) - theirs).sum()) for ours, theirs in rows)
