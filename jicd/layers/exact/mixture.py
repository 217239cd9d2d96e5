"""The distribution of a sample: Gaussians of several widths, a uniform part, and the matches.

A symbol is a bin of 2·tolerance + 1 ranks. The first and last bins take all the mass beyond them,
as clipping does. The parts' weights are learnt by online expectation-maximisation.
"""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled, record_type
from jicd.layers.exact import gaussian
from jicd.layers.exact.fixed_point import OCTAVE, ONE, clamp, exp2, log2
from jicd.layers.exact.gaussian import SIGMA, UNITY
from jicd.layers.exact.repeats import CONTEXTS, MATCHES

WIDTHS = np.array([-40, 0, 44, 140])
"""The log of each Gaussian's σ over the predicted scale."""
GAUSSIANS = len(WIDTHS)
SHAPES = 16
"""Sets of weights: one for each half octave of the scale, from a quarter of a bin upwards."""

MIXTURE = record_type(
    # Rows of weights, which end with the number of samples that they have learnt from.
    ("shapes", "i4", (SHAPES, GAUSSIANS + 2)),  # The Gaussians, and the uniform part.
    ("match_weights", "i4", (CONTEXTS, MATCHES + 2)),  # The matches, and all of the above.
    ("shape", "i8"),
    ("context", "i8"),
    # The current sample.
    ("mean", "i8"),
    ("origin", "i8"),  # The first rank of the first bin: 0, or less.
    ("step", "i8"),
    ("bins", "i8"),
    ("uniform", "i8"),  # The uniform part's mass in each bin.
    ("inverse_sigma", "i8", GAUSSIANS),  # 2²⁴·SIGMA / σ.
    ("matches", "i8", MATCHES),
    ("shares", "i8", MATCHES + 1),  # Each part's mass on the coded symbol.
)

