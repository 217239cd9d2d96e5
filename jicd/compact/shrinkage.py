"""The front end of `compact`: a learned, blind shrinkage of overlapping DCT patches.

It starts as a classical threshold near 2.2σ, which gives training a working denoiser from its
first step. Only the encoder runs it, so it may use any arithmetic.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.compact.bases import dct_basis, feature_scales, regrouping
from jicd.compact.blocks import Block, Conv, UNet, add, channels, reuse, sine_window

BANDS = 48
"""Coefficients of a 4×4 RGB patch: the picture at a quarter of its resolution."""

PATCH_BANDS = 192
_WEAKEST = 48
_FLOOR = (4 * 0.3 / 255) ** 2
"""About the energy that rounding to 8 bits leaves in a scaled coefficient."""
TYPICAL_RATIO = 0.7
"""log(1 + energy / level) of a coefficient that is as strong as the noise."""


class NoiseLevel(nn.Module):
    """The log energy of the noise in each band, from the energies of 4×4 neighbouring patches.

    White noise shows in the weakest bands, and correlated noise in each band's quietest
    surroundings. A small network corrects a blend of the two.
    """

    def __init__(self, width: int):
        super().__init__()
        self.blend = nn.Parameter(torch.full((PATCH_BANDS,), 0.1))
        self.read = Conv(2 * PATCH_BANDS + 1, width)
        self.body = Block(width)
        self.correct = Conv(width, PATCH_BANDS, gain=0.1)

    def forward(self, energy: Tensor) -> tuple[Tensor, Tensor]:
        """Levels and features, both at a quarter of the resolution of `energy`."""
        return self.of_mean_energy(F.avg_pool2d(energy, 4))

    def of_mean_energy(self, energy: Tensor) -> tuple[Tensor, Tensor]:
        local = energy + _FLOOR
        weakest = local[:, -_WEAKEST:].mean(dim=1, keepdim=True).log()
        white = F.avg_pool2d(weakest, 3, 1, 1, count_include_pad=False)
        excess = local.log() - white
        quietest = -F.max_pool2d(-excess, 5, 1, 2)
        features = self.body(self.read(torch.cat([excess / 4, quietest / 2, white / 2 + 2], 1)))
        return white + channels(self.blend) * quietest + 2 * self.correct(features), features


class Shrinkage(nn.Module):
    """Noisy bands to cleaner ones, and the features that the gates were chosen by."""

    def __init__(self, widths: tuple[int, int, int], depths: tuple[int, int, int]):
        """`widths` and `depths` are those of the gate's U-Net at 1/4, 1/8 and 1/16."""
        super().__init__()
        fine, _, coarse = widths
        self.analyse = Conv(BANDS, PATCH_BANDS, 2)
        self.overlap_add = nn.Parameter(_overlap_add_weights())
        with torch.no_grad():
            self.analyse.weight.copy_(regrouping())
        self.analyse.padding = (0, 0)

        self.level = NoiseLevel(coarse)
        self.read_ratio = Conv(PATCH_BANDS, fine)
        self.read_bands = Conv(BANDS, fine, 2, gain=0.5)
        self.read_bands.padding = (0, 0)
        self.gates = UNet(widths, depths, gain=0.5)
        self.threshold = Conv(fine, PATCH_BANDS, gain=0.1)
        assert self.threshold.bias is not None
        with torch.no_grad():
            self.threshold.bias.fill_(1.75)  # log(1 + 2.2²)
            self.threshold.bias[feature_scales(8) < 4] = -1.0  # A patch's mean is never noise.

    def forward(self, bands: Tensor) -> tuple[Tensor, Tensor]:
        """`bands` is (N, 48, H/4, W/4). Patch (i, j) covers its cells (i, j) to (i + 1, j + 1)."""
        padded = F.pad(bands, (0, 1, 0, 1), mode="replicate")
        patches = self.analyse(padded)
        energy = patches.square()
        level, level_features = self.level(energy)
        cells = energy.unflatten(3, (-1, 4)).unflatten(2, (-1, 4))
        cells = torch.mul(cells, torch.exp(-level)[:, :, :, None, :, None], out=reuse(cells))
        ratio = cells.flatten(4).flatten(2, 3).log1p_()
        ratio = torch.sub(ratio, TYPICAL_RATIO, out=reuse(ratio))
        fine = self.gates(add(self.read_ratio(ratio), self.read_bands(padded)), level_features)
        gate = torch.sub(self.threshold(fine), ratio, out=reuse(ratio))
        gate = gate.sub_(TYPICAL_RATIO).mul_(3).sigmoid_()
        noise = torch.mul(patches, gate, out=reuse(gate))
        return bands - F.conv2d(noise, self.overlap_add, padding=1)[..., :-1, :-1], fine


def _overlap_add_weights() -> Tensor:
    """The convolution that adds windowed 8×8 patches back into 4×4 cells: (48, 192, 2, 2)."""
    atoms = dct_basis(8) * sine_window(8) / feature_scales(8).view(-1, 1, 1, 1)
    quarters = atoms.unflatten(2, (2, 4)).unflatten(4, (2, 4))
    weights = torch.einsum("kcihjw,mchw->mkij", quarters, dct_basis(4))
    return (weights * feature_scales(4).view(-1, 1, 1, 1)).flip(2, 3).contiguous()
