"""The enhancement layer of `compact`, which gives the noise back.

Noise has no structure to summarise, so the latent is as wide as the picture: the 8×8 DCT of the
input minus the decoded base, in units of one step that the encoder is free to choose, and quantised
along a trellis. Its distribution given the base and its reconstruction levels are learned.
"""

import torch
from torch import Tensor, nn

from jicd.compact.blocks import Block, Conv, FromBands, ToBands, exp2
from jicd.compact.config import CHECKERBOARD, TRAINED_LOG_STEPS, NoiseConfig
from jicd.compact.context import Context, Hyperprior
from jicd.entropy.integer import exact
from jicd.entropy.prediction import SymbolSource

BANDS = 192


def _condition(log_step: Tensor) -> Tensor:
    return 0.25 * (log_step.clamp(*TRAINED_LOG_STEPS) + 5.5)


@exact
class NoiseLayer(nn.Module):
    """Every `log_step` is (N, 1, 1, 1)."""

    def __init__(self, config: NoiseConfig):
        super().__init__()
        self.to_bands, self.from_bands = ToBands(8, scaled=False), FromBands(8, scaled=False)
        self.hyperprior = Hyperprior(BANDS, config.state, config.side, config.state)
        self.read_base = nn.Sequential(
            Conv(2 * BANDS + 1, config.state), Block(config.state, config.context_hidden)
        )
        groups = [(count, CHECKERBOARD) for count in config.groups]
        self.context = Context(groups, config.state, config.context_hidden)
        self.pull = Conv(config.state, BANDS, gain=0)

    def g_a(self, x: Tensor, base: Tensor, log_step: Tensor) -> Tensor:
        return self.to_bands(x - base) / exp2(log_step)

    def side(self, y: Tensor) -> Tensor:
        return self.hyperprior.side(torch.log(y.square() + 0.1) / 2)

    def latent(
        self, z: SymbolSource, y: SymbolSource, base: Tensor, log_step: Tensor
    ) -> tuple[Tensor, Tensor]:
        """ŷ and the context model's last state. The sides of `base` are multiples of 8."""
        condition = _condition(log_step)
        bands = self.to_bands(base - 0.5)
        size = bands.abs() / exp2(log_step)
        plane = condition.expand_as(bands[:, :1])
        state = self.read_base(torch.cat([0.25 * bands, 2 * size / (size + 1), plane], dim=1))
        state = state + self.hyperprior(z, condition, (bands.shape[2], bands.shape[3]))
        unit = torch.ones_like(bands[:1, :, :1, :1])
        return self.context(y, state, unit, 0 * unit)

    def g_s(self, y_hat: Tensor, state: Tensor, base: Tensor, log_step: Tensor) -> Tensor:
        centroids = y_hat - y_hat.clamp(-1, 1) * self.pull(state)
        return base + self.from_bands(centroids) * exp2(log_step)
