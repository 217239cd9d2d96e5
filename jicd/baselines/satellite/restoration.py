"""Deconvolution to the target point spread function, and then denoising, tile by tile."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from jicd.baselines.satellite import frames, packets
from jicd.baselines.satellite.shrinkage import Method, Patch
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.noise import instrument
from jicd.noise.instrument import Instrument, full_scale, instrument_mtf, target_mtf, working_depth

TILE, _MARGIN = 512, 32
_REGULARISATION = 0.002
_ROUNDING_VARIANCE = 1 / 12
_LARGEST_THRESHOLD = 100


def deconvolution(down: NDArray, across: NDArray, weight: float = _REGULARISATION) -> NDArray:
    """The target's MTF over the instrument's (Carlavan 2013, thesis, eq. 3.12).

    Tikhonov's `weight` lowers the highest gains, and leaves the mean as it is.
    """
    blur = instrument_mtf(down, across) / target_mtf(down, across)
    return np.asarray((1 + weight) * blur / (blur**2 + weight))


def check_threshold(threshold: float | None) -> None:
    if threshold is not None and not 0 <= threshold <= _LARGEST_THRESHOLD:
        raise JicdError(f"threshold must be from 0 to {_LARGEST_THRESHOLD}, not {threshold:g}.")


def stored(samples: NDArray, layout: Layout) -> Pixels:
    """Rounded and clipped. Sharpening a dark picture may take it past its own depth, up to 4095."""
    peak = (1 << working_depth(layout.depth, layout.dtype)) - 1
    return np.rint(samples).clip(0, peak).astype(layout.dtype)


@dataclass(frozen=True)
class Restoration:
    """A method, and what it undoes."""

    method: Method
    noise: Instrument | float
    """An instrument's blur and noise, or else the σ of white noise without blur."""

    def __call__(self, colour: Pixels, threshold: float | None = None) -> NDArray[np.float32]:
        """Each plane on its own, and not yet rounded. A threshold of 0 only deconvolves."""
        threshold = self.method.threshold if threshold is None else threshold
        restored = colour.astype(np.float32)
        for plane in range(colour.shape[2]):
            if isinstance(self.noise, Instrument):
                restored[..., plane] = instrument.filtered(restored[..., plane], deconvolution)
            if threshold > 0:
                self._denoise(restored[..., plane], colour[..., plane], threshold)
        return restored

    def _denoise(self, plane: frames.Plane, observed: Pixels, threshold: float) -> None:
        """In place."""
        noisy = plane.copy()
        for (rows, down), (columns, across) in itertools.product(*map(_spans, plane.shape)):
            around = np.ix_(down, across)
            patch = self._patch(noisy[around], observed[around])
            inner = plane[rows, columns]
            denoised = self.method.denoise(patch, threshold)[_MARGIN:, _MARGIN:]
            inner[:] = denoised[: inner.shape[0], : inner.shape[1]]

    def _patch(self, samples: frames.Plane, observed: Pixels) -> Patch:
        down, across = frames.frequencies((samples.shape[0], samples.shape[1]))
        if not isinstance(self.noise, Instrument):
            return Patch(samples, np.full_like(samples, self.noise), np.ones_like(down * across))
        blurred = ndimage.uniform_filter(observed.astype(np.float32), 3)
        variance = self.noise.variance(blurred, full_scale(observed.dtype)) + _ROUNDING_VARIANCE
        return Patch(samples, np.sqrt(variance), deconvolution(down, across))


def _spans(length: int) -> Iterator[tuple[slice, NDArray]]:
    """Equal parts of an axis, each with the positions to read around it, mirrored at the ends."""
    count = -(-length // TILE)
    side = -(-length // count)
    padded = packets.BANDS * fft.next_fast_len(-(-(side + 2 * _MARGIN) // packets.BANDS), real=True)
    for start in range(0, length, side):
        positions = (start - _MARGIN + np.arange(padded)) % (2 * length)
        yield slice(start, start + side), np.minimum(positions, 2 * length - 1 - positions)
