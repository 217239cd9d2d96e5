"""The CDF 9/7 wavelet transform, with symmetric extension and as many coefficients as samples.

It gives the same bits on every machine. Both low-pass filters sum to √2: it is nearly orthonormal.

>>> pyramid = Pyramid(5, 12, levels=2)
>>> [(band.name, band.shape) for band in pyramid.bands[:4]]
[('LL2', (2, 3)), ('HL2', (2, 3)), ('LH2', (1, 3)), ('HH2', (1, 3))]
>>> planes = np.arange(60.0).reshape(1, 5, 12)
>>> np.allclose(pyramid.inverse(pyramid.forward(planes)), planes)
True
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.baselines.wavelet import lifting

Array = NDArray[np.float64]

MAX_LEVELS = 7

# The filters as taps, from the centre outwards (Carlavan 2013, thesis, Table 3.4).
_SYNTHESIS_LOW = (0.788485616406, 0.418092273222, -0.040689417609, -0.064538882629)
_ANALYSIS_LOW = (0.852698679009, 0.377402855613, -0.110624404418, -0.023849465020, 0.037828455507)


@dataclass(frozen=True)
class Band:
    """A subband, and its position among the coefficients."""

    orientation: str
    """LL, HL, LH or HH: the filter along the rows, then the one down the columns."""
    level: int
    """1 is the finest."""
    rows: range
    columns: range
    weight: float
    """The squared error that a unit error in one coefficient leaves in the picture: π_j."""
    noise_gain: float
    """The variance of its coefficients, if the picture is white noise of variance 1."""

    @property
    def name(self) -> str:
        return f"{self.orientation}{self.level}"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def of(self, coefficients: NDArray) -> NDArray:
        """A view of this band in an array that is shaped (…, H, W)."""
        rows, columns = self.rows, self.columns
        return coefficients[..., rows.start : rows.stop, columns.start : columns.stop]


@dataclass(frozen=True)
class Pyramid:
    """The transform of one size of picture. A side that has shrunk to 1 is split no further."""

    height: int
    width: int
    levels: int

    @classmethod
    def down_to(cls, side: int, height: int, width: int, levels: int = MAX_LEVELS) -> "Pyramid":
        """With the fewest levels, up to `levels`, that leave no low-pass side over `side`."""
        return cls(height, width, min(((max(height, width) - 1) // side).bit_length(), levels))

    def forward(self, planes: Array) -> Array:
        """Samples to coefficients, both (…, H, W). Each low-pass band is at the top left."""
        return self._apply(lifting.split, planes, range(self.levels), dual=False)

    def inverse(self, coefficients: Array) -> Array:
        return self._apply(lifting.merge, coefficients, range(self.levels)[::-1], dual=False)

    def forward_adjoint(self, coefficients: Array) -> Array:
        """The transpose of `forward`, which is near `inverse` but not the same."""
        return self._apply(lifting.merge, coefficients, range(self.levels)[::-1], dual=True)

    def inverse_adjoint(self, planes: Array) -> Array:
        return self._apply(lifting.split, planes, range(self.levels), dual=True)

    @functools.cached_property
    def bands(self) -> tuple[Band, ...]:
        """The low-pass band, then HL, LH and HH from coarse to fine. Empty ones are left out."""
        kinds = [("LL", self.levels)]
        kinds += [(o, level) for level in range(self.levels, 0, -1) for o in ("HL", "LH", "HH")]
        bands = []
        for orientation, level in kinds:
            columns, across = _along(self.width, level, orientation[0])
            rows, down = _along(self.height, level, orientation[1])
            if rows and columns:
                gains = across[0] * down[0], across[1] * down[1]
                bands.append(Band(orientation, level, rows, columns, *gains))
        return tuple(bands)

    def _apply(self, step: Callable, array: Array, levels: range, dual: bool) -> Array:
        result = np.array(array, np.float64, order="C")
        if result.shape[-2:] != (self.height, self.width):
            raise ValueError(f"{self} cannot transform an array that is shaped {result.shape}")
        for plane in result.reshape(-1, self.height, self.width):
            for level in levels:
                step(plane, _halved(self.height, level), _halved(self.width, level), dual)
        return result


def _halved(length: int, times: int) -> int:
    return -(-length >> times)


def _along(length: int, level: int, kind: str) -> tuple[range, tuple[float, float]]:
    """A band's range on one axis, and the energies of its synthesis and analysis functions."""
    if kind == "H":
        positions = range(_halved(length, level), _halved(length, level - 1))
    else:
        positions, level = range(_halved(length, level)), min(level, (length - 1).bit_length())
    synthesis = _energy(_SYNTHESIS_LOW, _ANALYSIS_LOW, level, kind)
    return positions, (synthesis, _energy(_ANALYSIS_LOW, _SYNTHESIS_LOW, level, kind))


@functools.cache
def _energy(low: tuple[float, ...], dual: tuple[float, ...], level: int, kind: str) -> float:
    """Of a basis function away from the borders (Usevitch 1996), rounded to be portable."""
    high = tuple(tap * (-1) ** position for position, tap in enumerate(dual))
    function = np.ones(1)
    for stage in range(level):
        taps = high if stage == 0 and kind == "H" else low
        function = np.convolve(np.kron(function, [1, 0]), taps[:0:-1] + taps)
    return round(float(function @ function), 6)
