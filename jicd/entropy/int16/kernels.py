"""The compiled convolutions. Nothing here checks a size: `layers` does.

Arrays have their channels last, in multiples of `PANEL`. A kernel takes `BATCH` positions at a time
through all of its steps, so that what lies between the steps stays in the core's cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jicd.entropy.compiled import entry
from jicd.entropy.int16.weights import INPUT_PEAK, PANEL, Weights
from jicd.entropy.vectors import F32, I16, I32, Code, Pointer, Value, Variable, target, vectorised

LEAK, GATE_LIMIT = 1 / 8, 2
LOWEST_PEAK, HIGHEST_PEAK = 2.0**-20, 2.0**24
"""A vector above the highest is scaled down to it, so that no value can become infinite."""

BLOCKS = 24
"""The 2×2 blocks of positions in a batch."""
BATCH = 4 * BLOCKS

_IS_X86, _FEATURES = target()
IS_FAST = _IS_X86 and "avx2" in _FEATURES
"""Whether this processor multiplies 16-bit integers much faster than floats."""
_LANES, _ROWS = (16, 12) if "avx512bw" in _FEATURES else (8, 6) if IS_FAST else (4, 3)
"""The floats in a register, and how many rows of a panel's sums the registers hold."""
_ROUNDER = 1.5 * 2**23
"""A float that this is added to has its nearest integer in its lowest bits."""


class Scratch(NamedTuple):
    zeros: Any
    """The input beyond an edge."""
    unrounded: Any
    integers: Any
    scales: Any
    planes: Any
    sums: Any


