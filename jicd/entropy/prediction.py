"""What an entropy model predicts of a pass of symbols, and where it gets those symbols from."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from numpy.typing import NDArray
from torch import Tensor

from jicd.entropy.codebooks import MIN_SCALE

MAX_LOG_SCALE = 10.0


def scale_of(log_scale: Tensor) -> Tensor:
    """The standard deviation, in quantisation steps, that a network's output stands for."""
    return MIN_SCALE + torch.exp2(log_scale.clamp(max=MAX_LOG_SCALE))


def gaussian_likelihood(offset: Tensor, log_scale: Tensor) -> Tensor:
    """The mass of a zero-mean Gaussian within ½ of `offset`. Never in half precision."""
    distance, spread = offset.float().abs(), scale_of(log_scale.float()) * math.sqrt(2)
    mass = torch.erfc((distance - 0.5) / spread) - torch.erfc((distance + 0.5) / spread)
    return mass / 2 + 1e-9


@dataclass(frozen=True)
class Prediction:
    """The entropy parameters of the symbols of one pass."""

    channels: slice
    mask: Tensor
    """(1, 1, H, W): one where this pass codes, zero elsewhere."""
    mean: Tensor
    step: Tensor
    log_scale: Tensor
    """In steps; see `scale_of`."""

    def offset(self, latent: Tensor) -> Tensor:
        """How many steps this pass's channels of `latent` lie from their mean."""
        return (latent[:, self.channels] - self.mean) / self.step

    def gather(self, values: Tensor) -> Tensor:
        """The values that this pass codes: positions in raster order, each with all channels."""
        return values.permute(0, 2, 3, 1)[:, self.mask[0, 0] > 0].flatten()

    def listed(self, values: Tensor) -> NDArray[Any]:
        """`gather` as an array, in at least single precision."""
        flat = self.gather(values.detach()).cpu()
        return (flat if flat.dtype == torch.float64 else flat.float()).numpy()

    def scatter(self, flat: NDArray[Any]) -> Tensor:
        """Undo `gather`, with zeros at the other positions."""
        n, channels, height, width = self.mean.shape
        values = self.mean.new_zeros(n, height, width, channels)
        count = len(flat) // (n * channels)  # Zero in some passes over a single row or column.
        values[:, self.mask[0, 0] > 0] = torch.from_numpy(flat).to(values).view(n, count, channels)
        return values.permute(0, 3, 1, 2)


class SymbolSource(Protocol):
    """Gives the symbols of a pass, shaped like its mean. Values outside the mask are ignored."""

    def __call__(self, prediction: Prediction, /) -> Tensor: ...


class Rounding:
    """The `SymbolSource` that quantises a latent, and keeps what is needed to count its bits.

    If `dithered`, gradients pass straight through the rounding, and bits are counted under uniform
    noise: that is how the analysis is trained. Otherwise the bits are those of the rounded symbols,
    which are constants, so a mean gets gradients from both the rate and the distortion.
    """

    def __init__(self, latent: Tensor, dithered: bool):
        self.latent, self.dithered = latent, dithered
        self.passes: list[tuple[Prediction, Tensor]] = []
        """Each prediction, with the values whose bits are counted."""

    def __call__(self, prediction: Prediction) -> Tensor:
        offset = prediction.offset(self.latent)
        symbols = offset.detach().round()
        through = symbols + (offset - offset.detach())
        self.passes.append((prediction, offset if self.dithered else through))
        return through if self.dithered else symbols

    def likelihoods(self) -> Tensor:
        groups: dict[int, tuple[Tensor, Tensor]] = {}
        for prediction, counted in self.passes:
            start, mask = prediction.channels.start, prediction.mask
            values, log_scale = groups.get(start, (0, 0))
            groups[start] = values + mask * counted, log_scale + mask * prediction.log_scale
        values, log_scale = (torch.cat(parts, 1) for parts in zip(*groups.values(), strict=True))
        if self.dithered:
            values = values + torch.rand_like(values) - 0.5
        return gaussian_likelihood(values, log_scale)
