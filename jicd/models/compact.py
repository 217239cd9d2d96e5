"""`compact`: the blind, variable-rate model that ships with jicd."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from jicd.models.base_layer import STRIDE, BaseLayer, BaseShape
from jicd.models.blocks import pad
from jicd.models.codebooks import NOISE, PICTURE
from jicd.models.entropy import Rounding
from jicd.models.noise_layer import NoiseLayer, NoiseShape
from jicd.models.trellis import TrellisRounding
from jicd.quality import DEFAULT, level_of

MULTIPLE = 32
"""The denoiser takes pictures whose sides are multiples of this."""


@dataclass(frozen=True)
class CompactShape:
    base: BaseShape = field(default_factory=BaseShape)
    noise: NoiseShape = field(default_factory=NoiseShape)


def mirror(x: Tensor, multiple: int = MULTIPLE) -> Tensor:
    """Pad by reflection. Repeated noise would make streaks, which a denoiser keeps."""
    if not (x.shape[2] % multiple or x.shape[3] % multiple):
        return x
    for axis in (2, 3):
        places = np.pad(np.arange(x.shape[axis]), (0, -x.shape[axis] % multiple), "reflect")
        x = x.index_select(axis, torch.from_numpy(places).to(x.device))
    return x.contiguous(memory_format=torch.channels_last)


class Compact(nn.Module):
    """A base layer that codes the denoised picture, and a layer that codes the rest given it.

    Pictures are RGB in 0–1, shaped (N, 3, H, W). In training mode likelihoods are those of latents
    under uniform noise; in evaluation mode, of the symbols that a file would hold.
    """

    def __init__(self, shape: CompactShape | None = None):
        super().__init__()
        self.shape = shape or CompactShape()
        self.base = BaseLayer(self.shape.base)
        self.noise = NoiseLayer(self.shape.noise)
        self.to(memory_format=torch.channels_last)

    def forward(self, x: Tensor, quality: float = DEFAULT) -> dict[str, Any]:
        """The denoised `x_hat` and the `likelihoods` of `y` and `z`, as in CompressAI."""
        return self.forward_base(x, x.new_full((len(x),), level_of(quality)), self.training)

    def forward_base(self, x: Tensor, level: Tensor, dithered: bool) -> dict[str, Any]:
        """As `forward` with a level for each picture, and with the encoder's own `estimate`.

        If `dithered`, plain rounding stands in for the trellis, whose search needs the CPU, and the
        denoiser runs only once.
        """
        height, width = x.shape[2:]
        denoiser = self.base.g_a.denoiser
        features = (denoiser if dithered else denoiser.steadily)(mirror(x))
        coded = self.forward_features(features, (height, width), level, dithered)
        return coded | {"estimate": denoiser.estimate(features)[..., :height, :width]}

    def forward_features(
        self, features: Tensor, size: tuple[int, int], level: Tensor, dithered: bool
    ) -> dict[str, Any]:
        """The codec behind the denoiser, whose `features` are of a picture of this `size`."""
        (height, width), g_a, g_s, rate = size, self.base.g_a, self.base.g_s, self.base.rate(level)
        latent = g_a(g_a.reduce(features, height, width), rate)
        y = Rounding(latent, dithered) if dithered else TrellisRounding(latent, PICTURE)
        z = Rounding(self.base.side(latent, rate), self.training)
        x_hat = g_s(g_s.join(*self.base.latent(z, y, rate, (latent.shape[2], latent.shape[3]))))
        return {
            "x_hat": x_hat[..., :height, :width],
            "likelihoods": {"y": y.likelihoods(), "z": z.likelihoods()},
        }

    def forward_noise(self, x: Tensor, base: Tensor, log_step: Tensor) -> dict[str, Any]:
        """The noisy `x_hat` and its `likelihoods`, given the decoded `base`. `log_step` is (N,)."""
        height, width = x.shape[2:]
        x, base, log_step = pad(x, STRIDE), pad(base, STRIDE), log_step.view(-1, 1, 1, 1)
        latent = self.noise.g_a(x, base, log_step)
        y, z = TrellisRounding(latent, NOISE), Rounding(self.noise.side(latent), self.training)
        x_hat = self.noise.g_s(*self.noise.latent(z, y, base, log_step), base, log_step)
        return {
            "x_hat": x_hat[..., :height, :width],
            "likelihoods": {"y": y.likelihoods(), "z": z.likelihoods()},
        }