class _Rounding:
    """Rounds four vectors of `width` floats to integers, each with its own scale."""

    def __init__(self, code: Code, scratch: Scratch, width: Value):
        self.code, self.scratch, self.width = code, scratch, width
        self.peaks = [Variable(code.zeros(I32, _LANES)) for _ in range(4)]

    def put(self, channel: Value, parts: Sequence[Value]) -> None:
        """Take the next `_LANES` channels of each. Sizes compare as their bits do."""
        for row, (peak, part) in enumerate(zip(self.peaks, parts, strict=True)):
            (self.scratch.unrounded + row * self.width + channel).store(part)
            peak.set(peak.get().max(part.view(I32) & 0x7FFFFFFF))

    def finish(self, rows: Sequence[Value]) -> None:
        """Write them to these rows of the scratch's integers and scales."""
        scratch, peaks = self.scratch, self._peaks().max(LOWEST_PEAK)
        factors, scales = INPUT_PEAK / peaks, peaks.min(HIGHEST_PEAK) * (1 / INPUT_PEAK)
        for i, row in enumerate(rows):
            (scratch.scales + row).store(scales[[i]])
        for channel in self.code.range(0, self.width, PANEL):
            for i, row in enumerate(rows):
                part = (scratch.unrounded + i * self.width + channel).load(PANEL)
                rounded = (part * factors[[i] * PANEL] + _ROUNDER).view(I32).to(I16)
                (scratch.integers + row * self.width + channel).store(rounded)

    def _peaks(self) -> Value:
        def merged(a: Value, b: Value) -> Value:
            return a.shuffle(b, [0, 2, 4, 6]).max(a.shuffle(b, [1, 3, 5, 7]))

        peaks = [peak.get() for peak in self.peaks]
        while (half := len(peaks[0]) // 2) > 2:
            peaks = [peak[:half].max(peak[half:]) for peak in peaks]
        return merged(merged(*peaks[:2]), merged(*peaks[2:])).view(F32)


def _pair_sums(products: Value) -> Value:
    return products[0::2] + products[1::2]


def _multiply_panel(
    code: Code,
    scratch: Scratch,
    rows: tuple[Value | int, Value],
    width: Value,
    panel: Pointer,
    out: tuple[Pointer, Value | int],
) -> None:
    """For a range of the scratch's rows, their scaled sums with a panel of weights.

    `out` is where row 0 would go, and the step to the next. x86 has one instruction for two
    products and their sum; other processors do better to add the pairs at the end.
    """
    early, late = (_pair_sums, lambda x: x)[:: 1 if _IS_X86 else -1]
    for first in code.range(*rows, _ROWS):
        sums = [Variable(early(code.zeros(I32, 2 * PANEL))) for _ in range(_ROWS)]
        inputs = [scratch.integers + (first + row) * width for row in range(_ROWS)]
        for channel in code.range(0, width, 2):
            weights = (panel + channel * PANEL).load(2 * PANEL).to(I32)
            for total, vector in zip(sums, inputs, strict=True):
                pair = (vector + channel).load(2).view(I32, 1)[[0] * PANEL]
                total.set(total.get() + early(pair.view(I16, 2 * PANEL).to(I32) * weights))
        for row, total in enumerate(sums):
            scale = (scratch.scales + first + row).load(1)[[0] * PANEL]
            (out[0] + (first + row) * out[1]).store(late(total.get()).to(F32) * scale)


def _multiply(code: Code, scratch: Scratch, count: Value, weights: Weights) -> None:
    """The scratch's sums, from its first `count` rows."""
    inputs, outputs = _widths(weights)
    for channel in code.range(0, outputs, PANEL):
        panel, sums = weights.integers + channel * inputs, scratch.sums + channel
        _multiply_panel(code, scratch, (0, count), inputs, panel, (sums, outputs))


def _widths(weights: Weights) -> tuple[Value, Value]:
    return 2 * weights.integers.shape[2], weights.units.shape[0]


def _affine(total: Value, weights: Weights, channel: Value) -> Value:
    units, bias = ((each + channel).load(len(total)) for each in (weights.units, weights.bias))
    return total * units + bias


def _result(scratch: Scratch, weights: Weights, row: Value, channel: Value, lanes: int) -> Value:
    total = (scratch.sums + row * _widths(weights)[1] + channel).load(lanes)
    return _affine(total, weights, channel)


@vectorised
def _pointwise(
    code: Code,
    x: Pointer,
    sources: Pointer,
    out: Pointer,
    targets: Pointer,
    adds: Value,
    weights: Weights,
    scratch: Scratch,
) -> None:
    (count, taps), pieces = sources.shape, targets.shape[1]
    inputs, outputs = x.shape[1], out.shape[1]
    for first in code.range(0, count, BATCH):
        batch = (count - first).min(BATCH)
        for row in code.range(0, batch, 4):
            rounding = _Rounding(code, scratch, taps * inputs)
            four = [sources + (first + row + i).min(count - 1) * taps for i in range(4)]
            for tap in code.range(0, taps):
                indices = [(each + tap).load() for each in four]
                vectors = [(x + i * inputs).where(i > -1, scratch.zeros) for i in indices]
                for c in code.range(0, inputs, _LANES):
                    rounding.put(tap * inputs + c, [(each + c).load(_LANES) for each in vectors])
            rounding.finish([row + i for i in range(4)])
        _multiply(code, scratch, batch, weights)
        for row in code.range(0, batch):
            for piece in code.range(0, pieces):
                index = (targets + (first + row) * pieces + piece).load()
                with code.when(index > -1):
                    vector = out + index * outputs
                    before = vector.where(adds > 0, scratch.zeros)
                    for c in code.range(0, outputs, PANEL):
                        result = _result(scratch, weights, row, piece * outputs + c, PANEL)
                        (vector + c).store((before + c).load(PANEL) + result)


def _corner(x: Pointer, block: Value) -> tuple[Value, Value]:
    """The row and column at which a 2×2 block begins. Blocks are counted row by row."""
    across = (x.shape[1] + 1) // 2
    return block // across * 2, block % across * 2


def _to_planes(code: Code, scratch: Scratch, x: Pointer, block: Value, slot: Value) -> None:
    """Round Bᵀ·d·B, where d is the 4×4 inputs around a block."""
    (height, width, inputs), (top, left) = x.shape, _corner(x, block)

    def vector(row: Value, column: Value) -> Pointer:
        inside = (row > -1) & (row < height) & (column > -1) & (column < width)
        return (x + (row * width + column) * inputs).where(inside, scratch.zeros)

    d = [[vector(top + (i - 1), left + (j - 1)) for j in range(4)] for i in range(4)]
    steps = [(0, Value.__sub__, 2), (1, Value.__add__, 2), (2, Value.__sub__, 1)]
    steps.append((1, Value.__sub__, 3))
    for i, (upper, combine, lower) in enumerate(steps):
        rounding = _Rounding(code, scratch, inputs)
        for c in code.range(0, inputs, _LANES):
            pairs = zip(d[upper], d[lower], strict=True)
            row = [combine((a + c).load(_LANES), (b + c).load(_LANES)) for a, b in pairs]
            rounding.put(c, [operation(row[a], row[b]) for a, operation, b in steps])
        rounding.finish([slot + (4 * i + j) * BLOCKS for j in range(4)])


def _from_planes(m: Sequence[Value]) -> list[Value]:
    """Aᵀ·m·A, row by row."""

    def halved(a: Value, b: Value, c: Value, d: Value) -> tuple[Value, Value]:
        return a + b + c, b - c - d

    columns = [halved(*m[j::4]) for j in range(4)]
    return [each for row in zip(*columns, strict=True) for each in halved(*row)]


def _winograd(code: Code, scratch: Scratch, count: Value, weights: Weights) -> None:
    """The scratch's sums, four rows for each block, from the planes of `count` blocks."""
    inputs, outputs = _widths(weights)
    for channel in code.range(0, outputs, PANEL):
        for plane in code.range(0, 16):
            panel = weights.integers + (16 * channel + plane * PANEL) * inputs
            rows = plane * BLOCKS, plane * BLOCKS + count
            _multiply_panel(code, scratch, rows, inputs, panel, (scratch.planes, PANEL))
        for slot in code.range(0, count):
            for lane in range(0, PANEL, _LANES):
                planes = scratch.planes + slot * PANEL + lane
                m = [(planes + plane * BLOCKS * PANEL).load(_LANES) for plane in range(16)]
                for cell, total in enumerate(_from_planes(m)):
                    (scratch.sums + (4 * slot + cell) * outputs + channel + lane).store(total)


def _gated(code: Code, scratch: Scratch, count: Value, layers: Sequence[Weights]) -> None:
    """Take `count` rows of the first layer's sums through the other two layers of a block."""
    spatial, value_and_gate, last = layers
    hidden = _widths(spatial)[1]

    def rectified(row: Value, c: Value) -> Value:
        result = _result(scratch, spatial, row, c, _LANES)
        return result.max(result * LEAK)

    def product(row: Value, c: Value) -> Value:
        value, gate = (_result(scratch, value_and_gate, row, at, _LANES) for at in (c, hidden + c))
        return value * gate.max(-GATE_LIMIT).min(GATE_LIMIT)

    for activation, weights in ((rectified, value_and_gate), (product, last)):
        for row in code.range(0, count, 4):
            rounding = _Rounding(code, scratch, hidden)
            for c in code.range(0, hidden, _LANES):
                rounding.put(c, [activation(row + i, c) for i in range(4)])
            rounding.finish([row + i for i in range(4)])
        _multiply(code, scratch, count, weights)


@vectorised
def _spatial(
    code: Code,
    x: Pointer,
    out: Pointer,
    blocks: tuple[Value, Value],
    is_gated: Value,
    layers: Sequence[Weights],
    scratch: Scratch,
) -> None:
    height, width, outputs = out.shape
    for first in code.range(*blocks, BLOCKS):
        count = (blocks[1] - first).min(BLOCKS)
        for slot in code.range(0, count):
            _to_planes(code, scratch, x, first + slot, slot)
        _winograd(code, scratch, count, layers[0])
        with code.when(is_gated > 0):
            _gated(code, scratch, 4 * count, layers)
        for slot in code.range(0, count):
            top, left = _corner(x, first + slot)
            for cell in code.range(0, 4):
                row, column = top + cell // 2, left + cell % 2
                with code.when((row < height) & (column < width)):
                    at = (row * width + column) * outputs
                    skip = (x + at).where(is_gated > 0, scratch.zeros)
                    for c in code.range(0, outputs, PANEL):
                        result = _result(scratch, layers[2], 4 * slot + cell, c, PANEL)
                        (out + at + c).store((skip + c).load(PANEL) + result)


@entry
def pointwise(*arguments: Any) -> None:
    """`x, sources, out, targets, adds, weights, scratch`: a matrix product for each source.

    A row of `sources` lists the rows of `x` that make up one input, and a row of `targets` the rows
    of `out` that take the pieces of its output, or if `adds` have them added. −1 stands for none.
    """
    _pointwise(arguments)


@entry
def spatial(*arguments: Any) -> None:
    """`x, out, blocks, is_gated, layers, scratch`: a 3×3 convolution for a range of 2×2 blocks.

    If `is_gated`, it is the first of the three `layers` of a residual block. Otherwise all three
    are that convolution.
    """
    _spatial(arguments)
