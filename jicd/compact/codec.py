"""The `compact` codec."""

import math

from jicd.compact.base_coder import BaseCoder
from jicd.compact.network import Compact
from jicd.compact.noise_coder import NoiseCoder
from jicd.core.codec import Coded, Layout, Target
from jicd.core.container import QUALITY_UNIT
from jicd.core.learned import LearnedCodec
from jicd.core.pixels import Pixels
from jicd.core.quality import DEFAULT
from jicd.core.rate_control import meet_size

DEFAULT_NOISE_BPP = 2.0
SEARCHED_QUALITIES = (-12, 24)
"""The qualities that a search for a size may try. Past 1 and 8, only the steps change."""


class CompactCodec(LearnedCodec):
    architecture, network_type = "compact", Compact
    reproducible = True
    has_noise_layer = True

    def prepare(self, network: Compact) -> None:
        self.base, self.noise = BaseCoder(network.base), NoiseCoder(network.noise)

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        analysed = self.base.analyse(colour, layout)

        def encode(setting: int) -> bytes:
            return self.base.encode(analysed, setting / QUALITY_UNIT)

        if target.size is None:
            setting = round(target.quality * QUALITY_UNIT)
            return Coded(encode(setting), setting / QUALITY_UNIT)

        # A typical photograph takes half a bit a pixel at quality 4, and twice that at 6.
        lowest, highest = (end * QUALITY_UNIT for end in SEARCHED_QUALITIES)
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
