"""The `paper` and `cheng2020` codecs."""

import hashlib
from collections.abc import Sequence

from torch import Tensor

from jicd.core.checkpoint import Checkpoint
from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.container import ModelId
from jicd.core.learned import LearnedCodec, find_device
from jicd.core.pixels import Pixels
from jicd.core.rate_control import meet_size
from jicd.errors import JicdError
from jicd.paper import compressai_weights
from jicd.paper.compressai_weights import ZOO_URLS
from jicd.paper.latents import LatentCoder
from jicd.paper.network import Cheng2020, Paper
from jicd.paper.transforms import analyse, latent_size, synthesise


class _FixedRateCodec(LearnedCodec):
    """One checkpoint, one rate. Symbols decode alike everywhere, and pixels within a level."""

    fixed_rate = True

    def prepare(self, network: Cheng2020) -> None:
        self.network, self.latents = network, LatentCoder(network)
        self._analysed: tuple[object, Tensor] | None = None

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        return Coded(self.latents.encode_base(self._analyse(colour, layout)))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        return self._decode([coded.payload], layout)

    def _analyse(self, colour: Pixels, layout: Layout) -> Tensor:
        """The last result is kept, since both layers of a picture ask for it."""
        key = layout, hashlib.sha256(colour.tobytes()).digest()
        if self._analysed is None or self._analysed[0] != key:
            self._analysed = key, analyse(self.network.g_a, colour, layout)
        return self._analysed[1]

    def _decode(self, payloads: Sequence[bytes], layout: Layout) -> Pixels:
        y_hat = self.latents.decode(payloads, *latent_size(layout.height, layout.width))
        return synthesise(self.network.layers()[len(payloads) - 1].g_s, y_hat, layout)


class PaperCodec(_FixedRateCodec):
    architecture, network_type = "paper", Paper
    has_noise_layer = True

    def encode_noise(self, colour: Pixels, coded: Coded, layout: Layout, size: int | None) -> bytes:
        return self.latents.encode_enhancement(self._analyse(colour, layout), coded.payload)

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> Pixels:
        return self._decode([coded.payload, payload], layout)


class Cheng2020Codec(_FixedRateCodec):
    """From one checkpoint, ours or CompressAI's; or else from CompressAI's zoo, by quality."""

    architecture, network_type = "cheng2020", Cheng2020

    def __init__(self, options: Options | None = None, checkpoint: Checkpoint | None = None):
        self._zoo: dict[int, Cheng2020Codec] = {}
        if checkpoint or (options and options.checkpoint):
            super().__init__(options, checkpoint)
        else:
            Codec.__init__(self, options)
            self.device = find_device(self.options.device)
            self.fixed_rate, self.model = False, ModelId("compressai")
            self.qualities = tuple(ZOO_URLS)

    def read_checkpoint(self) -> Checkpoint:
        return compressai_weights.read(str(self.options.checkpoint))

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        """The zoo has whole qualities from 1 to 6, and the nearest one is taken."""
        if self.fixed_rate:
            return super().encode(colour, layout, target)

        def encode(quality: int) -> bytes:
            return self._from_zoo(quality).encode(colour, layout, target).payload

        lowest, highest = min(ZOO_URLS), max(ZOO_URLS)
        quality = min(max(round(target.quality), lowest), highest)
        if target.size is None:
            return Coded(encode(quality), quality)
        quality, payload = meet_size(encode, target.size, lowest, highest, quality, doubling=2)
        return Coded(payload, quality)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        if self.fixed_rate:
            return super().decode(coded, layout)
        if coded.quality not in ZOO_URLS:
            raise JicdError(f"CompressAI's zoo has no quality {coded.quality:g}.")
        return self._from_zoo(int(coded.quality)).decode(coded, layout)

    def _from_zoo(self, quality: int) -> "Cheng2020Codec":
        if quality not in self._zoo:
            self._zoo[quality] = Cheng2020Codec(self.options, compressai_weights.download(quality))
        return self._zoo[quality]
