"""The analysis and the syntheses of `paper` and `cheng2020`, in bounded memory.

Each tile's margins cover all that its results depend on, so they are those of the whole picture.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from jicd.core.codec import Layout
from jicd.core.learned import to_pixels, to_tensor
from jicd.core.pixels import Pixels
from jicd.entropy.tiles import Tile, Window, map_tiles, scaled, tiles
from jicd.paper.network import LATENT_STRIDE, SIDE_STRIDE

TILE = 48
"""In positions of the latent, which is 768 pixels. It changes no result, so files do not say it."""
_ANALYSIS_REACH = 4
_SYNTHESIS_REACH = (7, 6, 5, 3)
"""What each pair of blocks and all after it read beyond a tile, in positions of its input."""


def latent_size(height: int, width: int) -> tuple[int, int]:
    rows, columns = (-(-side // SIDE_STRIDE) * SIDE_STRIDE for side in (height, width))
    return rows // LATENT_STRIDE, columns // LATENT_STRIDE


def analyse(g_a: nn.Module, colour: Pixels, layout: Layout) -> Tensor:
    """y, of the picture mirrored at its last row and column up to a multiple of 64."""
    device = next(g_a.parameters()).device

    def compute(window: Window) -> Tensor:
        rows, columns = (
            np.pad(np.arange(length), (0, SIDE_STRIDE), "reflect")[part]
            for part, length in zip(scaled(window, LATENT_STRIDE), layout.shape[:2], strict=True)
        )
        y: Tensor = g_a(to_tensor(colour[np.ix_(rows, columns)], layout, device))
        return y

    with torch.autocast(device.type, enabled=False):
        return map_tiles(compute, *latent_size(layout.height, layout.width), TILE, _ANALYSIS_REACH)


def synthesise(g_s: nn.Sequential, y_hat: Tensor, layout: Layout) -> Pixels:
    colour = np.empty(layout.shape, layout.dtype)
    with true_float32(), torch.autocast(y_hat.device.type, enabled=False):
        for tile in tiles(y_hat.shape[2], y_hat.shape[3], TILE):
            part = colour[scaled(tile.inner, LATENT_STRIDE)]
            part[:] = to_pixels(_tile(g_s, y_hat, tile), layout)[: part.shape[0], : part.shape[1]]
    return colour


def _tile(g_s: nn.Sequential, x: Tensor, tile: Tile) -> Tensor:
    """The margins shrink at each doubling, so the dear fine blocks compute little in vain."""
    inner = tile.inner
    for pair, reach in enumerate(_SYNTHESIS_REACH):
        rows, columns = (slice(max(part.start - reach, 0), part.stop + reach) for part in inner)
        x = g_s[2 * pair : 2 * pair + 2](x[..., rows, columns])
        inner = scaled(Tile(inner, (rows, columns)).crop, 2)
    return x[..., *inner]


@contextmanager
def true_float32() -> Iterator[None]:
    """cuDNN convolves in TF32 by default, whose error could move a pixel by several levels."""
    convolutions = torch.backends.cudnn.conv  # type: ignore[attr-defined]
    before, convolutions.fp32_precision = convolutions.fp32_precision, "ieee"
    try:
        yield
    finally:
        convolutions.fp32_precision = before
