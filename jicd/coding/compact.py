"""The `compact` codec, and the module that `jicd.load` gives for it."""

import math
import struct
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from jicd import zoo
from jicd.codec import Coded, Layout, Target
from jicd.coding.base_coder import BaseCoder
from jicd.coding.learned import LearnedCodec, to_pixels, to_tensor
from jicd.coding.noise_coder import NoiseCoder
from jicd.container import QUALITY_UNIT
from jicd.models.compact import Compact, CompactShape
from jicd.pixels import Pixels
from jicd.quality import DEFAULT
from jicd.rate_control import meet_size
from jicd.settings import from_mapping

DEFAULT_NOISE_BPP = 2.0
REACH = (-12, 24)
"""The qualities that a search for a size may try. Past 1 and 8, only the steps change."""


class CompactCodec(LearnedCodec):
    architecture = "compact"
    reproducible = True
    has_noise_layer = True

    def prepare(self, network: nn.Module) -> None:
        assert isinstance(network, Compact)
        self.base, self.noise = BaseCoder(network.base), NoiseCoder(network.noise)

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        analysed = self.base.analyse(colour, layout)

        def encode(setting: int) -> bytes:
            return self.base.encode(analysed, setting / QUALITY_UNIT)

        if target.size is None:
            setting = round(target.quality * QUALITY_UNIT)
            return Coded(encode(setting), setting / QUALITY_UNIT)

        # A typical photograph takes half a bit a pixel at quality 4, and twice that at 6.
        lowest, highest = (end * QUALITY_UNIT for end in REACH)
        guess = DEFAULT + 2 * math.log2(16 * (target.size + 1) / layout.pixels)
        start = round(min(max(guess, 1), 8) * QUALITY_UNIT)
        setting, payload = meet_size(encode, target.size, lowest, highest, start, 2 * QUALITY_UNIT)
        return Coded(payload, setting / QUALITY_UNIT)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        return self.base.decode(coded.payload, coded.quality, layout)

    def encode_noise(self, colour: Pixels, coded: Coded, layout: Layout, size: int | None) -> bytes:
        if size is None:
            size = round(DEFAULT_NOISE_BPP * layout.pixels / 8)
        return self.noise.encode(colour, self.decode(coded, layout), layout, size)

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> Pixels:
        return self.noise.decode(payload, self.decode(coded, layout), layout)

    @classmethod
    def module(cls, checkpoint: zoo.Checkpoint) -> nn.Module:
        with torch.random.fork_rng(devices=[]):
            module = CompactModule(from_mapping(CompactShape, checkpoint.card.shape))
        checkpoint.load_into(module)
        return module.eval()


class CompactModule(Compact):
    """`Compact`, with real bitstreams of its base layer in CompressAI's manner.

    The integer networks are derived anew for each call, so they follow any change of the weights,
    and there is no `update()` to remember.
    """

    def compress(self, x: Tensor, quality: float = DEFAULT) -> dict[str, Any]:
        """`strings` is two lists: the payload of each picture, and its quality."""
        coder, layout = BaseCoder(self.base), _layout(x.shape[2:])
        pictures = (to_pixels(picture[None].detach().float(), layout) for picture in x)
        setting = round(quality * QUALITY_UNIT)
        payloads = [
            coder.encode(coder.analyse(pixels, layout), setting / QUALITY_UNIT)
            for pixels in pictures
        ]
        return {"strings": [payloads, [struct.pack("<h", setting)] * len(x)], "shape": x.shape[2:]}

    def decompress(
        self, strings: Sequence[Sequence[bytes]], shape: Sequence[int]
    ) -> dict[str, Any]:
        """The denoised `x_hat`, from what `compress` returned."""
        coder, layout = BaseCoder(self.base), _layout(shape)
        pictures = [
            coder.decode(payload, struct.unpack("<h", setting)[0] / QUALITY_UNIT, layout)
            for payload, setting in zip(*strings, strict=True)
        ]
        return {"x_hat": torch.cat([to_tensor(each, layout, coder.device) for each in pictures])}


def _layout(size: Sequence[int]) -> Layout:
    return Layout(size[0], size[1], channels=3, depth=16, dtype="uint16")
