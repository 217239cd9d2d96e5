"""What both layers are made of: stored weights as 16-bit layers, patches, and powers of two."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.compact import dct
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.entropy.int16.layers import Block, Floats, Parameters, Pointwise
from jicd.errors import JicdError

MATRIX_UNIT = 2.0**-24
"""The DCT is rounded to this, which hides the last bits of a machine's cosines."""


@dataclass(frozen=True)
class Stored:
    """The weights of a checkpoint whose names begin with `prefix`."""

    find: Callable[[str], NDArray[Any]]
    prefix: str

    def __truediv__(self, name: object) -> "Stored":
        return Stored(self.find, f"{self.prefix}.{name}")

    def array(self, name: str, *shape: int) -> NDArray[np.float64]:
        """Its values, which are those of float16."""
        name = f"{self.prefix}.{name}"
        try:
            values = self.find(name)
        except KeyError:
            raise JicdError(f"the weights do not fit the network: {name} is missing.") from None
        if values.shape != shape or not values.size:
            raise JicdError(f"the weights do not fit the network: {name} is not shaped {shape}.")
        if values.dtype != np.float16 and not np.abs(values).max() <= np.finfo(np.float16).max:
            raise JicdError("its weights are too large for exact decoding.")
        return values.astype(np.float16, copy=False).astype(np.float64)

    def conv(self, name: object, inputs: int, outputs: int, size: int = 1) -> Parameters:
        weight = self.array(f"{name}.weight", outputs, inputs, size, size)
        return weight, self.array(f"{name}.bias", outputs)

    def pointwise(self, name: object, inputs: int, outputs: int) -> Pointwise:
        return Pointwise(self.conv(name, inputs, outputs))

    def up(self, name: object, inputs: int, outputs: int) -> Pointwise:
        return Pointwise(self.conv(f"{name}.conv", inputs, 4 * outputs), pieces=4)

    def block(self, name: object, width: int, hidden: int | None = None) -> Block:
        block, hidden = self / name, hidden or width
        value, gate = (block.conv(part, hidden, hidden) for part in ("value", "gate"))
        out = block.array("out.weight", width, hidden, 1, 1), None
        return Block(block.conv("spatial", width, hidden, 3), value, gate, out)

    def blocks(self, name: str, width: int, count: int) -> list[Block]:
        return [self.block(f"{name}.{index}", width) for index in range(count)]


def through(blocks: list[Block], x: Floats) -> Floats:
    """The result of the blocks in turn. `x` is overwritten."""
    spare = None
    for block in blocks:
        x, spare = block(x, spare), x
    return x


def exp2(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The polynomial of `jicd.compact.blocks.exp2`."""
    small, power = x * (0.6931471805599453 / 32), np.ones_like(x)
    for order in range(7, 0, -1):
        power = 1 + power * small * (1 / order)
    for _ in range(5):
        power = power * power
    return power


def patch_matrix(size: int) -> NDArray[np.float64]:
    """From the samples of a patch, row by row with colours together, to its orthonormal DCT."""
    matrix = dct.basis(size).transpose(0, 2, 3, 1).reshape(3 * size * size, -1)
    return np.rint(matrix / MATRIX_UNIT) * MATRIX_UNIT


def depth_to_space(x: NDArray[Any], factor: int) -> NDArray[Any]:
    """(H, W, factor²·C) to (factor·H, factor·W, C), with C the fastest of the channels."""
    height, width, depth = x.shape
    runs = np.ascontiguousarray(x).view(f"V{depth // factor * x.itemsize}")  # Copied as one each.
    grid = np.ascontiguousarray(runs.swapaxes(1, 2)).view(x.dtype)
    return grid.reshape(height * factor, width * factor, -1)


def to_patches(colour: Pixels, layout: Layout, size: int) -> Floats:
    """The RGB samples of each patch, in 0–1. The last row and column are repeated to fill them."""
    padding = [(0, -side % size) for side in colour.shape[:2]]
    colour = np.pad(colour, [*padding, (0, 3 - layout.channels)], "edge")
    rows, columns = (side // size for side in colour.shape[:2])
    patches = colour.reshape(rows, size, columns, -1).swapaxes(1, 2).reshape(rows, columns, -1)
    return patches.astype(np.float32) / np.float32(layout.peak)


def from_patches(patches: Floats, layout: Layout, size: int) -> Pixels:
    """Undo `to_patches`, with rounding. `patches` is overwritten."""
    if layout.channels == 1:
        patches = (patches[..., 0::3] + patches[..., 1::3] + patches[..., 2::3]) * np.float32(1 / 3)
    patches *= np.float32(layout.peak)
    np.rint(patches.clip(0, layout.peak, out=patches), out=patches)
    return depth_to_space(patches.astype(layout.dtype), size)
