"""The layers of `compact`.

A decoder's layers use only convolutions and the four basic operations, which IEEE 754 defines to
the last bit. `jicd.entropy.integer` then needs to replace the convolutions alone.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.compact.bases import dct_basis, feature_scales
from jicd.entropy.integer import exact

LEAK = 1 / 8


def exp2(x: Tensor) -> Tensor:
    """2ˣ to six digits in float64 for |x| < 16, from sums and products: the same on any machine."""
    small = x * (0.6931471805599453 / 32)
    power = torch.ones_like(x)
    for order in range(7, 0, -1):
        power = 1 + power * small * (1 / order)
    for _ in range(5):
        power = power * power
    return power


def channels(vector: Tensor) -> Tensor:
    """A vector of one value for each channel, shaped to broadcast over (N, C, H, W)."""
    return vector.view(1, -1, 1, 1)


def pad(x: Tensor, multiple: int) -> Tensor:
    """Repeat the last row and column of (N, C, H, W) until both sides are multiples."""
    rows, columns = -x.shape[2] % multiple, -x.shape[3] % multiple
    return F.pad(x, (0, columns, 0, rows), mode="replicate") if rows or columns else x


def reuse(scratch: Tensor) -> Tensor | None:
    """A buffer for `out=`, which saves an allocation. None under autograd or in half precision."""
    return None if torch.is_grad_enabled() or scratch.element_size() < 4 else scratch


def add(x: Tensor, branch: Tensor) -> Tensor:
    """`x + branch`, which may overwrite `branch`."""
    return torch.add(x, branch, out=reuse(branch))


@exact
class Conv(nn.Conv2d):
    """A convolution that carries the picture itself, and so keeps its precision under autocast."""

    def __init__(self, inputs: int, outputs: int, size: int = 1, stride: int = 1, gain: float = 1):
        """`gain` scales the initial weights: a small one lets a branch start near zero."""
        super().__init__(inputs, outputs, size, stride, padding=(size - stride + 1) // 2)
        assert self.bias is not None
        with torch.no_grad():
            self.weight.mul_(gain)
            self.bias.zero_()

    def forward(self, input: Tensor) -> Tensor:
        if input.is_meta:
            return super().forward(input)
        with torch.autocast(input.device.type, enabled=False):
            return super().forward(input.to(self.weight.dtype))


@exact
class Block(nn.Module):
    """x + out(value · gate), where the value and the clamped gate read a 3×3 neighbourhood."""

    def __init__(self, width: int, hidden: int | None = None):
        super().__init__()
        hidden = hidden or width
        self.spatial = nn.Conv2d(width, hidden, 3, padding=1)
        self.value = nn.Conv2d(hidden, hidden, 1)
        self.gate = nn.Conv2d(hidden, hidden, 1)
        self.out = nn.Conv2d(hidden, width, 1, bias=False)
        assert self.gate.bias is not None
        with torch.no_grad():
            self.gate.weight.mul_(2)
            self.gate.bias.fill_(0.5)
            self.out.weight.mul_(0.1)

    def forward(self, x: Tensor) -> Tensor:
        hidden = F.leaky_relu_(self.spatial(x), LEAK)
        return add(x, self.out(self.value(hidden).mul_(F.hardtanh_(self.gate(hidden), -2, 2))))


def blocks(width: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(Block(width) for _ in range(count)))


def depth_to_space(x: Tensor, factor: int) -> Tensor:
    """(N, factor²·C, H, W) to (N, C, factor·H, factor·W), with C the fastest of the channels."""
    n, _, h, w = x.shape
    grid = x.permute(0, 2, 3, 1).reshape(n, h, w, factor, factor, -1).transpose(2, 3)
    return grid.reshape(n, h * factor, w * factor, -1).permute(0, 3, 1, 2)


def space_to_depth(x: Tensor, factor: int) -> Tensor:
    """Undo `depth_to_space`."""
    n, c, h, w = x.shape
    grid = x.permute(0, 2, 3, 1).reshape(n, h // factor, factor, w // factor, factor, c)
    return grid.transpose(2, 3).reshape(n, h // factor, w // factor, -1).permute(0, 3, 1, 2)


@exact
class Up(nn.Module):
    """Double the resolution."""

    def __init__(self, inputs: int, outputs: int, size: int = 1, gain: float = 1):
        super().__init__()
        self.conv = Conv(inputs, 4 * outputs, size, gain=gain)

    def forward(self, x: Tensor) -> Tensor:
        return depth_to_space(self.conv(x), 2)


class UNet(nn.Module):
    """Blocks at three resolutions, each half the one before. All of it is residual."""

    def __init__(self, widths: tuple[int, int, int], depths: tuple[int, int, int], gain: float):
        """`gain` scales what the lower resolutions add at first."""
        super().__init__()
        fine, middle, coarse = widths
        self.fine_in, self.fine_out = blocks(fine, depths[0]), blocks(fine, depths[0])
        self.middle_in, self.middle_out = blocks(middle, depths[1]), blocks(middle, depths[1])
        self.coarse = blocks(coarse, depths[2])
        self.to_middle, self.to_coarse = Conv(fine, middle, 2, 2), Conv(middle, coarse, 2, 2)
        self.from_coarse = Up(coarse, middle, gain=0.5)
        self.from_middle = Up(middle, fine, gain=gain)

    def forward(self, x: Tensor, condition: Tensor | float = 0.0) -> Tensor:
        """`condition` is added at the lowest resolution."""
        fine = self.fine_in(x)
        middle = self.middle_in(self.to_middle(fine))
        coarse = self.coarse(self.to_coarse(middle) + condition)
        middle = self.middle_out(add(middle, self.from_coarse(coarse)))
        return self.fine_out(add(fine, self.from_middle(middle)))


@exact
class Detour(nn.Module):
    """x + blocks at half its resolution, which see twice as far for a quarter of the work."""

    def __init__(self, width: int, inner: int, depth: int):
        super().__init__()
        self.down = Conv(4 * width, inner)
        self.blocks = blocks(inner, depth)
        self.up = Up(inner, width, gain=0)
        self.reach = 2 * depth + 2
        """How many positions it looks to each side. Even, so that tiles keep to its grid."""

    def forward(self, x: Tensor, condition: Tensor | float = 0.0) -> Tensor:
        """`condition` is added at the lower resolution."""
        inner = self.down(space_to_depth(pad(x, 2), 2)) + condition
        return x + self.up(self.blocks(inner))[..., : x.shape[2], : x.shape[3]]


@exact
class _Fixed(Conv):
    """A 1×1 convolution that is neither trained nor saved."""

    def __init__(self, matrix: Tensor):
        super().__init__(matrix.shape[1], matrix.shape[0])
        del self.weight
        self.register_buffer("weight", matrix[..., None, None].contiguous(), persistent=False)
        self.bias = None


def _patch_matrix(size: int) -> Tensor:
    return dct_basis(size).permute(0, 2, 3, 1).reshape(3 * size * size, -1)


@exact
class ToBands(nn.Module):
    """RGB to the DCT coefficients of its patches: orthonormal, or `scaled` to about unit size."""

    def __init__(self, size: int, scaled: bool = True):
        super().__init__()
        self.size = size
        self.dct = _Fixed(_patch_matrix(size) * (feature_scales(size)[:, None] if scaled else 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.dct(space_to_depth(x, self.size))


@exact
class FromBands(nn.Module):
    """Undo `ToBands`."""

    def __init__(self, size: int, scaled: bool = True):
        super().__init__()
        self.size = size
        self.dct = _Fixed(_patch_matrix(size).T / (feature_scales(size) if scaled else 1))

    def forward(self, bands: Tensor) -> Tensor:
        return depth_to_space(self.dct(bands), self.size)


def sine_window(size: int) -> Tensor:
    """sin², in two dimensions. Its copies at half-size shifts add up to one."""
    window = torch.sin(math.pi * (torch.arange(size) + 0.5) / size) ** 2
    return torch.outer(window, window)
