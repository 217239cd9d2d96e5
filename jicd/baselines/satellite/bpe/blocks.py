"""Pictures to blocks of 64 wavelet coefficients and back, a strip at a time (thesis §3.2.2.1).

Blocks are shaped (C, rows, columns, 64). Entry 0 is the DC coefficient, 1 + i the parent of family
i, 4 + 4i + k its children, and 16 + 16i + 4j + k its grandchildren in group j. The families are HL,
LH and HH, and j and k each run over a 2×2 row by row. An entry outside the picture holds 0.

Each strip is transformed with a margin, so the result is that of the whole picture, bit for bit.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet.arithmetic import compiled
from jicd.baselines.wavelet.planes import to_pixels, to_planes, to_samples
from jicd.baselines.wavelet.transform import Array, Pyramid
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels

LEVELS = 3
SIDE = 1 << LEVELS
MARGIN = 4
"""In blocks. The filters of three levels reach 4 + 8 + 16 samples."""

_FAMILIES = ("HL", "LH", "HH")


def count(samples: int) -> int:
    """The blocks along a side."""
    return -(-samples // SIDE)


def to_blocks(coefficients: Array) -> Array:
    """From the layout of `Pyramid`, which is shaped (C, H, W)."""
    channels, height, width = coefficients.shape
    blocks = np.zeros((channels, count(height), count(width), SIDE * SIDE))
    _move_bands(coefficients, blocks, True)
    return blocks


def from_blocks(blocks: Array, height: int, width: int) -> Array:
    coefficients = np.empty((len(blocks), height, width))
    _move_bands(coefficients, blocks, False)
    return coefficients


def analyse(colour: Pixels, layout: Layout, rows: int) -> Iterator[NDArray[np.int32]]:
    """The rounded coefficients, `rows` rows of blocks at a time."""
    for first in range(0, count(layout.height), rows):
        above = min(first, MARGIN)
        planes = to_planes(colour[SIDE * (first - above) : SIDE * (first + rows + MARGIN)], layout)
        blocks = to_blocks(Pyramid(planes.shape[1], layout.width, LEVELS).forward(planes))
        yield np.rint(blocks, out=blocks)[:, above : above + rows].astype(np.int32)


def synthesise(strips: Iterable[Array], layout: Layout) -> Pixels:
    """The picture. Every strip of blocks but the last must have at least `MARGIN` rows."""
    colour, top = np.empty(layout.shape, layout.dtype), 0
    above: list[Array] = []
    for strip, following in itertools.pairwise(itertools.chain(strips, [None])):
        assert strip is not None
        below = [] if following is None else [following[:, :MARGIN]]
        blocks = np.concatenate([*above, strip, *below], axis=1) if above or below else strip
        skipped = SIDE * MARGIN * len(above)
        height = min(SIDE * blocks.shape[1], layout.height - top + skipped)
        pyramid = Pyramid(height, layout.width, LEVELS)
        planes = pyramid.inverse(from_blocks(blocks, height, layout.width))
        planes = planes[:, skipped : skipped + SIDE * strip.shape[1]]
        colour[top : top + planes.shape[1]] = to_pixels(to_samples(planes, layout), layout)
        top, above = top + planes.shape[1], [strip[:, -MARGIN:]]
    return colour


def _move_bands(coefficients: Array, blocks: Array, gather: bool) -> None:
    for band in Pyramid(coefficients.shape[1], coefficients.shape[2], LEVELS).bands:
        shift = LEVELS - band.level
        first = 0 if band.orientation == "LL" else 1 + _FAMILIES.index(band.orientation)
        box = band.rows.start, band.columns.start, *band.shape
        _move(coefficients, box, blocks, first << 2 * shift, shift, gather)


@compiled
def _move(
    coefficients: Array, box: tuple[int, ...], blocks: Array, first: int, shift: int, gather: bool
) -> None:
    """Copy a band, of which each block has a square with a side of 2^`shift`, in or out."""
    (top, left, height, width), inside = box, (1 << shift) - 1
    for plane in range(len(blocks)):
        for y in range(height):
            row, strip = coefficients[plane, top + y, left:], blocks[plane, y >> shift]
            start = first + 2 * (y & inside & 1) + 4 * (y & inside & 2)
            for x in range(width):
                position = start + (x & inside & 1) + 2 * (x & inside & 2)
                if gather:
                    strip[x >> shift, position] = row[x]
                else:
                    row[x] = strip[x >> shift, position]
