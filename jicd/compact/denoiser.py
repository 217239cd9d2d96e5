"""The denoiser in `compact`'s encoder: shrinkage, then a U-Net that corrects what it leaves."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.compact.blocks import Conv, FromBands, ToBands, UNet
from jicd.compact.shrinkage import BANDS, Shrinkage

MULTIPLE = 32
"""The denoiser takes pictures whose sides are multiples of this."""
_SHIFT = 1
"""Moves the picture against the grid of 4×4 cells that the networks work on."""
_INNER = (..., slice(-_SHIFT), slice(-_SHIFT))
_PADDING = (0, _SHIFT, 0, _SHIFT)
_SECOND_SHARE = 0.47
"""Under a half, since a picture in reversed colours is denoised a little less well."""
_FADE = 5
"""Pixels over which that share falls towards the bottom and right, where the input is cut short."""
_DIVERGED = 1.5
"""An estimate this far from mid-grey has diverged. Photographs and sharp text stay well below."""
_RETRIES = 4


class Denoiser(nn.Module):
    """A noisy picture to features at 1/4 resolution, which begin with the bands of a clean one."""

    def __init__(
        self,
        widths: tuple[int, int, int],
        gate_depths: tuple[int, int, int],
        correction_depths: tuple[int, int, int],
        correction_widths: tuple[int, int, int] | None = None,
        matches: bool = False,
    ):
        """If it `matches`, `forward_guarded` ends with block matching."""
        super().__init__()
        self.matches = matches
        correction_widths = correction_widths or widths
        self.to_bands, self.from_bands = ToBands(4), FromBands(4)
        self.shrinkage = Shrinkage(widths, gate_depths)
        self.merge = Conv(2 * BANDS + widths[0], correction_widths[0], gain=0.3)
        self.correction = UNet(correction_widths, correction_depths, gain=0.02)
        with torch.no_grad():
            self.merge.weight[:BANDS] = torch.eye(BANDS, self.merge.in_channels)[..., None, None]

    def forward(self, x: Tensor) -> Tensor:
        bands = self.to_bands(x - 0.5)
        cleaner, features = self.shrinkage(bands)
        return self.correction(self.merge(torch.cat([cleaner, bands - cleaner, features], dim=1)))

    def estimate(self, features: Tensor) -> Tensor:
        """The denoised picture before coding. Training has a side loss on it."""
        return self.from_bands(features[:, :BANDS]) + 0.5

    def forward_guarded(self, x: Tensor) -> Tensor:
        """As `self_ensemble`, but the input is blurred wherever the estimate has diverged.

        The networks can diverge on patterns that no photograph has, such as a pixel checkerboard.
        """
        features = self.self_ensemble(x)
        for _ in range(_RETRIES):
            plausible = (self.estimate(features) - 0.5).abs() < _DIVERGED
            if plausible.all():
                break
            diverged = F.max_pool2d((~plausible).any(dim=1, keepdim=True).float(), 8)
            around = F.interpolate(F.max_pool2d(diverged, 5, 1, 2), x.shape[2:])
            blurred = F.avg_pool2d(F.avg_pool2d(F.pad(x, (1, 1, 1, 1), "reflect"), 2, 1), 2, 1)
            x = torch.where(around > 0, blurred, x)
            features = self.self_ensemble(x)
        return self._matched(features, x) if self.matches else features

    def _matched(self, features: Tensor, x: Tensor) -> Tensor:
        """Gradients pass straight through the correction."""
        from jicd.compact.matching import correction  # Numba takes a moment to import.

        estimates, noisy = (each.detach().float().cpu() for each in (self.estimate(features), x))
        pairs = zip(estimates.contiguous().numpy(), noisy.contiguous().numpy(), strict=True)
        change = torch.stack([torch.from_numpy(correction(*pair)) for pair in pairs])
        return self._changed(features, change.to(x))

    def _changed(self, features: Tensor, change: Tensor) -> Tensor:
        bands = features[:, :BANDS] + self.to_bands(change)
        return torch.cat([bands, features[:, BANDS:]], dim=1)

    def self_ensemble(self, x: Tensor) -> Tensor:
        """As `forward`, blended with its estimate of the picture flipped, transposed and shifted.

        Flipping reverses rows, columns and colours. The two estimates then err differently, so
        a blend is better than either.
        """
        features = self(x)
        first = self.estimate(features)
        turned = _flipped_and_shifted(x, first.detach()).transpose(2, 3)
        second = self.estimate(self(turned.contiguous(memory_format=torch.channels_last)))
        change = second.transpose(2, 3)[_INNER].flip(1, 2, 3) - first[_INNER]
        rows, columns = (torch.arange(n, 0, -1, device=x.device) / _FADE for n in change.shape[2:])
        share = _SECOND_SHARE * rows.clamp(max=1)[:, None] * columns.clamp(max=1)
        return self._changed(features, F.pad(share.to(change.dtype) * change, _PADDING))


def _flipped_and_shifted(x: Tensor, estimate: Tensor) -> Tensor:
    """The margin that the shift opens gets the estimate's edge, and the noise of the part cut off.

    A mirrored margin would repeat the noise beside it, which then passes for detail.
    """
    noise = (x - estimate).flip(1, 2, 3).roll((-_SHIFT, -_SHIFT), (2, 3))
    flipped = F.pad(estimate[_INNER].flip(1, 2, 3), _PADDING, "replicate") + noise
    flipped[_INNER] = x[_INNER].flip(1, 2, 3)
    return flipped
