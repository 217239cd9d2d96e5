"""Set partitioning in hierarchical trees (Said and Pearlman 1996, Algorithm II), on integers.

The same passes write and read. The order of decisions is the paper's; their contexts are ours.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet.arithmetic import END, Coder, code, compiled
from jicd.baselines.wavelet.trees import FINER, HEIGHT, NONE, ORIENTATION, START, WIDTH, Forest

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int32]
Longs = NDArray[np.int64]

D, L = 0, 1
"""The paper's sets of type A and B: a node's descendants, and those without its children."""

_CLASS_OF = np.searchsorted([1, 2, 3, 5, 7, 10, 15, 24], range(25), "right")
"""By a sum of magnitudes, in thresholds."""
_CLASSES = 9
_RETEST, _AFTER_SIBLING, _LAST_CHILD, _FIRST_CHILD = np.arange(4)
"""Why a coefficient is tested. Later children follow `_FIRST_CHILD`, up to the fourth."""
_SIGNS = 2 * 7 * _CLASSES
_REFINEMENTS = _SIGNS + 4 * 9
_D_SETS = _REFINEMENTS + 2
_L_SETS = _D_SETS + 2 * 4 * 3 * 5
CONTEXTS = _L_SETS + _CLASSES * 5


class NodeState(NamedTuple):
    """What the decisions so far determine of each node."""

    known: Integers
    """The sign, and the leading bits of the magnitude."""
    unknown_bits: Bytes
    """How many bits of the magnitude follow those."""
    set_bits: Bytes
    """Shaped (2, nodes): no magnitude in D, or in L, has more bits than this."""
    split: Bytes
    """Shaped (2, nodes): whether D, or L, has been found significant."""


def code_planes(
    coder: Coder, forest: Forest, planes: int, values: Integers | None = None
) -> NodeState:
    """Write the lowest `planes` bit planes of `values`, or read them, until the coder ends."""
    if values is None:
        values, maxima = np.zeros(forest.size, np.int32), np.zeros((2, forest.size), np.int32)
    else:
        maxima = forest.set_maxima(values)
    state = NodeState(
        np.zeros(forest.size, np.int32),
        np.full(forest.size, planes, np.uint8),
        np.full((2, forest.size), planes, np.uint8),
        np.zeros((2, forest.size), np.uint8),
    )
    rows, roots = forest.rows(), forest.roots()
    parents = roots[forest.table[rows[roots], FINER] != NONE]
    # A node enters each list of coefficients once at most, and the list of sets once for each set.
    lip, lsp = np.empty(forest.size, np.int64), np.empty(forest.size, np.int64)
    lis = np.empty(2 * sum(forest.view(rows, row).size for row, _ in forest.families()), np.int64)
    lip[: len(roots)], lis[: len(parents)] = roots, 2 * parents + D
    lists = lip, len(roots), lis, len(parents), lsp
    _passes(coder, forest.table, rows, values, maxima, state, planes, *lists)
    return state


@compiled
def _passes(
    coder: Coder,
    table: Longs,
    rows: Bytes,
    values: Integers,
    maxima: Integers,
    state: NodeState,
    planes: int,
    lip: Longs,
    lip_length: int,
    lis: Longs,
    lis_length: int,
    lsp: Longs,
) -> None:
    """The lists hold insignificant pixels, insignificant sets and significant pixels."""
    known, unknown_bits, set_bits, split = state
    lsp_length = 0
    for plane in range(planes - 1, -1, -1):
        older, tested, lip_length = lsp_length, lip_length, 0
        for index in range(tested):
            node = lip[index]
            bit = _test(coder, table, rows[node], known, node, values[node], plane, _RETEST)
            if bit == END:
                return
            unknown_bits[node] = plane
            if bit:
                lsp[lsp_length], lsp_length = node, lsp_length + 1
            else:
                lip[lip_length], lip_length = node, lip_length + 1

        index = kept = 0
        while index < lis_length:
            node, kind, index = lis[index] >> 1, lis[index] & 1, index + 1
            row, finer = rows[node], table[rows[node], FINER]
            context = _set_context(table, row, known, split, node, kind, plane)
            bit = code(coder, context, int(maxima[kind, node] >> plane > 0))
            if bit == END:
                return
            if not bit:
                set_bits[kind, node] = plane
                lis[kept], kept = 2 * node + kind, kept + 1
                continue

            split[kind, node] = 1
            first, height, width, stride = _children(table, row, node)
            has_l, found = table[finer, FINER] != NONE, False
            for position in range(height * width):
                child = first + position // width * stride + position % width
                if kind == L:
                    lis[lis_length], lis_length = 2 * child + D, lis_length + 1
                    continue
                case = _FIRST_CHILD + min(position, 3)
                if found or (position == height * width - 1 and not has_l):
                    case = _AFTER_SIBLING if found else _LAST_CHILD
                bit = _test(coder, table, finer, known, child, values[child], plane, case)
                if bit == END:
                    return
                unknown_bits[child] = plane
                if bit:
                    lsp[lsp_length], lsp_length, found = child, lsp_length + 1, True
                else:
                    lip[lip_length], lip_length = child, lip_length + 1
            if kind == D and has_l:
                lis[lis_length], lis_length = 2 * node + L, lis_length + 1
        lis_length = kept

        for index in range(older):
            node = lsp[index]
            context = _REFINEMENTS + (abs(known[node]) >> plane > 2)
            bit = code(coder, context, abs(values[node]) >> plane & 1)
            if bit == END:
                return
            known[node] += np.sign(known[node]) * (bit << plane)
            unknown_bits[node] = plane


@compiled
def _children(table: Longs, row: int, node: int) -> tuple[int, int, int, int]:
    """The first child, how many there are down and across, and the distance between their rows."""
    y, x = divmod(node - table[row, START], table[row, WIDTH] + 1)
    finer = table[row, FINER]
    height = table[finer, HEIGHT] - 2 * y if y == table[row, HEIGHT] - 1 else 2
    width = table[finer, WIDTH] - 2 * x if x == table[row, WIDTH] - 1 else 2
    stride = table[finer, WIDTH] + 1
    return table[finer, START] + 2 * y * stride + 2 * x, height, width, stride


@compiled
def _around(nodes: NDArray, node: int, stride: int) -> tuple[int, int, int]:
    """The sums of magnitudes beside a node, above and below it, and at its corners."""
    above, below = node - stride, node + stride
    corners = abs(nodes[above - 1]) + abs(nodes[above + 1])
    corners += abs(nodes[below - 1]) + abs(nodes[below + 1])
    beside = abs(nodes[node - 1]) + abs(nodes[node + 1])
    return beside, abs(nodes[above]) + abs(nodes[below]), corners


@compiled
def _test(
    coder: Coder,
    table: Longs,
    row: int,
    known: Integers,
    node: int,
    value: int,
    plane: int,
    case: int,
) -> int:
    """Code whether a coefficient is significant, and if it is, its sign."""
    stride, orientation = table[row, WIDTH] + 1, table[row, ORIENTATION]
    beside, upright, corners = _around(known, node, stride)
    along_edges = upright if orientation == 1 else beside if orientation == 2 else 0
    activity = 2 * (beside + upright + along_edges) + corners >> plane
    context = (2 * case + (table[row, FINER] == NONE)) * _CLASSES + _CLASS_OF[min(activity, 24)]
    bit = code(coder, context, int(abs(value) >> plane > 0))
    if bit != 1:
        return bit
    signs = 3 * np.sign(known[node - 1] + known[node + 1])
    signs += np.sign(known[node - stride] + known[node + stride])
    negative = code(coder, _SIGNS + 9 * orientation + signs + 4, int(value < 0))
    if negative == END:
        return END
    known[node] = (1 - 2 * negative) << plane
    return 1


@compiled
def _set_context(
    table: Longs, row: int, known: Integers, split: Bytes, node: int, kind: int, plane: int
) -> int:
    """From how many such sets around are significant, and the magnitudes just above the set."""
    beside, upright, corners = _around(split[kind], node, table[row, WIDTH] + 1)
    neighbours = min((2 * (beside + upright) + corners + 1) // 2, 4)
    if kind == L:
        first, height, width, stride = _children(table, row, node)
        total = 0
        for y in range(height):
            for x in range(width):
                total += abs(known[first + y * stride + x])
        return _L_SETS + 5 * _CLASS_OF[min(total >> plane, 24)] + neighbours
    beside, upright, corners = _around(known, node, table[row, WIDTH] + 1)
    activity = _CLASS_OF[min(beside + upright + corners >> plane, 24)] // 3
    own = _CLASS_OF[min(abs(known[node]) >> plane, 3)]
    last = table[table[row, FINER], FINER] == NONE
    return _D_SETS + 5 * (3 * (4 * last + own) + activity) + neighbours
