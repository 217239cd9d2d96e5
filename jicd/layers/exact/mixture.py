"""The distribution of a sample: Gaussians of several widths, a uniform part, and the guesses.

A symbol is a bin of 2·tolerance + 1 ranks. The first and last bins take all the mass beyond them,
as clipping does. The parts' weights are learnt by online expectation-maximisation.
"""

import numpy as np

from jicd.entropy.compiled import Array, Record, compiled
from jicd.layers.exact import gaussian
from jicd.layers.exact.fixed_point import OCTAVE, ONE, clamp, exp2, log2
from jicd.layers.exact.gaussian import CERTAIN, SIGMA
from jicd.layers.exact.repeats import GUESSES, SITUATIONS

WIDTHS = np.array([-40, 0, 44, 140])
"""The log of each Gaussian's σ over the predicted scale."""
GAUSSIANS = len(WIDTHS)
SHAPES = 16
"""Sets of weights: one for each half octave of the scale, from a quarter of a bin upwards."""

MIXTURE = np.dtype(
    [
        # Rows of weights, which end with the number of samples that they have learnt from.
        ("shapes", "i4", (SHAPES, GAUSSIANS + 2)),  # The Gaussians, and the uniform part.
        ("trust", "i4", (SITUATIONS, GUESSES + 2)),  # The guesses, and all of the above.
        ("shape", "i8"),
        ("situation", "i8"),
        # The sample in hand.
        ("mean", "i8"),
        ("origin", "i8"),  # The first rank of the first bin: 0, or less.
        ("step", "i8"),
        ("bins", "i8"),
        ("uniform", "i8"),  # The uniform part's mass in each bin.
        ("sharpness", "i8", GAUSSIANS),  # 2²⁴·SIGMA / σ.
        ("guesses", "i8", GUESSES),
        ("shares", "i8", GUESSES + 1),  # What each part gave to the symbol that came.
    ],
    align=True,
)

FIRST_SHAPE = np.array([16, 200, 32, 7, 1, 0]) * (CERTAIN // 256)
FIRST_TRUST = np.array([2] * GUESSES + [256 - 2 * GUESSES, 0]) * (CERTAIN // 256)
LEAST_WEIGHT = 64
"""Weights are in parts of `CERTAIN`, and counts in parts of 64 times that."""
MEMORY = 256
"""The weights follow about this many of their latest samples."""
SHAPE_PRIOR = 32
TRUST_PRIOR = 2
"""The first weights count as so many samples."""


@compiled
def prepare(
    model: Record,
    mean: int,
    log_scale: int,
    guesses: Array,
    situation: int,
    top: int,
    tolerance: int,
) -> None:
    """Set the distribution up, with a bin centred on the likeliest rank."""
    model.mean, model.situation = mean, situation
    model.step = 2 * tolerance + 1
    in_bins = log_scale - log2(model.step * ONE)
    model.shape = clamp(in_bins // (OCTAVE // 2) + 4, 0, SHAPES - 1)
    for k in range(GAUSSIANS):
        model.sharpness[k] = exp2(37 * OCTAVE - log_scale - WIDTHS[k])
    centre, best = (mean + ONE // 2) // ONE, model.trust[situation, GUESSES]
    for i in range(GUESSES):
        model.guesses[i] = guesses[i] if 0 <= guesses[i] <= top else -1
        if model.guesses[i] >= 0 and model.trust[situation, i] > best:
            centre, best = guesses[i], model.trust[situation, i]
    model.origin = -((tolerance - clamp(centre, 0, top)) % model.step)
    model.bins = (top - model.origin) // model.step + 1
    model.uniform = CERTAIN // model.bins


@compiled
def count_below(model: Record, symbol: int) -> int:
    """The counts of all symbols before this one. Each has at least 1, and they sum to about 2³⁰."""
    if symbol == 0:
        return 0
    shape, trust = model.shapes[model.shape], model.trust[model.situation]
    smooth = shape[GAUSSIANS] * model.uniform * symbol
    for k in range(GAUSSIANS):
        smooth += shape[k] * gaussian.below(_z(model, symbol, k))
    mass, edge = trust[GUESSES] * (smooth >> 18) >> 24, model.origin + symbol * model.step
    for i in range(GUESSES):
        mass += (trust[i] << 6) * (0 <= model.guesses[i] < edge)
    return mass + symbol


@compiled
def total_count(model: Record) -> int:
    """At least `count_below` of the symbol after the last, and quicker to find."""
    shape, trust = model.shapes[model.shape], model.trust[model.situation]
    smooth = 0
    for k in range(GAUSSIANS + 1):
        smooth += shape[k]
    mass = trust[GUESSES] * (smooth << 6) >> 24
    for i in range(GUESSES):
        mass += (trust[i] << 6) * (model.guesses[i] >= 0)
    return mass + model.bins


@compiled
def find_symbol(model: Record, count: int, total: int, scale: int) -> tuple[int, int, int]:
    """The symbol that owns `count`, and where its counts begin and end: gallop, then bisect."""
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
def learn_trust(model: Record, symbol: int, counts: int) -> int:
    """Favour the guesses in this bin. Returns the 4096ths of its `counts` that are not theirs."""
    trust, shares = model.trust[model.situation], model.shares
    first, unguessed = model.origin + symbol * model.step, counts
    for i in range(GUESSES):
        right = (max(first, 0) <= model.guesses[i]) & (model.guesses[i] < first + model.step)
        shares[i] = (trust[i] << 6) * right
        unguessed -= shares[i]
    shares[GUESSES] = unguessed
    _reweigh(trust, shares, counts, 1 << 12, TRUST_PRIOR)
    return (unguessed << 12) // counts


@compiled
def learn_shape(model: Record, symbol: int, part: int) -> int:
    """Favour the widths that foresaw `symbol`. Returns d ln(its odds) / d ln(σ), in 64ths."""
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
    return (edge - model.mean) * model.sharpness[k] >> 24
