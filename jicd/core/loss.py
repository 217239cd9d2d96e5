"""What training minimises: rate plus λ times distortion.

Rates are in bits per pixel, and λ multiplies the mean squared error on the 0–255 scale.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from jicd.core.similarity import MS_SSIM_SIDE, similarities
from jicd.errors import JicdError

Example = dict[str, Tensor]
"""`clean` and `noisy`, RGB in 0–1, and `draw`: a uniform number from which a loss picks a rate."""


@dataclass(frozen=True)
class Outcome:
    loss: Tensor
    figures: dict[str, Tensor]
    """Means over the batch, for the curves."""
    pictures: list[Tensor]
    """What was decoded, to be shown beside the batch."""


class Loss(ABC):
    """A training objective for one kind of network."""

    architecture: ClassVar[str | None] = None
    """The one that it trains, or None for any."""

    @abstractmethod
    def __call__(self, network: Any, batch: Example) -> Outcome:
        """`network.training` is false in validation."""

    def trained(self, network: Any) -> Iterator[nn.Parameter]:
        """The parameters that this loss moves. All others are frozen."""
        yield from network.parameters()


def bits_per_pixel(likelihoods: Mapping[str, Tensor], pictures: Tensor) -> Tensor:
    """For each picture (Ranjbar Alvar et al. 2022, eq. 10)."""
    bits = torch.stack([-part.float().log2().sum(dim=(1, 2, 3)) for part in likelihoods.values()])
    return bits.sum(dim=0) / (pictures.shape[2] * pictures.shape[3])


def squared_error(decoded: Tensor, target: Tensor) -> Tensor:
    """For each picture, on the 0–255 scale."""
    return 255**2 * (decoded.float() - target).square().mean(dim=(1, 2, 3))


def dissimilarity(decoded: Tensor, target: Tensor) -> Tensor:
    """1 − MS-SSIM for each picture. Never in half precision."""
    if min(target.shape[2:]) < MS_SSIM_SIDE:
        raise JicdError(
            f"MS-SSIM needs a data.crop and a validation_crop of {MS_SSIM_SIDE} or more."
        )
    with torch.autocast(target.device.type, enabled=False):
        return 1 - similarities(decoded.float(), target)[1].mean(dim=1)


def psnr(error: Tensor) -> Tensor:
    return (10 * torch.log10(255**2 / (error.detach() + 1e-3))).mean()
