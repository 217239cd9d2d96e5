"""The base layer of `compact`: a noisy picture in, a small latent, the clean picture out.

    x ─ denoiser ── g_a ─ y ─────────────┐
                          └ h_a ─ z ─ h_s ─ context ─ ŷ ─ g_s ─ x̂

One set of weights serves every quality, through a quantisation step for each channel.
"""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.compact.bases import feature_scales, regrouping
from jicd.compact.blocks import LEAK, Conv, Detour, FromBands, Up, blocks, channels, exp2
from jicd.compact.config import BASE_ORDERS, TRAINED_LEVELS, BaseConfig, latent_size
from jicd.compact.context import Context, Hyperprior
from jicd.compact.denoiser import Denoiser
from jicd.compact.shrinkage import BANDS
from jicd.core.quality import DEFAULT_LAMBDA
from jicd.entropy.integer import exact
from jicd.entropy.prediction import SymbolSource
from jicd.errors import JicdError


@dataclass(frozen=True)
class Rate:
    """A quality as the networks see it. The first axis of each tensor is the batch."""

    condition: Tensor
    """About −1 to 1 over the quality scale. Parameters named `position` embed it."""
    log_step: Tensor
    step: Tensor
    analysis_step: Tensor
    """The step, but no finer than in training: y and z would stray, and decode to garbage."""


class DeadZone(nn.Module):
    """A learned dead zone: shrinks values whose neighbourhood is small against the step."""

    def __init__(self, width: int, hidden: int):
        super().__init__()
        self.read = nn.Conv2d(width, hidden, 3, padding=1)
        self.position = nn.Parameter(torch.zeros(hidden))
        self.keep = Conv(hidden, width, gain=0.1)

    def forward(self, y: Tensor, rate: Rate) -> Tensor:
        size = torch.log1p((2 * y / rate.analysis_step).square())
        hidden = F.leaky_relu(self.read(size / 2) + rate.condition * channels(self.position), LEAK)
        return y * torch.sigmoid(1.5 + 2 * size + 4 * self.keep(hidden))


class Stem(nn.Module):
    """Features at 1/4 from the bands of a picture. The bands stay in front."""

    def __init__(self, width: int, depth: int):
        super().__init__()
        if width <= BANDS:
            raise JicdError(f"analysis_fine_depth needs a first denoiser width of over {BANDS}.")
        self.widen = Conv(BANDS, width - BANDS, 3, gain=0)
        self.blocks = blocks(width, depth)

    def forward(self, bands: Tensor) -> Tensor:
        return self.blocks(torch.cat([bands, self.widen(bands)], dim=1))


class Analysis(nn.Module):
    """g_a. It starts as shrinkage followed by the strongest coefficients of an 8×8 DCT."""

    def __init__(self, config: BaseConfig):
        super().__init__()
        depths = config.gate_depths, config.correction_depths
        matches = bool(config.analysis_fine_depth)  # Without a stem, it would read stale features.
        self.denoiser = Denoiser(config.denoiser_widths, *depths, config.correction_widths, matches)
        width = self.denoiser.merge.out_channels
        self.stem = self.detour = None
        if config.analysis_fine_depth:
            width = config.denoiser_widths[0]
            self.stem = Stem(width, config.analysis_fine_depth)
        self.down = Conv(width, config.latent, 4, 2, gain=0.02)
        self.coarse = blocks(config.latent, config.analysis_depth)
        self.dead_zones = nn.ModuleList(DeadZone(config.latent, 48) for _ in self.coarse)
        self.reach = 2 * len(self.coarse)
        """How many positions of the latent `forward` looks to each side."""
        if config.detour_depths[0]:
            self.detour = Detour(config.latent, config.detour, config.detour_depths[0])
            self.position = nn.Parameter(0.3 * torch.randn(config.detour))
            self.reach += self.detour.reach
        with torch.no_grad():
            self.down.weight[:, :BANDS] = F.pad(regrouping()[: config.latent], (1, 1, 1, 1))

    def reduce(self, features: Tensor, height: int, width: int) -> Tensor:
        """The denoiser's `features` of a padded picture, on the latent's grid for its true size."""
        rows, columns = latent_size(height, width)
        features = features[..., : 2 * rows, : 2 * columns]
        return self.down(self.stem(features[:, :BANDS]) if self.stem else features)

    def forward(self, y: Tensor, rate: Rate) -> Tensor:
        """Adapt the output of `reduce` to a quality. Rate control repeats only this part."""
        if self.detour:
            y = self.detour(y, rate.condition * channels(self.position))
        for dead_zone, block in zip(self.dead_zones, self.coarse, strict=True):
            y = block(dead_zone(y, rate))
        return y


