"""How many low bits of each pixel are stored. The encoder and the decoder both derive it.

Each pixel has a class, and the rows of a table give each class more and more bits. The allocation
is the last row within the budget, and the first pixels move to the next row until it is used up.
So a larger budget never takes a bit away. It is all sums of integers and tables, which suits a
camera and gives the same answer on every machine.
"""

import numpy as np
from numpy.typing import NDArray

from jicd.core.pixels import Pixels

ALLOCATIONS = ("gradient", "even")
"""A file holds the position of its allocation here."""

_DITHER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]], np.uint8)
_QUARTER_OCTAVES = np.array([((n + 4) ** 4).bit_length() for n in range(18 * 255 + 1)], np.uint8)


def allocate(first: Pixels, budget: int, allocation: str) -> Pixels:
    """Bits for each pixel of the decoded first frame, short of `budget` in all by less than 8."""
    classes, table = _by_gradient(first) if allocation == "gradient" else _evenly(first)
    costs = table @ np.bincount(classes.ravel(), minlength=table.shape[1])
    row = min(int(np.searchsorted(costs, budget, side="right")), len(table) - 1) - 1
    lower, upper = table[row : row + 2].astype(np.uint8)[:, classes]
    spent = np.cumsum(upper - lower, dtype=np.int64).reshape(first.shape)
    return np.where(spent <= budget - costs[row], upper, lower)


def _evenly(first: Pixels) -> tuple[Pixels, NDArray[np.int64]]:
    """The same bits everywhere, and the fraction in an ordered dither."""
    rows, columns = np.ogrid[: first.shape[0], : first.shape[1]]
    return _DITHER[rows % 4, columns % 4], (np.arange(8 * 16 + 1)[:, None] + np.arange(16)) // 16


def _by_gradient(first: Pixels) -> tuple[Pixels, NDArray[np.int64]]:
    """The steepest pixels first, and each with enough bits to be worth having.

    A coset is no help until its spacing is a few times the estimate's error. So a class gets no
    bits until the threshold falls to it, and then at once about as many as its error calls for.
    """
    level, threshold = np.arange(50), np.arange(50, -148, -1)[:, None]
    bits = ((5 * level - threshold - 64) // 16).clip(1, 8)
    return _QUARTER_OCTAVES[gradient(first)], np.where(level >= threshold, bits, 0)


def gradient(frame: Pixels) -> NDArray[np.int16]:
    """Each pixel's distance from the one above plus that from the one to its left, over 3×3."""
    wide = np.pad(frame.astype(np.int16), (2, 1), "reflect")
    steps = np.abs(wide[1:, 1:] - wide[:-1, 1:]) + np.abs(wide[1:, 1:] - wide[1:, :-1])
    rows = steps[:-2] + steps[1:-1] + steps[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
