"""Compressed sensing (Carlavan 2013, thesis, §6.2), and the wavelet chain that it is set against.

The encoder takes what the instrument recorded. The decoder undoes the instrument's blur and noise,
and gives the scene under the target point spread function.
"""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from jicd.baselines.satellite import measurements
from jicd.baselines.satellite.admm import reconstruct
from jicd.baselines.satellite.measurements import COARSEST_STEP, FINEST_STEP, Measurements
from jicd.baselines.wavelet.planes import to_planes, to_samples
from jicd.baselines.wavelet.transform import Array
from jicd.core.codec import Codec, Coded, Layout, Target
from jicd.core.fields import Reader, varint
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.noise import instrument
from jicd.noise.instrument import Instrument, full_scale, instrument_mtf, target_mtf, working_depth

Basis = Literal["noiselet", "wavelet"]

_BASES = get_args(Basis)
_HEADER = "BBI"
"""The basis, the operating point or 0, and the seed."""
_TILE = 1024
"""The longest side that is measured and solved in one piece, which bounds the memory."""
_ROUNDING = 1 / 12
"""The variance that storing a picture in whole numbers adds."""


@dataclass(frozen=True)
class SensingSettings:
    basis: Basis = "noiselet"
    """`wavelet` is the thesis's baseline (eq. 6.39)."""
    op: Literal[61, 62, 63, 64, 65, 66, "none"] = 62
    """Of the instrument that took the picture. With `none`, there is no blur or noise to undo."""
    step: float | None = None
    """Of the noiselets' quantiser. The thesis's is 1. By default it follows the picture."""
    seed: int = 0
    """Chooses the measurements."""

    def __post_init__(self) -> None:
        if self.step is not None and self.basis == "wavelet":
            raise JicdError("a step goes with basis=noiselet: the rate sets that of the wavelets.")
        if self.step is not None and not FINEST_STEP <= self.step <= COARSEST_STEP:
            raise JicdError(f"step must be from {FINEST_STEP} to 2²⁴, not {self.step:g}.")
        if not 0 <= self.seed < 2**32:
            raise JicdError(f"seed must be from 0 to {2**32 - 1}, not {self.seed}.")


class Sensing(Codec):
    Settings = SensingSettings

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        settings, size, left = self.settings, target.budget(layout), layout.pixels
        op = 0 if settings.op == "none" else settings.op
        header = struct.pack(f"<{_HEADER}", _BASES.index(settings.basis), op, settings.seed)
        payload = bytearray(header)
        for window, tile in _tiles(layout):
            planes = to_planes(colour[window], tile)
            share = max(size - len(payload), 0) * tile.pixels // left
            share = max(share - len(varint(share)), 0)
            if settings.basis == "wavelet":
                data = measurements.encode_wavelets(planes, share)
            else:
                data = measurements.encode_noiselets(planes, share, settings.seed, settings.step)
            payload += varint(len(data)) + data
            left -= tile.pixels
        return Coded(bytes(payload))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        reader = Reader(coded.payload, "its stream of measurements")
        basis, op, seed = reader.unpack(_HEADER)
        if basis >= len(_BASES) or (op and op not in instrument.OPERATING_POINTS):
            raise JicdError("its stream of measurements has a damaged header.")
        parts = [(*tile, reader.take(reader.varint())) for tile in _tiles(layout)]
        colour = np.empty(layout.shape, layout.dtype)
        peak = (1 << working_depth(layout.depth, layout.dtype)) - 1 if op else layout.peak
        for window, tile, data in parts:
            if _BASES[basis] == "wavelet":
                measured = measurements.decode_wavelets(data, tile)
            else:
                measured = measurements.decode_noiselets(data, tile, seed)
            planes = reconstruct(measured, *_instrument(op, _BASES[basis], measured, tile))
            colour[window] = np.rint(to_samples(planes, tile)).clip(0, peak)
        return colour


def _tiles(layout: Layout) -> Iterator[tuple[tuple[slice, slice], Layout]]:
    """As few as may be, of nearly equal size, row by row."""

    def cuts(side: int) -> Iterator[tuple[int, int]]:
        count = -(-side // _TILE)
        return itertools.pairwise(side * index // count for index in range(count + 1))

    for (top, bottom), (left, right) in itertools.product(cuts(layout.height), cuts(layout.width)):
        window = slice(top, bottom), slice(left, right)
        yield window, replace(layout, height=bottom - top, width=right - left)


def _instrument(op: int, basis: Basis, measured: Measurements, tile: Layout) -> tuple[Array, Array]:
    """H, from the target's sharpness to the instrument's, and the noise's variance (eq. 3.3).

    A noiselet mixes all pixels alike, so every measurement has their mean variance.
    """
    if not op:
        return np.ones(1), np.full(1, _ROUNDING)
    down, across = (np.arange(side) / (2 * side) for side in (tile.height, tile.width))
    blur = instrument_mtf(down[:, None], across) / target_mtf(down[:, None], across)
    planes = measured.synthesis(measured.centres) if basis == "wavelet" else measured.mean
    brightness = to_samples(planes, tile).mean(axis=2)
    return blur, Instrument(op).variance(brightness, full_scale(tile.dtype)) + _ROUNDING
