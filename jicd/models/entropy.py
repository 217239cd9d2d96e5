"""The entropy model of `compact`: a hyperprior, and a context model that runs in a few passes.

Training, encoding and decoding all run the same loop. They differ only in the `Source` that it
asks for symbols: one that rounds a latent, or one that reads a stream.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from jicd.models.blocks import Block, Conv, Up, channels, pad

MIN_SCALE = 0.11
"""In steps. At this scale a zero costs a hundred-thousandth of a bit."""
MAX_LOG_SCALE = 10.0

QUARTERS = ((0,), (3,), (1,), (2,))
CHECKERBOARD = ((0, 3), (1, 2))
"""Orders of passes. Each pass lists its cells of a 2×2 tile, which are numbered row by row."""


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
    """What the model expects of the symbols of one pass."""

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

    def listed(self, values: Tensor) -> Tensor:
        """The values that this pass codes: place by place in raster order, with all channels."""
        return values.permute(0, 2, 3, 1)[:, self.mask[0, 0] > 0].flatten()

    def placed(self, listed: NDArray[Any]) -> Tensor:
        """Undo `listed`, with zeros at the other places."""
        n, channels, height, width = self.mean.shape
        values = self.mean.new_zeros(n, height, width, channels)
        count = len(listed) // (n * channels)  # None, in some passes over a single row or column.
        values[:, self.mask[0, 0] > 0] = (
            torch.from_numpy(listed).to(values).view(n, count, channels)
        )
        return values.permute(0, 3, 1, 2)


class Source(Protocol):
    """Gives the symbols of a pass, shaped like its mean. Values outside the mask are ignored."""

    def __call__(self, prediction: Prediction, /) -> Tensor: ...


class Rounding:
    """The `Source` that quantises a latent, and keeps what is needed to count its bits.

    If `dithered`, gradients pass straight through the rounding, and bits are counted under uniform
    noise: that is how an analysis learns. Otherwise the bits are those of the rounded symbols,
    which are constants, so a mean learns both from what they cost and from the error it leaves.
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


def _mask(cells: Sequence[int], like: Tensor) -> Tensor:
    rows, columns = (torch.arange(size, device=like.device) % 2 for size in like.shape[2:])
    cell = 2 * rows[:, None] + columns
    return torch.stack([cell == index for index in cells]).any(dim=0)[None, None].to(like.dtype)


class Hyperprior(nn.Module):
    """Side information at a quarter of the latent's resolution, which opens the context's state."""

    def __init__(self, inputs: int, width: int, side: int, state: int):
        super().__init__()
        self.h_a = nn.Sequential(
            Conv(inputs, width, 2, 2), Block(width), Conv(width, side, 4, 2, 4)
        )
        self.h_s = nn.Sequential(Up(side, width, 3, gain=0.5), Block(width), Up(width, state))
        self.log_scale = nn.Parameter(torch.zeros(side))
        self.log_scale_slope = nn.Parameter(torch.zeros(side))

    def side(self, features: Tensor) -> Tensor:
        """z before rounding, from `features` of a latent of any size."""
        return self.h_a(pad(features, 4))

    def forward(self, source: Source, position: Tensor, size: tuple[int, int]) -> Tensor:
        """The first state of a latent of `size`, from side symbols. `position` is (N, 1, 1, 1)."""
        rows, columns = size
        log_scale = 4 * (channels(self.log_scale) + position * channels(self.log_scale_slope))
        log_scale = log_scale.expand(-1, -1, -(-rows // 4), -(-columns // 4))
        everywhere = torch.ones_like(log_scale[:1, :1])
        zero = torch.zeros_like(log_scale)
        whole = slice(0, len(self.log_scale))
        state = self.h_s(source(Prediction(whole, everywhere, zero, everywhere, log_scale)))
        return state[..., :rows, :columns]


class _Pass(nn.Module):
    def __init__(self, group: slice, cells: Sequence[int], state: int, hidden: int):
        super().__init__()
        self.group, self.cells = group, cells
        count = group.stop - group.start
        self.predict = Conv(state, 2 * count, gain=0.1)
        self.absorb = Conv(2 * count, state)
        self.mix = Block(state, hidden)


class Context(nn.Module):
    """Codes groups of channels in turn, each in passes that add what they decode to one state."""

    def __init__(
        self, groups: Sequence[tuple[int, Sequence[Sequence[int]]]], state: int, hidden: int
    ):
        """Each of `groups` is a number of channels, and its order of passes."""
        super().__init__()
        passes, start = [], 0
        for count, order in groups:
            passes += [_Pass(slice(start, start + count), cells, state, hidden) for cells in order]
            start += count
        self.passes = nn.ModuleList(passes)

    def forward(
        self, source: Source, state: Tensor, step: Tensor, log_scale: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The decoded latent and the last state. `log_scale` is each channel's prior, in steps."""
        groups: dict[int, Tensor] = {}
        for stage in self.passes:
            assert isinstance(stage, _Pass)
            group, mask = stage.group, _mask(stage.cells, state)
            mean, surprise = stage.predict(state).chunk(2, dim=1)
            expected = log_scale[:, group] + 4 * surprise
            symbols = mask * source(Prediction(group, mask, mean, step[:, group], expected))
            decoded = symbols * step[:, group] + mask * mean
            size = symbols.abs()
            state = stage.mix(state + stage.absorb(torch.cat([decoded, 4 * size / (size + 3)], 1)))
            groups[group.start] = groups.get(group.start, 0) + decoded
        return torch.cat(list(groups.values()), dim=1), state
