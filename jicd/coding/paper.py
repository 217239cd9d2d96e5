"""The `paper` and `cheng2020` codecs, and the modules that `jicd.load` gives for them."""

import hashlib
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from jicd import zoo
from jicd.codec import Codec, Coded, Layout, Options, Target
from jicd.coding import compressai_weights
from jicd.coding.learned import LearnedCodec, find_device
from jicd.coding.paper_latents import LatentCoder
from jicd.coding.paper_transforms import analyse, latent_size, synthesise, true_float32
from jicd.container import Model
from jicd.errors import JicdError
from jicd.models.compact import mirror
from jicd.models.paper import SIDE_STRIDE, Cheng2020, Cheng2020Shape, Paper, PaperShape
from jicd.pixels import Pixels
from jicd.rate_control import meet_size
from jicd.settings import from_mapping


class Cheng2020Module(Cheng2020):
    """The network with real bitstreams, in CompressAI's manner and with no `update()` to call.

    The integer networks are derived for each call, so they follow any change of the weights.
    """

    @torch.no_grad()
    def compress(self, x: Tensor) -> dict[str, Any]:
        """`strings` holds a list for each layer, with a payload for each picture."""
        coder, latents = LatentCoder(self), self.g_a(mirror(x, SIDE_STRIDE)).split(1)
        strings = [[coder.encode_base(y) for y in latents]]
        if len(self.layers()) > 1:
            strings.append(list(map(coder.encode_enhancement, latents, strings[0])))
        return {"strings": strings, "shape": x.shape[2:]}

    @torch.no_grad()
    def decompress(
        self, strings: Sequence[Sequence[bytes]], shape: Sequence[int]
    ) -> dict[str, Any]:
        """The picture of each layer in `strings`, so `strings[:1]` gives only `x_hat`."""
        coder, (height, width) = LatentCoder(self), shape
        size = latent_size(height, width)
        y_hat = torch.cat([coder.decode(each, *size) for each in zip(*strings, strict=True)])
        pictures = {}
        for layer in self.layers()[: len(strings)]:
            with true_float32():
                x_hat = layer.g_s(y_hat[:, : layer.channels.stop])
            pictures[f"x_hat{layer.suffix}"] = x_hat[..., :height, :width].clamp(0, 1)
        return pictures


class PaperModule(Cheng2020Module, Paper):
    """`Paper`, with real bitstreams of both layers."""


class _FixedRateCodec(LearnedCodec):
    """One checkpoint, one rate. Symbols decode alike everywhere, and pixels within a level."""

    fixed_rate = True
    module_types: ClassVar[tuple[type[Cheng2020Module], type[Any]]]

    def prepare(self, network: nn.Module) -> None:
        assert isinstance(network, Cheng2020)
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

    @classmethod
    def module(cls, checkpoint: zoo.Checkpoint) -> nn.Module:
        module_type, shape_type = cls.module_types
        with torch.random.fork_rng(devices=[]):
            module = module_type(from_mapping(shape_type, checkpoint.card.shape))
        checkpoint.load_into(module)
        loaded: nn.Module = module.eval()
        return loaded


class PaperCodec(_FixedRateCodec):
    architecture = "paper"
    has_noise_layer = True
    module_types = PaperModule, PaperShape

    def encode_noise(self, colour: Pixels, coded: Coded, layout: Layout, size: int | None) -> bytes:
        return self.latents.encode_enhancement(self._analyse(colour, layout), coded.payload)

    def decode_noise(self, coded: Coded, payload: bytes, layout: Layout) -> Pixels:
        return self._decode([coded.payload, payload], layout)


class Cheng2020Codec(_FixedRateCodec):
    """From one checkpoint, ours or CompressAI's; or else from CompressAI's zoo, by quality."""

    architecture = "cheng2020"
    module_types = Cheng2020Module, Cheng2020Shape

    def __init__(self, options: Options | None = None, checkpoint: zoo.Checkpoint | None = None):
        self._zoo: dict[int, Cheng2020Codec] = {}
        if checkpoint or (options and options.checkpoint):
            super().__init__(options, checkpoint)
        else:
            Codec.__init__(self, options)
            self.device = find_device(self.options.device)
            self.fixed_rate, self.model = False, Model("compressai")
            self.qualities = tuple(compressai_weights.ZOO_URLS)

    def read_checkpoint(self) -> zoo.Checkpoint:
        return compressai_weights.read(str(self.options.checkpoint))

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        """The zoo has whole qualities from 1 to 6, and the nearest one is taken."""
        if self.fixed_rate:
            return super().encode(colour, layout, target)

        def encode(quality: int) -> bytes:
            return self._from_zoo(quality).encode(colour, layout, target).payload

        lowest, highest = min(self.qualities), max(self.qualities)
        quality = min(max(round(target.quality), lowest), highest)
        if target.size is None:
            return Coded(encode(quality), quality)
        quality, payload = meet_size(encode, target.size, lowest, highest, quality, doubling=2)
        return Coded(payload, quality)

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        if self.fixed_rate:
            return super().decode(coded, layout)
        if coded.quality not in self.qualities:
            raise JicdError(f"CompressAI's zoo has no quality {coded.quality:g}.")
        return self._from_zoo(int(coded.quality)).decode(coded, layout)

    def _from_zoo(self, quality: int) -> "Cheng2020Codec":
        if quality not in self._zoo:
            self._zoo[quality] = Cheng2020Codec(self.options, compressai_weights.download(quality))
        return self._zoo[quality]
