"""The `paper` and `cheng2020` codecs."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from torch import Tensor

from jicd import registry
from jicd.core.checkpoint import Checkpoint, read_checkpoint
from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.container import ModelId
from jicd.core.learned import LearnedCodec, find_device
from jicd.core.pixels import Pixels
from jicd.core.quality import DEFAULT
from jicd.core.rate_control import meet_size
from jicd.errors import JicdError
from jicd.paper import compressai_weights
from jicd.paper.compressai_weights import ZOO_URLS
from jicd.paper.latents import LatentCoder
from jicd.paper.network import Cheng2020, Paper
from jicd.paper.transforms import analyse, latent_size, synthesise

_QUALITIES = (1, 2, 3, 4, 5, 6)


class _FixedRateCodec(LearnedCodec):
    """One checkpoint, one rate. Symbols decode alike everywhere, and pixels within a level."""

    fixed_rate = True

    def prepare(self, network: Cheng2020) -> None:
        self.network, self.latents = network, LatentCoder(network)
        self._analysed: tuple[object, Tensor] | None = None

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        return Coded(self.latents.encode_base(self._analyse(colour, layout)))

    def _analyse(self, colour: Pixels, layout: Layout) -> Tensor:
        """The last result is kept, since both layers of a picture ask for it."""
        key = layout, hashlib.sha256(colour.tobytes()).digest()
        if self._analysed is None or self._analysed[0] != key:
            self._analysed = key, analyse(self.network.g_a, colour, layout)
        return self._analysed[1]

    def _decode(self, payloads: Sequence[bytes], layout: Layout) -> Pixels:
        y_hat = self.latents.decode(payloads, *latent_size(layout.height, layout.width))
        return synthesise(self.network.layers()[len(payloads) - 1].g_s, y_hat, layout)


class _LadderCodec(_FixedRateCodec):
    """Without a checkpoint, it has one for each whole quality, and the header says which."""

    def __init__(self, options: Options | None = None, checkpoint: Checkpoint | None = None):
        self._rungs: dict[float, Self] = {}
        if checkpoint or (options and options.checkpoint):
            super().__init__(options, checkpoint)
        else:
            Codec.__init__(self, options)
            self.device = find_device(self.options.device)
            self.fixed_rate, self.model, self.qualities = False, self._ladder(), _QUALITIES

    def _ladder(self) -> ModelId:
        raise NotImplementedError

    def _read_rung(self, quality: float) -> Checkpoint:
        raise NotImplementedError

    def _rung(self, quality: float) -> Self:
        if self.fixed_rate:
            return self
        if quality not in self._rungs:
            self._rungs[quality] = type(self)(self.options, self._read_rung(quality))
        return self._rungs[quality]

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        if self.fixed_rate:
            return super().encode(colour, layout, target)

        def encode(quality: float) -> bytes:
            return self._rung(quality).encode(colour, layout, target).payload

        if target.size is None:
            return Coded(encode(target.quality), target.quality)
        lowest, *_, highest = _QUALITIES
        quality, payload = meet_size(encode, target.size, lowest, highest, int(DEFAULT), doubling=2)
        return Coded(payload, quality)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        return self._rung(coded.quality)._decode([coded.payload], layout)


class PaperCodec(_LadderCodec):
    """From one checkpoint, or else from the shipped ladder."""

    architecture, network_type = "paper", Paper
    has_noise_layer = True

    def _ladder(self) -> ModelId:
        """A digest of all its rungs, so that a file never meets other weights."""
        digests = b"".join(self._read_rung(quality).model.fingerprint for quality in _QUALITIES)
        return ModelId(str(registry.REGISTRY["paper"].ladder), hashlib.sha256(digests).digest()[:4])

    def _read_rung(self, quality: float) -> Checkpoint:
        return read_checkpoint(registry.rung("paper", quality))

    def encode_noise(self, colour: Pixels, coded: Coded, layout: Layout, size: int | None) -> bytes:
        if size is not None and not self.fixed_rate:
            raise JicdError("the quality sets the rate of both layers of paper. Give no noise bpp.")
        rung = self._rung(coded.quality)
        return rung.latents.encode_enhancement(rung._analyse(colour, layout), coded.payload)

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> Pixels:
        return self._rung(coded.quality)._decode([coded.payload, payload], layout)


class Cheng2020Codec(_LadderCodec):
    """From one checkpoint, ours or CompressAI's; or else from CompressAI's zoo, by quality."""

    architecture, network_type = "cheng2020", Cheng2020

    def read_checkpoint(self) -> Checkpoint:
        return compressai_weights.read(str(self.options.checkpoint))

    def _ladder(self) -> ModelId:
        return ModelId("compressai")

    def _read_rung(self, quality: float) -> Checkpoint:
        if quality not in ZOO_URLS:
            raise JicdError(f"CompressAI's zoo has no quality {quality:g}.")
        return compressai_weights.download(int(quality))

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        """The zoo's nearest quality is taken."""
        nearest = min(max(round(target.quality), min(ZOO_URLS)), max(ZOO_URLS))
        return super().encode(colour, layout, replace(target, quality=nearest))