FIRST_SHAPE = np.array([16, 200, 32, 7, 1, 0]) * (UNITY // 256)
FIRST_MATCH_WEIGHTS = np.array([2] * MATCHES + [256 - 2 * MATCHES, 0]) * (UNITY // 256)
LEAST_WEIGHT = 64
"""Weights are in parts of `UNITY`, and counts in parts of 64 times that."""
MEMORY = 256
"""The weights follow about this many of their latest samples."""
SHAPE_PRIOR = 32
MATCH_PRIOR = 2
"""The initial weights count as this many samples."""


@compiled
def prepare(
    model: Record, mean: int, log_scale: int, matches: Array, context: int, top: int, tolerance: int
) -> None:
    """Set the distribution up, with a bin centred on the likeliest rank."""
    model.mean, model.context = mean, context
    model.step = 2 * tolerance + 1
    in_bins = log_scale - log2(model.step * ONE)
    model.shape = clamp(in_bins // (OCTAVE // 2) + 4, 0, SHAPES - 1)
    for k in range(GAUSSIANS):
        model.inverse_sigma[k] = exp2(37 * OCTAVE - log_scale - WIDTHS[k])
    centre, best = (mean + ONE // 2) // ONE, model.match_weights[context, MATCHES]
    for i in range(MATCHES):
        model.matches[i] = matches[i] if 0 <= matches[i] <= top else -1
        if model.matches[i] >= 0 and model.match_weights[context, i] > best:
            centre, best = matches[i], model.match_weights[context, i]
    model.origin = -((tolerance - clamp(centre, 0, top)) % model.step)
    model.bins = (top - model.origin) // model.step + 1
    model.uniform = UNITY // model.bins


@compiled
def count_below(model: Record, symbol: int) -> int:
    """The counts of all symbols before this one. Each has at least 1, and they sum to about 2³⁰."""
    if symbol == 0:
        return 0
    shape, weights = model.shapes[model.shape], model.match_weights[model.context]
    smooth = shape[GAUSSIANS] * model.uniform * symbol
    for k in range(GAUSSIANS):
        smooth += shape[k] * gaussian.below(_z(model, symbol, k))
    mass, edge = weights[MATCHES] * (smooth >> 18) >> 24, model.origin + symbol * model.step
    for i in range(MATCHES):
        mass += (weights[i] << 6) * (0 <= model.matches[i] < edge)
    return mass + symbol


@compiled
def total_count(model: Record) -> int:
    """At least `count_below` of the symbol after the last, and quicker to find."""
    shape, weights = model.shapes[model.shape], model.match_weights[model.context]
    smooth = 0
    for k in range(GAUSSIANS + 1):
        smooth += shape[k]
    mass = weights[MATCHES] * (smooth << 6) >> 24
    for i in range(MATCHES):
        mass += (weights[i] << 6) * (model.matches[i] >= 0)
    return mass + model.bins


@compiled
def find_symbol(model: Record, count: int, total: int, scale: int) -> tuple[int, int, int]:
    """The symbol whose interval holds `count`, and that interval, by exponential search."""
    low, high, below, upto = 0, model.bins, 0, total
    probe = (model.mean // ONE - model.origin) // model.step + 1
    stride = scale // (ONE * model.step) + 1
    while high - low > 1:
        if not low < probe < high:
            probe = (low + high) >> 1
        found = count_below(model, probe)
        if found <= count:
            low, below, probe = probe, found, probe + stride
        else:
            high, upto, probe = probe, found, probe - stride
        stride *= 2
    return low, below, upto


@compiled
def learn_match_weights(model: Record, symbol: int, counts: int) -> int:
    """An EM step. Returns the share of `counts`, in 4096ths, that is not from matches."""
    weights, shares = model.match_weights[model.context], model.shares
    first, unmatched = model.origin + symbol * model.step, counts
    for i in range(MATCHES):
        hit = (max(first, 0) <= model.matches[i]) & (model.matches[i] < first + model.step)
        shares[i] = (weights[i] << 6) * hit
        unmatched -= shares[i]
    shares[MATCHES] = unmatched
    _reweigh(weights, shares, counts, 1 << 12, MATCH_PRIOR)
    return (unmatched << 12) // counts


@compiled
def learn_shape(model: Record, symbol: int, part: int) -> int:
    """An EM step for the Gaussians. Returns d ln p(symbol) / d ln(σ), in 64ths."""
    shape, shares = model.shapes[model.shape], model.shares
    total = shares[GAUSSIANS] = shape[GAUSSIANS] * model.uniform
    slope = 0
    for k in range(GAUSSIANS):
        low, high = _z(model, symbol, k), _z(model, symbol + 1, k)
        shares[k] = shape[k] * (gaussian.below(high) - gaussian.below(low))
        total += shares[k]
        slope += shape[k] * (gaussian.slope(low) - gaussian.slope(high))
    _reweigh(shape, shares, total, part, SHAPE_PRIOR)
    return clamp((slope << 6) // total, -512, 512) * part >> 12


@compiled
def _reweigh(row: Array, shares: Array, total: int, part: int, prior: int) -> None:
    """Move each weight towards its share of `total`, for a sample that counts `part` / 4096."""
    last = len(row) - 1
    rate = (part << 12) // (row[last] + prior)
    row[last] = min(row[last] + 1, MEMORY)
    inverse = (1 << 62) // total
    for i in range(last):
        change = ((shares[i] * inverse >> 38) - row[i]) * rate >> 24
        row[i] = max(row[i] + change, LEAST_WEIGHT)


@compiled
def _z(model: Record, symbol: int, k: int) -> int:
    """Where a bin begins, for Gaussian `k`."""
    if symbol == 0:
        return -6 * SIGMA
    if symbol == model.bins:
        return 6 * SIGMA
    edge = (model.origin + symbol * model.step) * ONE - ONE // 2
    return (edge - model.mean) * model.inverse_sigma[k] >> 24
