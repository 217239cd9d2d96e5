"""The entropy model of `compact`: a hyperprior, and a context model that runs in a few passes.

Training, encoding and decoding all run the same loop. They differ only in the `SymbolSource` that
it asks for symbols: one that rounds a latent, or one that reads a stream.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from jicd.compact.blocks import Block, Conv, Up, channels, pad
from jicd.compact.config import Order
from jicd.entropy.integer import exact
from jicd.entropy.prediction import Prediction, SymbolSource


def _mask(cells: Sequence[int], like: Tensor) -> Tensor:
    rows, columns = (torch.arange(size, device=like.device) % 2 for size in like.shape[2:])
    cell = 2 * rows[:, None] + columns
    return torch.stack([cell == index for index in cells]).any(dim=0)[None, None].to(like.dtype)


@exact
class Hyperprior(nn.Module):
    """Side information at a quarter of the latent's resolution, which gives the first state."""

    def __init__(self, inputs: int, width: int, side: int, state: int):
        super().__init__()
        layers = Conv(inputs, width, 2, 2), Block(width), Conv(width, side, 4, 2, 4)
        self.h_a = nn.Sequential(*layers)
        self.h_s = nn.Sequential(Up(side, width, 3, gain=0.5), Block(width), Up(width, state))
        self.log_scale = nn.Parameter(torch.zeros(side))
        self.log_scale_slope = nn.Parameter(torch.zeros(side))

    def side(self, features: Tensor) -> Tensor:
        """z before rounding, from `features` of a latent of any size."""
        return self.h_a(pad(features, 4))

    def forward(self, source: SymbolSource, condition: Tensor, size: tuple[int, int]) -> Tensor:
        """The first state of a latent of `size`, from z. `condition` is (N, 1, 1, 1)."""
        rows, columns = size
        log_scale = 4 * (channels(self.log_scale) + condition * channels(self.log_scale_slope))
        log_scale = log_scale.expand(-1, -1, -(-rows // 4), -(-columns // 4))
        everywhere = torch.ones_like(log_scale[:1, :1])
        zero = torch.zeros_like(log_scale)
        whole = slice(0, len(self.log_scale))
        state = self.h_s(source(Prediction(whole, everywhere, zero, everywhere, log_scale)))
        return state[..., :rows, :columns]


@exact
class _Pass(nn.Module):
    def __init__(self, group: slice, cells: Sequence[int], state: int, hidden: int):
        super().__init__()
        self.group, self.cells = group, cells
        count = group.stop - group.start
        self.predict = Conv(state, 2 * count, gain=0.1)
        self.absorb = Conv(2 * count, state)
        self.mix = Block(state, hidden)


@exact
class Context(nn.Module):
    """Codes groups of channels in turn, each in passes that add what they decode to one state."""

    def __init__(self, groups: Sequence[tuple[int, Order]], state: int, hidden: int):
        """Each of `groups` is a number of channels, and its order of passes."""
        super().__init__()
        passes, start = [], 0
        for count, order in groups:
            passes += [_Pass(slice(start, start + count), cells, state, hidden) for cells in order]
            start += count
        self.passes = nn.ModuleList(passes)

    def forward(
        self, source: SymbolSource, state: Tensor, step: Tensor, log_scale: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The decoded latent and the last state. `log_scale` is each channel's prior, in steps."""
        groups: dict[int, Tensor] = {}
        for stage in self.passes:
            assert isinstance(stage, _Pass)
            group, mask = stage.group, _mask(stage.cells, state)
            mean, correction = stage.predict(state).chunk(2, dim=1)
            expected = log_scale[:, group] + 4 * correction
            symbols = mask * source(Prediction(group, mask, mean, step[:, group], expected))
            decoded = symbols * step[:, group] + mask * mean
            size = symbols.abs()
            state = stage.mix(state + stage.absorb(torch.cat([decoded, 4 * size / (size + 3)], 1)))
            groups[group.start] = groups.get(group.start, 0) + decoded
        return torch.cat(list(groups.values()), dim=1), state
