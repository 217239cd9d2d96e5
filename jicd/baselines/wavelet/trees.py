"""SPIHT's spatial orientation trees, for a picture of any size.

A coefficient's children are the 2×2 at its position in the next finer band of its orientation.
Those of a band's last row and column take whatever is left there: from 1 to 3 each way. A band with
no coarser one is a band of roots.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet.transform import Band, Pyramid

ORIENTATIONS = ("LL", "HL", "LH", "HH")
NONE = -1

START, HEIGHT, WIDTH, ORIENTATION, FINER = range(5)
"""The columns of `Forest.table`. `FINER` is the row of the children's band, or `NONE`."""


class Forest:
    """Numbers the coefficients as nodes of one flat array, band after band and plane after plane.

    Unused nodes surround each band, so that every coefficient has eight neighbours.
    """

    def __init__(self, pyramid: Pyramid, channels: int):
        self.shape = channels, pyramid.height, pyramid.width
        self.bands = [(band, plane) for band in pyramid.bands for plane in range(channels)]
        rows = {(b.orientation, b.level, plane): row for row, (b, plane) in enumerate(self.bands)}
        table, self.size = [], 0
        for band, plane in self.bands:
            height, width = band.shape
            finer = rows.get((band.orientation, band.level - 1, plane), NONE)
            start = self.size + width + 2
            table.append((start, height, width, ORIENTATIONS.index(band.orientation), finer))
            self.size = start + (height + 1) * (width + 1)
        self.table = np.array(table, np.int64)

    def view(self, nodes: NDArray, row: int) -> NDArray:
        """One band of a flat array."""
        start, height, width = self.table[row, :3]
        return nodes[start : start + height * (width + 1)].reshape(height, width + 1)[:, :width]

    def pairs(self, nodes: NDArray, array: NDArray) -> Iterator[tuple[Band, NDArray, NDArray]]:
        """Each band, with its views in a flat array and in one that is shaped (C, H, W)."""
        for row, (band, plane) in enumerate(self.bands):
            yield band, self.view(nodes, row), band.of(array[plane])

    def families(self) -> list[tuple[int, int]]:
        """The row of each band that has children, with theirs, from coarse to fine."""
        return [(row, finer) for row, finer in enumerate(self.table[:, FINER]) if finer != NONE]

    def rows(self) -> NDArray[np.uint8]:
        """Each node's row in the table."""
        lengths = np.diff(self.table[1:, START], prepend=0, append=self.size).astype(np.intp)
        return np.repeat(np.arange(len(self.table), dtype=np.uint8), lengths)

    def roots(self) -> NDArray[np.int64]:
        nodes = [
            (start + (width + 1) * np.arange(height)[:, None] + np.arange(width)).ravel()
            for row, (start, height, width) in enumerate(self.table[:, :3])
            if row not in self.table[:, FINER]
        ]
        return np.concatenate(nodes)

    def set_maxima(self, values: NDArray[np.int32]) -> NDArray[np.int32]:
        """Shaped (2, nodes): the largest magnitude in D, a node's descendants, and in L, which is D
        without the children."""
        maxima = np.zeros((2, self.size), np.int32)
        for row, finer in reversed(self.families()):
            shape, deeper = self.table[row, HEIGHT : WIDTH + 1], self.view(maxima[0], finer)
            subtrees = np.maximum(np.abs(self.view(values, finer)), deeper)
            self.view(maxima[0], row)[:] = _largest_child(subtrees, *shape)
            if self.table[finer, FINER] != NONE:
                self.view(maxima[1], row)[:] = _largest_child(deeper, *shape)
        return maxima

    def inherit(self, nodes: NDArray, row: int) -> NDArray:
        """For each child of the band at `row`, its parent's value."""
        _, height, width, _, finer = self.table[row]
        ys = np.minimum(np.arange(self.table[finer, HEIGHT]) // 2, height - 1)
        xs = np.minimum(np.arange(self.table[finer, WIDTH]) // 2, width - 1)
        return self.view(nodes, row)[np.ix_(ys, xs)]


def _largest_child(children: NDArray[np.int32], height: int, width: int) -> NDArray[np.int32]:
    for parents in (height, width):
        largest = children[: 2 * parents : 2].copy("K")
        seconds = children[1::2]
        np.maximum(largest[: len(seconds)], seconds, out=largest[: len(seconds)])
        np.maximum(largest[-1], children[-1], out=largest[-1])
        children = largest.T
    return children
