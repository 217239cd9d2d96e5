"""Sharing bits among subbands, so that the sum of their costs is least."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from jicd.baselines.wavelet.transform import Array


class Allocation:
    """Every solution of min Σ cost + τ·Σ bits (Everett 1963), in order of falling τ.

    The thesis (Carlavan 2013, Algorithms 1 to 3) searches for τ, and for the step at which each
    band's slope is −τ. Here all slopes are sorted once, which needs no search precision. They are
    those of each curve's convex hull, so a curve that bends the wrong way cannot trap the search.

    >>> bits = [np.array([0.0, 1, 2]), np.array([0.0, 1, 2])]
    >>> allocation = Allocation(bits, costs=[np.array([16.0, 4, 1]), np.array([8.0, 2, 0.5])])
    >>> [allocation.choices(budget).tolist() for budget in range(5)]
    [[0, 0], [1, 0], [1, 1], [2, 1], [2, 2]]
    """

    def __init__(self, bits: Sequence[Array], costs: Sequence[Array]):
        """For each subband, the bits and the cost of its options, from the coarsest step."""
        extras = [np.maximum(np.diff(curve), 1e-9) for curve in bits]
        slopes = [
            optimize.isotonic_regression(np.diff(cost) / extra, weights=extra).x
            for cost, extra in zip(costs, extras, strict=True)
        ]
        order = np.argsort(np.concatenate([[], *slopes]), kind="stable")
        self._count = len(bits)
        self._moves = np.repeat(np.arange(self._count), np.array(list(map(len, extras)), int))[
            order
        ]
        self._spent = np.cumsum(np.concatenate([[], *extras])[order])
        self.most_bits = float(self._spent.max(initial=0))

    def choices(self, budget: float) -> NDArray[np.intp]:
        """Each subband's option, with at most `budget` bits more than the first options take."""
        made = np.searchsorted(self._spent, budget, "right")
        return np.bincount(self._moves[:made], minlength=self._count)
