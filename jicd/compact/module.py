"""The module that `jicd.load` gives for `compact`."""

import struct
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from jicd.compact.base_coder import BaseCoder
from jicd.compact.network import Compact
from jicd.core.codec import Layout
from jicd.core.container import QUALITY_UNIT
from jicd.core.learned import to_pixels, to_tensor
from jicd.core.quality import DEFAULT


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
