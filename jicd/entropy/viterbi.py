"""The search along a trellis for the points with the least error plus bits."""

from typing import Any

import numba
import numpy as np

Array = Any


@numba.njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _best_rank(size: float, odd: int, parity: int, bits: Array, price: float) -> tuple[int, float]:
    """Of the ranks of one parity, the cheapest for a value of this size, and its cost."""
    rank = int((size + odd) / 2)
    rank += (rank ^ parity) & 1
    cost = (size - max(2 * rank - odd, 0)) ** 2 + price * bits[odd, min(rank, bits.shape[1] - 1)]
    zero = size**2 + price * bits[odd, 0]
    return (0, zero) if parity == 0 and zero < cost else (rank, cost)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def cheapest_path(
    values: Array, tables: Array, bits: Array, next_state: Array, prices: Array
) -> tuple[Array, Array]:
    """The point of each value and its bits, on a path from state 0. `prices` are those of a bit."""
    states = len(next_state)
    ways_in = np.argsort(next_state.ravel()).reshape(states, 2)  # Each is 2·state + parity.
    totals, before = np.full(states, np.inf), np.empty(states)
    totals[0] = 0
    costs, choices = np.empty(4), np.empty(len(values), np.int64)
    for i, value in enumerate(values):
        price = prices[i]
        for branch in range(4):
            costs[branch] = _best_rank(abs(value), branch >> 1, branch & 1, bits[tables[i]], price)[
                1
            ]
        before, totals, chosen = totals, before, 0
        for state in range(states):
            first, second = ways_in[state, 0], ways_in[state, 1]
            by_first = before[first >> 1] + costs[first & 3]
            by_second = before[second >> 1] + costs[second & 3]
            totals[state] = min(by_first, by_second)
            chosen |= (by_second < by_first) << state
        choices[i] = chosen

    points, spent = np.empty(len(values), np.int32), np.empty(len(values), np.float32)
    end = np.argmin(totals)
    for i in range(len(values) - 1, -1, -1):
        way = ways_in[end, choices[i] >> end & 1]
        end, odd = way >> 1, way >> 1 & 1
        rank = _best_rank(abs(values[i]), odd, way & 1, bits[tables[i]], prices[i])[0]
        points[i] = max(2 * rank - odd, 0) * (-1 if values[i] < 0 else 1)
        spent[i] = bits[tables[i], odd, min(rank, bits.shape[2] - 1)]
    return points, spent
