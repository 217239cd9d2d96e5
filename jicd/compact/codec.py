"""The `compact` codec."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from jicd.compact import patterns, plain
from jicd.compact.base_decoder import BaseDecoder
from jicd.compact.config import CompactConfig
from jicd.compact.int16.base import Int16Base
from jicd.compact.int16.noise import Int16Noise
from jicd.compact.noise_decoder import NoiseDecoder, base_region
from jicd.core.checkpoint import FLOAT64, Checkpoint
from jicd.core.codec import Coded, Layout, Target
from jicd.core.container import QUALITY_UNIT
from jicd.core.learned import LearnedCodec
from jicd.core.pixels import Pixels, squared_error
from jicd.core.quality import DEFAULT
from jicd.core.rate_control import meet_size
from jicd.core.region import Region
from jicd.core.settings import from_mapping
from jicd.errors import about

if TYPE_CHECKING:
    from jicd.compact.base_coder import BaseCoder
    from jicd.compact.network import Compact
    from jicd.compact.noise_coder import NoiseCoder

DEFAULT_NOISE_BPP = 2.0
SEARCHED_QUALITIES = (-12, 24)
"""The qualities that a search for a size may try. Past 1 and 8, only the steps change."""


class CompactCodec(LearnedCodec):
    """Each part is built when it is first needed, so a 16-bit decoder never imports PyTorch."""

    architecture = "compact"
    reproducible = True
    has_noise_layer = True
    keeps_some_noise = True

    def load(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        self.base_decoder: BaseDecoder
        if checkpoint.card.arithmetic == FLOAT64:
            from jicd.compact.decoders import base_decoder_of, noise_decoder_of

            self.base_decoder = base_decoder_of(self.network)
            self.noise_decoder = noise_decoder_of(self.network)
        else:
            self.shape = from_mapping(CompactConfig, checkpoint.card.shape)
            self.base_decoder = Int16Base(checkpoint.array, self.shape.base)

    @functools.cached_property
    def noise_decoder(self) -> NoiseDecoder:
        with about(self.source):
            return Int16Noise(self.checkpoint.array, self.shape.noise)

    @functools.cached_property
    def network(self) -> "Compact":
        from jicd.compact.network import Compact

        with about(self.source):
            return Compact.from_checkpoint(self.checkpoint).requires_grad_(False).to(self.device)

    @functools.cached_property
    def base(self) -> "BaseCoder":
        from jicd.compact.base_coder import BaseCoder

        return BaseCoder(self.network, self.base_decoder)

    @functools.cached_property
    def noise(self) -> "NoiseCoder":
        from jicd.compact.noise_coder import NoiseCoder

        return NoiseCoder(self.network, self.noise_decoder)

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        choose = functools.partial(_meet, target, layout)
        marks = self._has_marks
        shares = [target.denoise * each for each in target.denoise_by_tone or [1]]
        coded, decoded = self.base.encode_checked(colour, layout, shares, choose, marks)
        if target.denoise == 0 and marks:
            error = squared_error(decoded, colour)
            return plain.better_of(coded, error, self.noise, colour, layout, target)
        return coded

    @property
    def _has_marks(self) -> bool:
        """Whether a payload may be more than a latent: release 1 reads those of float64 models."""
        return self.checkpoint.card.arithmetic != FLOAT64

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        return self.decode_region(coded, layout, layout.whole)

    def decode_region(self, coded: Coded, layout: Layout, region: Region) -> Pixels:
        if self._has_marks and coded.payload.startswith(plain.MARK):
            return plain.decode(self.noise_decoder, coded.payload, layout, region)
        if self._has_marks and coded.payload.startswith(patterns.MARK):
            return patterns.decode(self.base_decoder, coded, layout, region)
        return self.base_decoder.decode(coded.payload, coded.quality, layout, region)

    def encode_noise(self, colour: Pixels, coded: Coded, layout: Layout, size: int | None) -> bytes:
        if size is None:
            size = round(DEFAULT_NOISE_BPP * layout.pixels / 8)
        return self.noise.encode(colour, self.decode(coded, layout), layout, size)

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> Pixels:
        return self.noise_decoder.decode(payload, self.decode(coded, layout), layout)

    def decode_noise_region(
        self, coded: Coded, payload: bytes, layout: Layout, region: Region
    ) -> Pixels:
        base = self.decode_region(coded, layout, base_region(layout, region))
        return self.noise_decoder.decode(payload, base, layout, region)


def _meet(target: Target, layout: Layout, encode: Callable[[float], bytes]) -> Coded:
    """The base layer of the target's quality, or of the quality that fills its size."""
    if target.size is None:
        quality = round(target.quality * QUALITY_UNIT) / QUALITY_UNIT
        return Coded(encode(quality), quality)

    # A typical photograph takes half a bit a pixel at quality 4, and twice that at 6.
    lowest, highest = (end * QUALITY_UNIT for end in SEARCHED_QUALITIES)
    guess = DEFAULT + 2 * math.log2(16 * (target.size + 1) / layout.pixels)
    start, doubling = round(min(max(guess, 1), 8) * QUALITY_UNIT), 2 * QUALITY_UNIT
    setting, payload = meet_size(
        lambda each: encode(each / QUALITY_UNIT), target.size, lowest, highest, start, doubling
    )
    return Coded(payload, setting / QUALITY_UNIT)
