"""A start for `paper` and `cheng2020` as a 16×16 block transform, with no change of architecture.

From PyTorch's start, the transforms take long to learn to pass a picture through at all. Here each
of the four strided convolutions takes the principal components of 2×2 blocks of the level before,
each sub-pixel shortcut undoes one of them, and every other branch starts quiet.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.core.network import mirror
from jicd.paper.network import LATENT_STRIDE, Layer
from jicd.paper.rescaled import CENTRE, Rescaled

_QUIET = 0.1
"""What is left of a branch's random weights."""
_LIFT = 1.5
"""A bias that keeps a leaky ReLU linear: three deviations of the largest component."""
_LEAST_DEVIATION = 1e-3


@dataclass(frozen=True)
class _Level:
    """Principal components of 2×2 blocks. Matrices are (components, 4 × channels)."""

    analysis: Tensor
    synthesis: Tensor
    unit: Tensor
    """What a feature of 1 stands for in each orthonormal component."""
    deviation: Tensor
    """Of each feature."""


@torch.no_grad()
def start_linear(rescaled: Rescaled, pictures: Tensor, lmbda: float) -> None:
    """Fit the transform to `pictures`, (N, 3, H, W) in 0–1, with the step that suits λ."""
    step = math.sqrt(18 / (lmbda * math.log(2))) / 255  # It minimises R + λ·D at high rates.
    network, x = rescaled.unfolded, mirror(pictures, LATENT_STRIDE) - CENTRE
    levels, latent = _levels(x, [network.shape.width] * 3 + [network.shape.latent_width])
    _start_analysis(network.g_a, levels)
    _start_side_analysis(network.h_a, latent, network.shape.latent_width)

    def for_each_channel(values: Tensor) -> Tensor:
        return torch.cat([values, values[-1].repeat(network.shape.latent_width - len(values))])

    rescaled.log_gain.copy_(for_each_channel(levels[-1].unit / step).log())
    for layer in network.layers():
        _start_synthesis(layer.g_s, levels)
        _start_prior(layer, for_each_channel(levels[-1].deviation))


def _levels(x: Tensor, widths: list[int]) -> tuple[list[_Level], Tensor]:
    """The levels from fine to coarse, and the last one's features."""
    levels, unit = [], x.new_ones(3)
    for width in widths:
        blocks = F.pixel_unshuffle(x, 2).movedim(1, -1)
        samples = blocks.flatten(0, 2).double()
        variances, vectors = torch.linalg.eigh(samples.T @ samples / len(samples))
        basis = vectors.T.flip(0)[:width].float()
        deviation = variances.flip(0)[:width].float().clamp(min=_LEAST_DEVIATION**2).sqrt()
        # Halfway to white: weak components can be learned from, and strong ones still lead.
        before, unit = unit.repeat_interleave(4), 2 * (deviation * deviation[0]).sqrt()
        scales = before / unit[:, None]
        levels.append(_Level(basis * scales, basis / scales, unit, deviation / unit))
        x = (blocks @ basis.T).movedim(-1, 1)
    return levels, x / unit[:, None, None]


def _quieten(conv: Any, share: float = _QUIET) -> None:
    conv.weight *= share
    conv.bias.zero_()


def _start_analysis(g_a: Any, levels: list[_Level]) -> None:
    strided = [*(block.conv1 for block in g_a[:-1:2]), g_a[-1]]
    for conv, level in zip(strided, levels, strict=True):
        kernel = level.analysis.unflatten(1, (-1, 2, 2))
        _quieten(conv, _QUIET if conv is g_a[-1] else 1)
        conv.weight[: len(kernel)] = 0
        conv.weight[: len(kernel), : kernel.shape[1], 1:, 1:] = kernel
    for down, residual, level in zip(g_a[:-1:2], g_a[1::2], levels, strict=False):
        used, identity = len(level.unit), torch.eye(len(down.gdn.beta))
        _quieten(residual.conv2)
        _quieten(down.conv2)
        _quieten(down.skip, 0)
        down.conv2.weight[:used] = 0
        down.conv2.weight[:used, :, 1, 1] = identity[:used]
        down.conv1.bias[:used], down.conv2.bias[:used] = _LIFT, -_LIFT
        # The GDN is near the identity. A γ of exactly 0 would get no gradient.
        down.gdn.gamma.copy_(down.gdn.gamma_reparam.init(1e-3 * identity + 1e-5))


def _start_synthesis(g_s: Any, levels: list[_Level]) -> None:
    for residual in g_s[:-1:2]:
        _quieten(residual.conv2)
    if (skip := g_s[0].skip) is not None:
        nn.init.dirac_(skip.weight)
        skip.bias.zero_()
    for up in g_s[1:-1:2]:
        _quieten(up.conv)
    shortcuts = [*(up.upsample[0] for up in g_s[1:-1:2]), g_s[-1][0]]
    for conv, level in zip(shortcuts, reversed(levels), strict=True):
        components, outputs = level.synthesis.shape
        _quieten(conv)
        conv.weight[:outputs] = 0
        conv.weight[:outputs, :components, 1, 1] = level.synthesis.T


def _start_side_analysis(h_a: Any, latent: Tensor, width: int) -> None:
    """z starts as large as its quantisation step. PyTorch would leave it under the noise."""
    for conv in h_a[::2]:
        _quieten(conv, math.sqrt(6))  # He's variance.
    z = h_a(F.pad(latent, (0, 0, 0, 0, 0, width - latent.shape[1])))
    h_a[-1].weight /= z.square().mean().sqrt().clamp(min=0.01)


def _start_prior(layer: Layer, deviation: Tensor) -> None:
    last: Any = layer.entropy_parameters[-1]
    _quieten(last)
    scales, _ = last.bias.chunk(2)
    scales.copy_(deviation[layer.channels])
