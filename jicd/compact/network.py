"""`compact`: the blind, variable-rate model that ships with jicd."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from jicd.compact.base_layer import BaseLayer
from jicd.compact.blocks import pad
from jicd.compact.codebooks import NOISE, PICTURE
from jicd.compact.config import STRIDE, CompactConfig
from jicd.compact.denoiser import MULTIPLE
from jicd.compact.growth import grown
from jicd.compact.noise_layer import NoiseLayer
from jicd.core.checkpoint import FLOAT64, INT16
from jicd.core.network import Network, mirror
from jicd.core.quality import DEFAULT, level_of
from jicd.entropy.prediction import Rounding
from jicd.entropy.trellis import TrellisRounding

_SAVED_BY_RELEASE_1 = {
    *("denoiser_widths", "gate_depths", "correction_depths", "analysis_depth", "groups"),
    *("side", "state", "context_hidden", "fine", "synthesis_depths"),
}


class Compact(Network):
    """A base layer that codes the denoised picture, and a layer that codes the rest given it.

    Pictures are RGB in 0–1, shaped (N, 3, H, W). In training mode likelihoods are those of latents
    under uniform noise; in evaluation mode, of the symbols that a file would hold.
    """

    Config = CompactConfig

    def __init__(self, shape: CompactConfig | None = None):
        super().__init__()
        self.shape = shape or CompactConfig()
        self.base = BaseLayer(self.shape.base)
        self.noise = NoiseLayer(self.shape.noise)
        self.to(memory_format=torch.channels_last)

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        self.load_weights(grown(self, weights))

    def exported_weights(self) -> dict[str, Tensor]:
        """Float16 halves what ships, and costs under a hundredth of a dB."""
        return {name: weight.half() for name, weight in self.state_dict().items()}

    @classmethod
    def exported_arithmetic(cls, shape: Mapping[str, Any]) -> str:
        """A run that release 1 saved gives the same model as it did, so its files still open."""
        return FLOAT64 if set(shape.get("base", ())) == _SAVED_BY_RELEASE_1 else INT16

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
        features = (denoiser if dithered else denoiser.forward_guarded)(mirror(x, MULTIPLE))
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
        y_hat, state = self.base.latent(z, y, rate, (latent.shape[2], latent.shape[3]))
        return _result(g_s(g_s.join(y_hat, state))[..., :height, :width], y, z, y_hat, state)

    def forward_noise(
        self, x: Tensor, base: Tensor, log_step: Tensor, discounted: Tensor | None = None
    ) -> dict[str, Any]:
        """The noisy `x_hat` and its `likelihoods`, given the decoded `base`.

        `log_step` is (N,), as is `discounted`, which `TrellisRounding` describes.
        """
        height, width = x.shape[2:]
        x, base, log_step = pad(x, STRIDE), pad(base, STRIDE), log_step.view(-1, 1, 1, 1)
        latent = self.noise.g_a(x, base, log_step)
        y = TrellisRounding(latent, NOISE, discounted)
        z = Rounding(self.noise.side(latent), self.training)
        y_hat, state = self.noise.latent(z, y, base, log_step)
        x_hat = self.noise.g_s(y_hat, state, base, log_step)
        return _result(x_hat[..., :height, :width], y, z, y_hat, state)


def _result(
    x_hat: Tensor, y: Rounding | TrellisRounding, z: Rounding, y_hat: Tensor, state: Tensor
) -> dict[str, Any]:
    z_hat = z.latent + (z.latent.round() - z.latent).detach()
    return {
        "x_hat": x_hat,
        "likelihoods": {"y": y.likelihoods(), "z": z.likelihoods()},
        "latents": {"y": y.latent, "y_hat": y_hat, "z": z.latent, "z_hat": z_hat, "state": state},
    }
