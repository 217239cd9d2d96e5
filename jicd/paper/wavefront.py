"""An autoregressive context model in integers, run on many positions at once.

A position's context is the 12 positions before it in a 5×5 window, which reaches two columns to
the right in the row above. So all positions with the same `column + 3·row` are independent:

    0 1 2 3 4 5 6 7
    3 4 5 6 7 8 9 …
    6 7 8 9 …

A latent of 32×48 takes 141 such fronts, in place of 1,536 single steps.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor, nn

from jicd.entropy.integer import integer_twin, on_grid
from jicd.paper.network import CONTEXT_SIZE, Layer

_REACH = CONTEXT_SIZE // 2
_TAPS = CONTEXT_SIZE**2 // 2

FrontSource = Callable[[Tensor, Tensor, Tensor], Tensor]
"""From a front's places in raster order (n,), and its means and scales (n, C), to its symbols."""


def fronts(height: int, width: int) -> Iterator[np.ndarray]:
    """The raster indices of each front that is not empty, from the top down.

    >>> [front.tolist() for front in fronts(2, 5)]
    [[0], [1], [2], [3, 5], [4, 6], [7], [8], [9]]
    """
    rows = np.arange(height)
    for front in range(width + (_REACH + 1) * (height - 1)):
        columns = front - (_REACH + 1) * rows
        inside = (columns >= 0) & (columns < width)
        if inside.any():
            yield (rows * width + columns)[inside]


class Wavefront:
    """One layer's context model and entropy parameters. Encoder and decoder both run it."""

    def __init__(self, layer: Layer):
        masked = layer.context_prediction
        self.channels = masked.in_channels
        gathered = nn.Conv2d(_TAPS * self.channels, masked.out_channels, 1, device="meta")
        causal = masked.weight.detach().flatten(2)[..., :_TAPS].transpose(1, 2)
        gathered.weight = nn.Parameter(causal.flatten(1)[..., None, None])
        gathered.bias = masked.bias
        self.context = integer_twin(nn.Sequential(gathered))
        self.entropy_parameters = integer_twin(layer.entropy_parameters)

    def __call__(self, hyperprior: Tensor, source: FrontSource) -> Tensor:
        """The decoded latent, (1, C, H, W) in float64, from a hyperprior of the same size."""
        height, width = hyperprior.shape[2:]
        features = hyperprior[0].permute(1, 2, 0).flatten(0, 1)
        stride = width + 2 * _REACH
        padded = hyperprior.new_zeros((height + _REACH) * stride, self.channels)
        taps = torch.arange(_TAPS, device=hyperprior.device)
        window = taps // CONTEXT_SIZE * stride + taps % CONTEXT_SIZE

        for front in fronts(height, width):
            places = torch.from_numpy(front).to(hyperprior.device)
            corners = places // width * stride + places % width
            context = _each(self.context, padded[corners[:, None] + window].flatten(1))
            expected = _each(self.entropy_parameters, torch.cat([features[places], context], 1))
            scales, means = on_grid(expected).chunk(2, dim=1)
            padded[corners + _REACH * stride + _REACH] = source(places, means, scales) + means
        decoded = padded.view(1, -1, stride, self.channels)[:, _REACH:, _REACH:-_REACH]
        return decoded.permute(0, 3, 1, 2)


def _each(pointwise: nn.Module, rows: Tensor) -> Tensor:
    """Apply a network of 1×1 convolutions to each row of (n, C)."""
    result: Tensor = pointwise(rows[..., None, None]).flatten(1)
    return result
