"""The base layer's two transforms as modules from tensors to a tensor, for `torch.export`."""

import torch
from torch import Tensor, nn

from jicd.compact.base_layer import BaseLayer
from jicd.compact.denoiser import MULTIPLE
from jicd.core.network import mirror
from jicd.core.quality import DEFAULT, LEVELS


def levels_of(quality: Tensor) -> Tensor:
    """`jicd.core.quality.level_of`, for each element."""
    table = quality.new_tensor(LEVELS)
    index = (quality.floor().long() - 1).clamp(0, len(LEVELS) - 2)
    return table[index] + (quality - 1 - index) * (table[index + 1] - table[index])


class AnalysisTransform(nn.Module):
    """Noisy pictures (N, 3, H, W) and their qualities (N,) to y, at an eighth of the resolution.

    It lacks the encoder's guard against divergence and its block matching: loops that depend on
    the picture.
    """

    def __init__(self, base: BaseLayer):
        super().__init__()
        self.base, self.training = base, base.training

    def forward(self, x: Tensor, quality: Tensor | None = None) -> Tensor:
        g_a = self.base.g_a
        quality = x.new_full(x.shape[:1], DEFAULT) if quality is None else quality
        denoise = g_a.denoiser if self.training else g_a.denoiser.self_ensemble
        features = denoise(mirror(x.clamp(0, 1), MULTIPLE))
        rate = self.base.rate(levels_of(quality.to(torch.float32)))
        y: Tensor = g_a(g_a.reduce(features, x.shape[2], x.shape[3]), rate)
        return y


class SynthesisTransform(nn.Module):
    """ŷ and the context model's last state to denoised pictures, whose sides are multiples of 8."""

    def __init__(self, base: BaseLayer):
        super().__init__()
        self.g_s, self.training = base.g_s, base.training

    def forward(self, y_hat: Tensor, state: Tensor) -> Tensor:
        x_hat: Tensor = self.g_s(self.g_s.join(y_hat, state))
        return x_hat
