"""SPIHT (Said and Pearlman 1996): an embedded stream, of which every prefix decodes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet import arithmetic
from jicd.baselines.wavelet.base import Intervals, WaveletCodec
from jicd.baselines.wavelet.partitioning import CONTEXTS, D, L, NodeState, code_planes
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.transform import Array, Band, Pyramid
from jicd.baselines.wavelet.trees import Forest
from jicd.core.codec import Coded, Layout, Target
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

_UNITS_PER_SAMPLE = 8
"""The last bit plane is this much finer than a sample value, so the whole stream loses nothing."""
_MAX_PLANES = 30
_PLAIN = 0x80
"""Set in the first byte, beside the count of bit planes, if there is no arithmetic coding."""
_FIRST_OFFSET, _LATER_OFFSET = 0.40, 0.46
"""Where in its interval a magnitude is put, before and after its first refinement."""


@dataclass(frozen=True)
class SpihtSettings:
    arithmetic: bool = True
    """Without it, each decision takes one bit."""


class Spiht(WaveletCodec):
    Settings = SpihtSettings

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        coefficients = pyramid_of(layout).forward(to_planes(colour, layout))
        return Coded(self.stream(coefficients, layout, target.budget(layout)))

    def stream(self, coefficients: Array, layout: Layout, size: int) -> bytes:
        """The first `size` bytes of the stream of `coefficients`, or all of a shorter one."""
        if size < 1:
            return b""
        forest = Forest(pyramid_of(layout), layout.channels)
        values = np.zeros(forest.size, np.int32)
        for band, nodes, part in forest.pairs(values, coefficients):
            nodes[:] = part / _unit(band)  # Towards zero.
        planes = int(max(values.max(), -values.min())).bit_length()
        plain = not self.settings.arithmetic
        coder = arithmetic.writer(size - 1, CONTEXTS, plain)
        code_planes(coder, forest, planes, values)
        return bytes([planes | _PLAIN * plain]) + arithmetic.finish(coder)

    def coefficients(self, coded: Coded, layout: Layout) -> tuple[Pyramid, Array]:
        forest, state = _read(coded.payload, layout)
        nodes = np.flatnonzero(state.known)
        known, width = state.known[nodes], _widths(state.unknown_bits[nodes])
        offset = np.where(np.abs(known) == width, _FIRST_OFFSET, _LATER_OFFSET)
        values = np.zeros(forest.size)
        values[nodes] = known + np.sign(known) * offset * width
        return pyramid_of(layout), _as_coefficients(forest, values)

    def intervals(self, coded: Coded, layout: Layout) -> Intervals:
        forest, (known, unknown_bits, set_bits, _) = _read(coded.payload, layout)
        for row, finer in forest.families():  # What bounds a set bounds each of its members.
            in_d, in_l = forest.inherit(set_bits[D], row), forest.inherit(set_bits[L], row)
            own, below = forest.view(unknown_bits, finer), forest.view(set_bits[D], finer)
            np.minimum(own, in_d, out=own)
            np.minimum(below, np.minimum(in_d, in_l), out=below)
        width = _widths(unknown_bits)
        lower = _as_coefficients(forest, known - width * (known <= 0))
        upper = _as_coefficients(forest, known + width * (known >= 0))
        return Intervals(pyramid_of(layout), lower, upper)


def pyramid_of(layout: Layout) -> Pyramid:
    return Pyramid.down_to(4, layout.height, layout.width)


def _unit(band: Band) -> float:
    """The lowest bit of a coefficient, which is worth the same squared error in every band."""
    return 1 / (_UNITS_PER_SAMPLE * math.sqrt(band.weight))


def _widths(bits: NDArray[np.uint8]) -> NDArray[np.int64]:
    return 1 << bits.astype(np.int64)


def _read(stream: bytes, layout: Layout) -> tuple[Forest, NodeState]:
    first = stream[0] if stream else _MAX_PLANES
    if (planes := first & ~_PLAIN) > _MAX_PLANES:
        raise JicdError(f"its SPIHT stream is damaged: it claims {planes} bit planes.")
    forest = Forest(pyramid_of(layout), layout.channels)
    coder = arithmetic.reader(stream[1:], CONTEXTS, plain=first >= _PLAIN)
    return forest, code_planes(coder, forest, planes)


def _as_coefficients(forest: Forest, values: NDArray) -> Array:
    coefficients = np.empty(forest.shape)
    for band, nodes, part in forest.pairs(values, coefficients):
        part[:] = nodes * _unit(band)
    return coefficients
