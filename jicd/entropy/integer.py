"""Networks that give the same numbers on every machine.

A convolution is a sum, and a sum of floats depends on its order, which depends on the processor,
the library and the number of threads. A sum of *integers* held in float64 does not, while it stays
under 2⁵³. So inputs and weights are rounded to fixed point, and the sum is bounded beforehand.

Between convolutions, a network may add, subtract, multiply, divide, compare and rearrange: IEEE 754
defines each of those to the last bit. It may not call `exp`, `sqrt` or the like.
"""

import copy
from typing import TypeVar, cast

import torch
from torch import Tensor, nn

from jicd.errors import JicdError

ACTIVATION_BITS = 12
"""An activation is a whole number of 2⁻¹²."""
ACTIVATION_LIMIT = 2.0**11
WEIGHT_BITS = 16
EXACT_SUM = 2.0**53
_CACHED_POSITIONS = 1024
"""This many positions stay in a core's cache while all the taps are added to them."""

M = TypeVar("M", bound=nn.Module)


_EXACT: set[type] = {nn.Conv2d, nn.Identity, nn.LeakyReLU, nn.PixelShuffle, nn.ReLU}
_EXACT |= {nn.ModuleList, nn.Sequential}


def exact(kind: type[M]) -> type[M]:
    """Declare that a module's own arithmetic keeps to the rules above. It is not inherited."""
    _EXACT.add(kind)
    return kind


def to_fixed_point(x: Tensor) -> Tensor:
    """`x` as a count of 2⁻¹², within the limit. Float32 can hold the result, too."""
    limit = ACTIVATION_LIMIT * 2**ACTIVATION_BITS
    return (x * 2.0**ACTIVATION_BITS).round_().clamp_(-limit, limit)


def on_grid(x: Tensor) -> Tensor:
    """The nearest activation to `x`."""
    return to_fixed_point(x) * 2.0**-ACTIVATION_BITS


class IntegerConv(nn.Module):
    """A zero-padded convolution of stride 1, in float64, as one matrix product for each tap."""

    taps: Tensor
    """(size², inputs, outputs), scaled so that counts from `to_fixed_point` give plain values."""
    bias: Tensor

    def __init__(self, conv: nn.Conv2d):
        super().__init__()
        self.size = conv.kernel_size[0]
        form = (conv.kernel_size, conv.padding, conv.stride, conv.dilation, conv.groups)
        plain = ((self.size,) * 2, (self.size // 2,) * 2, (1, 1), (1, 1), 1)
        if form != plain or self.size % 2 == 0 or conv.padding_mode != "zeros":
            raise JicdError(f"{conv} has no exact form.")
        unit = 2.0 ** (WEIGHT_BITS + ACTIVATION_BITS)
        weight = (conv.weight.detach().double() * 2.0**WEIGHT_BITS).round()
        bias = weight.new_zeros(len(weight))
        if conv.bias is not None:
            bias = (conv.bias.detach().double() * unit).round()
        largest = weight.abs().sum(dim=(1, 2, 3)) * ACTIVATION_LIMIT * 2**ACTIVATION_BITS
        if not weight.is_meta and not (largest + bias.abs()).max() < EXACT_SUM:
            raise JicdError("its weights are too large for exact decoding.")
        self.register_buffer("taps", (weight / unit).permute(2, 3, 1, 0).flatten(0, 1).contiguous())
        self.register_buffer("bias", bias / unit)

    def forward(self, x: Tensor) -> Tensor:
        n, channels, height, width = x.shape
        counts = to_fixed_point(x.double()).permute(0, 2, 3, 1)
        if self.size == 1:
            out = torch.addmm(self.bias, counts.reshape(-1, channels), self.taps[0])
            return out.view(n, height, width, -1).permute(0, 3, 1, 2)

        # In the flattened padded picture, each tap's inputs are one run of rows.
        margin = self.size // 2
        rows, columns = height + 2 * margin, width + 2 * margin
        length = n * rows * columns
        flat = counts.new_zeros(length + 2 * margin * (columns + 1), channels)
        grid = flat[:length].view(n, rows, columns, channels)
        grid[:, margin:-margin, margin:-margin] = counts
        out = self.bias.repeat(length, 1)
        run = _CACHED_POSITIONS * torch.get_num_threads() if x.is_cpu else length
        taps = list(enumerate(self.taps))
        for first, part in zip(range(0, length, run), out.split(run), strict=True):
            for tap, weights in taps:
                start = first + tap // self.size * columns + tap % self.size
                part.addmm_(flat[start : start + len(part)], weights)
        return out.view(n, rows, columns, -1)[:, :height, :width].permute(0, 3, 1, 2)


def integer_twin(network: M, without: tuple[str, ...] = ()) -> M:
    """A float64 copy whose convolutions are exact. Submodules named in `without` are left out.

    Any other layer that is not known to be exact is refused.
    """
    dropped = {
        id(module): nn.Identity()
        for name, module in network.named_modules()
        if name.rpartition(".")[2] in without
    }
    twin = copy.deepcopy(network, dropped).double().requires_grad_(False).eval()
    return cast(M, _made_exact(twin))


def _made_exact(module: nn.Module) -> nn.Module:
    if type(module) not in _EXACT:
        raise JicdError(f"its layer {type(module).__name__} has no exact form.")
    if isinstance(module, nn.Conv2d):
        return IntegerConv(module)
    for name, child in module.named_children():
        setattr(module, name, _made_exact(child))
    return module
