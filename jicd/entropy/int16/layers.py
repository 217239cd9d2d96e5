"""Layers on float32 arrays shaped (H, W, C), which run on all cores."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.core.threads import cores, on_all_cores
from jicd.entropy.int16 import kernels
from jicd.entropy.int16.kernels import BATCH, BLOCKS, Scratch
from jicd.entropy.int16.weights import (
    PANEL,
    Weights,
    aligned,
    padded,
    pointwise_weights,
    winograd_weights,
)

Floats = NDArray[np.float32]
Positions = NDArray[np.int64]
"""Counted row by row."""
Parameters = tuple[NDArray[Any], Any]
"""A convolution's weight as PyTorch shapes it, and its bias or None."""

_WORK_OF_A_THREAD = 20_000_000
"""In multiplications. Less would not repay starting one."""


class Pointwise:
    """A 1×1 convolution. It may read several positions as one, and write to several."""

    def __init__(self, parameters: Parameters, taps: int = 1, pieces: int = 1):
        weight, bias = parameters
        matrix = weight.reshape(len(weight), -1)
        self.inputs, self.outputs = matrix.shape[1] // taps, len(matrix) // pieces
        self.taps, self.pieces = taps, pieces
        self.weights = pointwise_weights(matrix, bias, taps, pieces)

    def __call__(self, x: Floats, onto: Floats | None = None) -> Floats:
        """The result, added to `onto` if that is given. It may be overwritten."""
        every = np.arange(x.size // self.inputs)
        return self.scatter(x, every, every, x.shape[:-1], onto)

    def gather(self, x: Floats, sources: Positions) -> Floats:
        """The result for each row of `sources`, which lists its taps. −1 reads zeros."""
        count = sources.size // self.taps
        return self.scatter(x, sources, np.arange(count), (count,))

    def up(self, x: Floats, size: tuple[int, int], onto: Floats | None = None) -> Floats:
        """Each position's four pieces as a 2×2 block, of a picture that is cut to `size`."""
        targets = cells(size, x.shape[:2], beyond=-1)
        return self.scatter(x, np.arange(len(targets)), targets, size, onto)

    def scatter(
        self,
        x: Floats,
        sources: Positions,
        targets: Positions,
        size: tuple[int, ...],
        onto: Floats | None = None,
    ) -> Floats:
        """An array of this `size`, with the results at `targets`. No target may come twice."""
        x = _widened(x, self.inputs).reshape(-1, padded(self.inputs))
        shape = (*size, padded(self.outputs))
        out = aligned(shape) if onto is None else _widened(onto, self.outputs)
        rows = out.reshape(-1, out.shape[-1])
        sources, targets = _table(sources, self.taps, x), _table(targets, self.pieces, rows)
        assert len(sources) == len(targets)

        def work(first: int, last: int, scratch: Scratch) -> None:
            part, adds = slice(first, last), int(onto is not None)
            kernels.pointwise(x, sources[part], rows, targets[part], adds, self.weights, scratch)

        _share_out(work, len(sources), BATCH, [self.weights])
        return out[..., : self.outputs]


class Spatial:
    """A 3×3 convolution, padded with zeros."""

    def __init__(self, parameters: Parameters):
        self.outputs, self.inputs = parameters[0].shape[:2]
        self.layers = (winograd_weights(*parameters),) * 3

    def __call__(self, x: Floats, spare: Floats | None = None) -> Floats:
        """`spare` is another array that is free to be overwritten, which saves an allocation."""
        x, shape = _widened(x, self.inputs), (*x.shape[:2], padded(self.outputs))
        out = spare if spare is not None and spare.shape == shape else aligned(shape)
        assert out.flags.c_contiguous

        def work(first: int, last: int, scratch: Scratch) -> None:
            is_gated = int(isinstance(self, Block))
            kernels.spatial(x, out, (first, last), is_gated, self.layers, scratch)

        _share_out(work, -(-shape[0] // 2) * -(-shape[1] // 2), BLOCKS, list(self.layers))
        return out[..., : self.outputs]


class Block(Spatial):
    """x + out(value(h) · clamp(gate(h), ±2)), where h is the leaky ReLU of spatial(x)."""

    def __init__(self, spatial: Parameters, value: Parameters, gate: Parameters, out: Parameters):
        hidden, width = spatial[0].shape[:2]
        assert value[0].shape == gate[0].shape == (hidden, hidden, 1, 1)
        assert out[0].shape == (width, hidden, 1, 1)
        weight, bias = (np.concatenate(both) for both in zip(value, gate, strict=True))
        self.inputs = self.outputs = width
        self.layers = (
            winograd_weights(*spatial),
            Pointwise((weight, bias), pieces=2).weights,
            Pointwise(out).weights,
        )


def cells(size: tuple[int, ...], blocks: tuple[int, ...], beyond: int | None = None) -> Positions:
    """The four positions of each 2×2 block of a picture. Past its edge: `beyond`, or the nearest.

    >>> cells((1, 3), (1, 2)).tolist()
    [[0, 1, 0, 1], [2, 2, 2, 2]]
    """
    grid = np.arange(size[0] * size[1]).reshape(size)
    margins = [(0, 2 * count - side) for side, count in zip(size, blocks, strict=True)]
    if beyond is None:
        grid = np.pad(grid, margins, "edge")
    else:
        grid = np.pad(grid, margins, constant_values=beyond)
    return grid.reshape(blocks[0], 2, blocks[1], 2).swapaxes(1, 2).reshape(-1, 4)


def _widened(x: Floats, channels: int) -> Floats:
    """`x` as the kernels take it. That is a copy only where it must be."""
    assert (x.shape[-1], x.dtype) == (channels, np.float32)
    if channels % PANEL == 0 and x.flags.c_contiguous:
        return x
    wide = aligned((*x.shape[:-1], padded(channels)))
    wide[..., :channels], wide[..., channels:] = x, 0
    return wide


def _table(positions: Positions, columns: int, rows: Floats) -> Positions:
    assert positions.max(initial=-1) < len(rows)
    return np.ascontiguousarray(positions, np.int64).reshape(-1, columns)


def _share_out(
    work: Callable[[int, int, Scratch], None], count: int, batch: int, layers: list[Weights]
) -> None:
    """Do the `work` for a range of `count` in parts, which are whole batches."""
    parts = max(count * layers[0].integers.size // _WORK_OF_A_THREAD, 1)
    if parts > 1:
        parts = 1 if (threads := cores()) == 1 else min(parts, 4 * threads)
    step = batch * max(-(-count // (batch * parts)), 1)
    inputs = max(2 * each.integers.shape[2] for each in layers)
    outputs = max(len(each.units) for each in layers)
    rows = max(layers[0].integers.shape[1] * batch, BATCH)

    def part(first: int) -> None:
        scratch = Scratch(
            zeros=np.zeros(max(inputs, outputs), np.float32),
            unrounded=aligned((4, inputs)),
            integers=aligned((rows, inputs), np.int16),
            scales=np.zeros(rows, np.float32),
            planes=aligned((rows, PANEL)),
            sums=aligned((BATCH, outputs)),
        )
        work(first, min(first + step, count), scratch)

    on_all_cores(part, range(0, count, step))
