"""Sharing bits among subbands, so that the sum of their costs is least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from jicd.baselines.wavelet.transform import Array

_WORTHWHILE = 1e-4
"""The share of the cost that a repair must save."""


@dataclass(frozen=True)
class Allocation:
    """Moves, each of one subband to its next finer step, in the order in which to make them.

    >>> bits = [np.array([0.0, 1, 2]), np.array([0.0, 1, 2])]
    >>> allocation = Allocation.of(bits, costs=[np.array([16.0, 4, 1]), np.array([8.0, 2, 0.5])])
    >>> [allocation.choices(budget).tolist() for budget in range(5)]
    [[0, 0], [1, 0], [1, 1], [2, 1], [2, 2]]
    """

    subbands: int
    first_cost: float
    """Before any move."""
    movers: NDArray[np.intp]
    bits: Array
    savings: Array

    @classmethod
    def of(cls, bits: Sequence[Array], costs: Sequence[Array]) -> "Allocation":
        """Through every solution of min Σ cost + τ·Σ bits (Everett 1963), as τ falls.

        Each subband gives the bits and the cost of its options, from the coarsest step. The thesis
        (Carlavan 2013, Algorithms 1 to 3) searches for τ, and for the step at which each slope is
        −τ. Here the slopes of each curve's convex hull are sorted once, which needs no precision.
        """
        extras = [np.maximum(np.diff(curve), 1e-9) for curve in bits]
        savings = [-np.diff(curve) for curve in costs]
        slopes = [
            optimize.isotonic_regression(-saving / extra, weights=extra).x
            for saving, extra in zip(savings, extras, strict=True)
        ]
        movers = np.repeat(np.arange(len(bits)), [len(extra) for extra in extras])
        first_cost = sum(curve[0] for curve in costs)
        unsorted = cls(len(bits), first_cost, movers, np.hstack(extras), np.hstack(savings))
        return unsorted._in_order(np.argsort(np.hstack(slopes), kind="stable"))

    def choices(self, budget: float) -> NDArray[np.intp]:
        """Each subband's option, with at most `budget` bits more than the first options take."""
        return np.bincount(self.movers[: self._affordable(budget)], minlength=self.subbands)

    def repaired(self, budget: float) -> "Allocation | None":
        """A better order for this budget, if it leaves a subband where its curve is over its hull.

        Each option of that subband is tried, with the others taking whatever bits it leaves.
        """
        if (made := self._affordable(budget)) == len(self.movers):
            return None
        moving = self.movers == self.movers[made]
        own, others = np.flatnonzero(moving), np.flatnonzero(~moving)
        left = budget - _totals(self.bits[own])
        spent, saved = _totals(self.bits[others]), _totals(self.savings[others])
        savings = _totals(self.savings[own]) + np.interp(left, spent, saved, -np.inf, -np.inf)
        best, current = savings.argmax(), self.savings[: made + 1].sum()
        if savings[best] - current <= _WORTHWHILE * abs(self.first_cost - current):
            return None
        return self._in_order(np.concatenate([own[:best], others, own[best:]]))

    def _affordable(self, budget: float) -> int:
        return int(np.searchsorted(np.cumsum(self.bits), budget, "right"))

    def _in_order(self, order: NDArray[np.intp]) -> "Allocation":
        moves = self.movers[order], self.bits[order], self.savings[order]
        return Allocation(self.subbands, self.first_cost, *moves)


def _totals(changes: Array) -> Array:
    return np.append(0, np.cumsum(changes))
