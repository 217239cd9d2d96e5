"""The Viterbi search for the quantisation indices with the least distortion plus λ times rate.

This is trellis-coded quantisation (Marcellin and Fischer 1990). A value is quantised to an index, a
whole number of spacings. A state machine runs along the values and allows only even indices in an
even state, and only odd ones and zero in an odd state. So an index costs the rate of a quantiser
twice as coarse, while a search over the paths still finds one near the value. On Gaussian noise,
that needs about an eighth fewer bits than rounding.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.entropy.codebooks import Codebook
from jicd.entropy.compiled import Array, compiled, entry
from jicd.entropy.vectors import I32, Code, Pointer, Value, Variable, vectorised

STATES = 32
NEXT_STATE = np.array(
    [[(s >> 1) ^ (s & 1) * 0b10010 ^ parity * 0b100 for parity in (0, 1)] for s in range(STATES)]
)
"""For each state, and each parity of an index's rank: Ungerboeck's code 45, 10."""
_INCOMING = np.argsort(NEXT_STATE.ravel(), kind="stable").reshape(STATES, 2)
"""The two edges into each state, as 2·state + parity. An edge's low two bits are its *branch*."""
_RUN = 256
"""The values whose costs are worked out before the search passes over them."""


def quantise(
    offsets: NDArray[Any],
    tables: NDArray[np.uint8],
    codebook: Codebook,
    discounted: int | NDArray[np.bool_] = 0,
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """The index of each offset, which is in steps, and its bits, on a path from state 0.

    The last `discounted` of them, or those that it marks, get a much smaller Lagrange multiplier,
    and so take more bits.
    """
    values = offsets.ravel().astype(np.float32, copy=False) / np.float32(codebook.spacing)
    values[np.isnan(values)] = 0
    values.clip(-(2**30), 2**30, out=values)
    lambdas = np.full(len(values), codebook.error_per_bit)
    if not isinstance(discounted, np.ndarray):
        discounted = np.arange(len(values)) >= len(values) - discounted
    lambdas[discounted] /= 16
    totals = np.append(0, np.full(STATES - 1, np.inf))
    indices, bits = np.empty(len(values), np.int32), np.empty(len(values), np.float32)
    _search(values, tables, codebook.bits, lambdas, totals, np.empty((_RUN, 4)), indices)
    _trace_back(values, tables, codebook.bits, lambdas, int(totals.argmin()), indices, bits)
    return indices, bits


@compiled
def _best_rank(size: float, branch: int, bits: Array, table: int, lam: float) -> tuple[int, float]:
    """Of the ranks of one branch, the cheapest for a value of this size, and its cost."""
    odd, parity = branch >> 1, branch & 1
    rank = int((size + odd) / 2)
    rank += (rank ^ parity) & 1
    error = size - max(2 * rank - odd, 0)
    cost = error * error + lam * bits[table, odd, min(rank, bits.shape[2] - 1)]
    zero = size * size + lam * bits[table, odd, 0]
    return (0, zero) if parity == 0 and zero < cost else (rank, cost)


@vectorised
def _advance(
    code: Code, totals: Pointer, costs: Pointer, choices: Pointer, first: Value, count: Value
) -> None:
    """Extend the cheapest path into each state. A choice has a bit for each state's edge."""
    cheapest = Variable(totals.load(STATES))
    for i in code.range(0, count):
        before, branches = cheapest.get(), (costs + 4 * i).load(4)
        by_first, by_second = (before[edges >> 1] + branches[edges & 3] for edges in _INCOMING.T)
        cheapest.set(by_second.min(by_first))
        (choices + first + i).store((by_second < by_first).view(I32, 0))
    totals.store(cheapest.get())


@entry
def _search(
    values: Array,
    tables: Array,
    bits: Array,
    lambdas: Array,
    totals: Array,
    costs: Array,
    choices: Array,
) -> None:
    for first in range(0, len(values), _RUN):
        count = min(_RUN, len(values) - first)
        for i in range(first, first + count):
            for branch in range(4):
                best = _best_rank(abs(values[i]), branch, bits, tables[i], lambdas[i])
                costs[i - first, branch] = best[1]
        _advance((totals, costs, choices, first, count))


@entry
def _trace_back(
    values: Array, tables: Array, bits: Array, lambdas: Array, end: int, path: Array, spent: Array
) -> None:
    """Replace the choices in `path` by the indices that lead to the state `end`."""
    for i in range(len(values) - 1, -1, -1):
        edge = _INCOMING[end, path[i] >> end & 1]
        end, odd = edge >> 1, edge >> 1 & 1
        rank = _best_rank(abs(values[i]), edge & 3, bits, tables[i], lambdas[i])[0]
        path[i] = max(2 * rank - odd, 0) * (-1 if values[i] < 0 else 1)
        spent[i] = bits[tables[i], odd, min(rank, bits.shape[2] - 1)]
