"""The modules that `jicd.load` gives for `paper` and `cheng2020`."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from jicd.core.batches import clipped, count_layers
from jicd.core.checkpoint import Checkpoint
from jicd.core.files import PathLike
from jicd.core.network import mirror
from jicd.errors import JicdError
from jicd.paper import compressai_weights
from jicd.paper.latents import LatentCoder
from jicd.paper.network import SIDE_STRIDE, Cheng2020, Paper
from jicd.paper.transforms import latent_size, true_float32


class Cheng2020Module(Cheng2020):
    """The network with real bitstreams, in CompressAI's manner and with no `update()` to call.

    The integer networks are derived for each call, so they follow any change of the weights.
    Pictures are clipped to 0–1. Each call handles all layers, unless `keep` names the last one.
    """

    @staticmethod
    def read_compressai(path: PathLike) -> Checkpoint:
        return compressai_weights.read(path)

    def _count(self, keep: str | None, default: int | None = None) -> int:
        names = ("denoised", "noisy")[: len(self.layers())]
        return count_layers(keep, names, default or len(names))

    def forward(
        self, x: Tensor, keep: str | None = None, *, rounded: bool = False
    ) -> dict[str, Any]:
        """Each layer's picture, their `likelihoods`, and the `latents`."""
        count, result = self._count(keep), super().forward(self.checked(x), rounded=rounded)
        for layer in self.layers()[count:]:
            del result[f"x_hat{layer.suffix}"], result["likelihoods"][f"y{layer.suffix}"]
        return result

    @torch.no_grad()
    def compress(self, x: Tensor, keep: str | None = None) -> dict[str, Any]:
        """`strings` holds a list for each layer, with a payload for each picture."""
        x, count = clipped(x), self._count(keep)
        if x.isnan().any():
            raise JicdError("x holds NaN, which cannot be coded.")
        coder, latents = LatentCoder(self), self.g_a(mirror(x, SIDE_STRIDE)).split(1)
        strings = [[coder.encode_base(y) for y in latents]]
        if count > 1:
            strings.append(list(map(coder.encode_enhancement, latents, strings[0])))
        return {"strings": strings, "shape": x.shape[2:]}

    @torch.no_grad()
    def decompress(
        self, strings: Sequence[Sequence[bytes]], shape: Sequence[int], keep: str | None = None
    ) -> dict[str, Any]:
        """The picture of each layer in `strings`, so `strings[:1]` gives only `x_hat`."""
        if (count := self._count(keep, len(strings))) > len(strings):
            raise JicdError("the strings hold no 'noisy' layer. Compress with keep='noisy'.")
        coder, (height, width), strings = LatentCoder(self), shape, strings[:count]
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