@exact
class Synthesis(nn.Module):
    """g_s. It starts as the inverse DCT, and also reads the context model's last state."""

    def __init__(self, config: BaseConfig):
        super().__init__()
        self.read_state = Conv(config.state, config.latent, gain=0.02)
        self.coarse = blocks(config.latent, config.synthesis_depths[0])
        self.up = Up(config.latent, config.fine, gain=0.3)
        self.fine = blocks(config.fine, config.synthesis_depths[1])
        self.out = Conv(config.fine, BANDS, 3, gain=0)
        self.from_bands = FromBands(4)
        self.detour: nn.Module = nn.Identity()
        if config.detour_depths[1]:
            self.detour = Detour(config.latent, config.detour, config.detour_depths[1])
        inverse = torch.linalg.inv(regrouping().permute(0, 2, 3, 1).flatten(1))[:, : config.latent]
        with torch.no_grad():
            self.up.conv.weight.view(4, config.fine, -1)[:, :BANDS] = inverse.view(4, BANDS, -1)
            self.out.weight[..., 1, 1] = torch.eye(BANDS, config.fine)

    def join(self, y_hat: Tensor, state: Tensor) -> Tensor:
        return y_hat + self.read_state(state)

    def forward(self, joined: Tensor) -> Tensor:
        coarse = self.coarse(self.detour(joined))
        return self.from_bands(self.out(self.fine(self.up(coarse)))) + 0.5


@exact
class BaseLayer(nn.Module):
    def __init__(self, config: BaseConfig):
        super().__init__()
        self.g_a, self.g_s = Analysis(config), Synthesis(config)
        self.hyperprior = Hyperprior(2 * config.latent, config.state, config.side, config.state)
        groups = list(zip(config.groups, BASE_ORDERS, strict=True))
        self.context = Context(groups, config.state, config.context_hidden)
        self.position = nn.Parameter(0.3 * torch.randn(config.state))

        # At high rates, R + λ·D is least where an orthonormal step is √(18 / (λ ln 2)) levels.
        scales = feature_scales(8)[: config.latent]
        step = math.sqrt(18 / (DEFAULT_LAMBDA * math.log(2))) / 255
        self.log_step = nn.Parameter(torch.log2(step * scales))
        self.log_step_slope = nn.Parameter(torch.full((config.latent,), -0.5))
        self.log_scale = nn.Parameter(torch.log2(scales / torch.arange(1, config.latent + 1)))

    def rate(self, level: Tensor) -> Rate:
        """`level` is (N,): see `jicd.core.quality`."""
        level = level.view(-1, 1, 1, 1)
        trained = level.clamp(*TRAINED_LEVELS)
        log_step = channels(self.log_step) + trained * channels(self.log_step_slope)
        log_step = log_step - 0.5 * (level - trained)
        step, beyond = exp2(log_step), (level - trained).clamp(min=0)
        return Rate(0.3 * trained, log_step, step, step * exp2(0.5 * beyond))

    def side(self, y: Tensor, rate: Rate) -> Tensor:
        """z, before rounding."""
        return self.hyperprior.side(
            torch.cat([y, torch.log1p((y / rate.analysis_step).square())], dim=1)
        )

    def latent(
        self, z: SymbolSource, y: SymbolSource, rate: Rate, size: tuple[int, int]
    ) -> tuple[Tensor, Tensor]:
        """ŷ and the context model's last state, from the symbols of a latent of this `size`."""
        state = self.hyperprior(z, rate.condition, size) + rate.condition * channels(self.position)
        return self.context(y, state, rate.step, channels(self.log_scale) - rate.log_step)
