"""The Viterbi search for the quantisation indices with the least distortion plus λ times rate."""

import numba
import numpy as np

from jicd.entropy.compiled import Array


@numba.njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _best_rank(size: float, odd: int, parity: int, bits: Array, lam: float) -> tuple[int, float]:
    """Of the ranks of one parity, the cheapest for a value of this size, and its cost."""
    rank = int((size + odd) / 2)
    rank += (rank ^ parity) & 1
    cost = (size - max(2 * rank - odd, 0)) ** 2 + lam * bits[odd, min(rank, bits.shape[1] - 1)]
    zero = size**2 + lam * bits[odd, 0]
    return (0, zero) if parity == 0 and zero < cost else (rank, cost)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def cheapest_path(
    values: Array, tables: Array, bits: Array, next_state: Array, lambdas: Array
) -> tuple[Array, Array]:
    """The index of each value and its bits, on a path from state 0. Each value has its own λ."""
    states = len(next_state)
    incoming = np.argsort(next_state.ravel()).reshape(states, 2)  # Each is 2·state + parity.
    totals, before = np.full(states, np.inf), np.empty(states)
    totals[0] = 0
    costs, choices = np.empty(4), np.empty(len(values), np.int64)
    for i, value in enumerate(values):
        rates, lam = bits[tables[i]], lambdas[i]
        for branch in range(4):
            costs[branch] = _best_rank(abs(value), branch >> 1, branch & 1, rates, lam)[1]
        before, totals, chosen = totals, before, 0
        for state in range(states):
            first, second = incoming[state, 0], incoming[state, 1]
            by_first = before[first >> 1] + costs[first & 3]
            by_second = before[second >> 1] + costs[second & 3]
            totals[state] = min(by_first, by_second)
            chosen |= (by_second < by_first) << state
        choices[i] = chosen

    indices, spent = np.empty(len(values), np.int32), np.empty(len(values), np.float32)
    end = np.argmin(totals)
    for i in range(len(values) - 1, -1, -1):
        edge = incoming[end, choices[i] >> end & 1]
        end, odd = edge >> 1, edge >> 1 & 1
        rank = _best_rank(abs(values[i]), odd, edge & 1, bits[tables[i]], lambdas[i])[0]
        indices[i] = max(2 * rank - odd, 0) * (-1 if values[i] < 0 else 1)
        spent[i] = bits[tables[i], odd, min(rank, bits.shape[2] - 1)]
    return indices, spent
