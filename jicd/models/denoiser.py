"""The denoiser in `compact`'s encoder: shrinkage, then a U-Net that corrects what it leaves."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.models.blocks import Conv, FromBands, ToBands, UNet
from jicd.models.shrinkage import BANDS, Shrinkage

_SHIFT = 2
"""Half a cell of the grid that the networks work on."""


class Denoiser(nn.Module):
    """A noisy picture to features at 1/4 resolution, which begin with the bands of a clean one."""

    def __init__(
        self,
        widths: tuple[int, int, int],
        gate_depths: tuple[int, int, int],
        correction_depths: tuple[int, int, int],
    ):
        super().__init__()
        self.to_bands, self.from_bands = ToBands(4), FromBands(4)
        self.shrinkage = Shrinkage(widths, gate_depths)
        self.merge = Conv(2 * BANDS + widths[0], widths[0], gain=0.3)
        self.correction = UNet(widths, correction_depths, gain=0.02)
        with torch.no_grad():
            self.merge.weight[:BANDS] = torch.eye(BANDS, self.merge.in_channels)[..., None, None]

    def forward(self, x: Tensor) -> Tensor:
        bands = self.to_bands(x - 0.5)
        cleaner, features = self.shrinkage(bands)
        return self.correction(self.merge(torch.cat([cleaner, bands - cleaner, features], dim=1)))

    def estimate(self, features: Tensor) -> Tensor:
        """The clean picture as the encoder sees it. Training asks this to be right, too."""
        return self.from_bands(features[:, :BANDS]) + 0.5

    def twice(self, x: Tensor) -> Tensor:
        """As `forward`, averaged with an estimate from the picture turned over and shifted.

        Turning reverses rows, columns and colours. The two estimates then err differently, so their
        mean is better than either, at no cost in training.
        """
        features = self(x)
        turned = F.pad(x[..., :-_SHIFT, :-_SHIFT].flip(1, 2, 3), (0, _SHIFT, 0, _SHIFT), "reflect")
        second = self.estimate(self(turned))[..., :-_SHIFT, :-_SHIFT].flip(1, 2, 3)
        change = (second - self.estimate(features)[..., :-_SHIFT, :-_SHIFT]) / 2
        bands = features[:, :BANDS] + self.to_bands(F.pad(change, (0, _SHIFT, 0, _SHIFT)))
        return torch.cat([bands, features[:, BANDS:]], dim=1)
