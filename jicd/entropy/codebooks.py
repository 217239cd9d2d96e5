"""The quantisation indices that a trellis may choose, and the rate of each.

An index's *rank* is ⌈|index| / 2⌉. A network's log scale picks one of `TABLES` tables, which gives
the probability of each rank in an even state of the trellis, and in an odd one.
"""

import functools
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

MIN_SCALE = 0.11
"""In steps. At this scale a zero costs a hundred-thousandth of a bit."""
TABLES = 89
RANKS = 1024
"""The last rank is an escape for itself and all larger ones."""
FREQUENCY_BITS = 24

Reals = NDArray[np.float64]


class Codebook(ABC):
    spacing: float
    """The distance between reconstruction levels, in the layer's quantisation steps."""
    error_per_bit: float
    """The Lagrange multiplier: the squared error, in spacings, that one bit is worth."""
    odd_zero: float
    """The weight of zero in an odd state, where its bin is narrow. In an even state it is 1."""
    lowest_log_scale: float
    tables_per_octave: int

    @abstractmethod
    def weights(self, offsets: Reals, log_scales: Reals) -> Reals:
        """The density at `offsets`, which are in steps, divided by the density at zero."""

    @abstractmethod
    def smooth_bits(self, offset: "Tensor", log_scale: "Tensor") -> "Tensor":
        """A differentiable rate of unquantised values, whose gradient training uses.

        The true rate will not do: the trellis favours zeros, which biases the scale down.
        """

    def masses(self) -> Reals:
        """(table, parity of the state, rank): probabilities of either sign, in parts of 2²⁴.

        As with the Gaussian tables, no value is near enough to a rounding boundary for the last
        bits of a power to matter.
        """
        log_scales = self.lowest_log_scale + np.arange(TABLES) / self.tables_per_octave
        indices = np.maximum(2 * np.arange(RANKS) - np.arange(2)[:, None], 0)
        masses = 2 * self.weights(self.spacing * indices, log_scales[:, None, None])
        masses[..., 0] = 1, self.odd_zero
        return np.asarray(masses / masses.sum(axis=2, keepdims=True) * 2**FREQUENCY_BITS)

    @functools.cached_property
    def frequencies(self) -> NDArray[np.int64]:
        return np.rint(self.masses()).astype(np.int64) + 1

    @functools.cached_property
    def bits(self) -> Reals:
        """The bits of an index of each rank, including its sign."""
        totals = self.frequencies.sum(axis=2, keepdims=True)
        return np.asarray(np.log2(totals / self.frequencies) + (np.arange(RANKS) > 0))

    @functools.cached_property
    def cumulative(self) -> NDArray[np.int64]:
        """Where the counts of each rank start, and then their total."""
        return np.pad(self.frequencies.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    def tables(self, log_scales: NDArray[Any]) -> NDArray[np.uint8]:
        """The table of each log scale, as a flat list."""
        return nearest_tables(log_scales, self.lowest_log_scale, self.tables_per_octave, TABLES)


def nearest_tables(
    log_scales: NDArray[Any], lowest: float, per_octave: int, count: int
) -> NDArray[np.uint8]:
    """Of `count` tables from the log scale `lowest` up, the nearest. NaN gets the first."""
    table = log_scales.ravel() - lowest
    table *= per_octave
    return np.rint(np.fmax(table, 0, out=table).clip(max=count - 1, out=table)).astype(np.uint8)
