"""An Earth-observation instrument: blur, and noise that grows with the signal.

Carlavan, "Optimization of the compression/restoration chain for satellite images", thesis, 2013,
§3.1. The thesis publishes neither point spread function, so both are ours. Each blur mirrors the
picture at its borders, which makes it diagonal in the DCT, and its own adjoint.

>>> scene = np.full((256, 256), 1074, np.uint16)
>>> observed = Instrument(62)(scene, np.random.default_rng(0))
>>> round(float(observed.mean() / observed.std()))  # Table 3.1: a signal-to-noise ratio of 100.
100
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from jicd.core.pixels import Pixels, as_planes, depth_of, from_planes, split_alpha, with_alpha
from jicd.errors import JicdError
from jicd.noise.model import Noise, Signal

Response = Callable[[NDArray, NDArray], NDArray]
"""A filter's gain, by the frequencies down and across, in cycles per pixel. It is even in both."""

DEPTH = 12
PEAK = (1 << DEPTH) - 1

OPERATING_POINTS = {
    61: (3.2866, 0.097780, 4.0),
    62: (3.2866, 0.097780, 2.5),
    63: (4.6220, 0.028128, 4.0),
    64: (4.6220, 0.028128, 2.5),
    65: (1.5286, 0.045790, 4.0),
    66: (1.5286, 0.045790, 2.5),
}
"""α, β and the coding rate in bpp (Table 3.1)."""

_GAINS_AT_ONCE = 1 << 16
_NYQUIST = 0.5
_MTF_AT_NYQUIST, _TARGET_AT_NYQUIST = 0.1, 0.3


def instrument_mtf(down: NDArray, across: NDArray) -> NDArray:
    """Optics whose contrast falls exponentially, and a square detector of one pixel (eq. 3.1)."""
    optics = (_MTF_AT_NYQUIST * math.pi / 2) ** (np.hypot(down, across) / _NYQUIST)
    return np.asarray(optics * np.sinc(down) * np.sinc(across))


def target_mtf(down: NDArray, across: NDArray) -> NDArray:
    """The ideal instrument that restoration aims at (§3.3.2): a Gaussian."""
    return np.asarray(_TARGET_AT_NYQUIST ** ((down**2 + across**2) / _NYQUIST**2))


def filtered(samples: NDArray, response: Response) -> NDArray:
    """`samples`, shaped (H, W) or (H, W, C), under a filter. Only float32 stays as it is."""
    spectrum = fft.dctn(samples, axes=(0, 1), norm="ortho")
    down, across = (np.arange(side) / (2 * side) for side in samples.shape[:2])
    count = -(-_GAINS_AT_ONCE // len(across))
    for top in range(0, len(down), count):
        rows = slice(top, top + count)
        as_planes(spectrum)[rows] *= response(down[rows, None], across)[..., None]
    return np.asarray(fft.idctn(spectrum, axes=(0, 1), norm="ortho", overwrite_x=True))


def full_scale(dtype: DTypeLike) -> int:
    """The sample value of 4095 counts. 16-bit samples are counts; 8-bit ones span the 12 bits."""
    return 255 if np.dtype(dtype) == np.uint8 else PEAK


def working_depth(depth: int, dtype: DTypeLike) -> int:
    """A dark picture in 16-bit samples still has the instrument's 12 bits."""
    return max(depth, full_scale(dtype).bit_length())


@dataclass(frozen=True)
class Instrument(Noise):
    """The noise spec `satellite:OP`: y = h∗x + n (eq. 3.9)."""

    op: int

    def __post_init__(self) -> None:
        if self.op not in OPERATING_POINTS:
            raise JicdError(f"the operating point must be from 61 to 66, not {self.op}.")

    @property
    def bpp(self) -> float:
        """The rate at which this operating point is coded."""
        return OPERATING_POINTS[self.op][2]

    def variance(self, blurred: NDArray, scale: float = PEAK) -> NDArray:
        """α² + β·(h∗x) (eq. 3.3), in samples of which `scale` is 4095 counts."""
        alpha, beta, _ = OPERATING_POINTS[self.op]
        count = scale / PEAK
        return np.asarray((alpha * count) ** 2 + beta * count * np.maximum(blurred, 0))

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        blurred = filtered(clean, instrument_mtf)
        return blurred + np.sqrt(self.variance(blurred, 1)) * rng.standard_normal(clean.shape)

    def __call__(self, pixels: Pixels, rng: np.random.Generator, peak: int | None = None) -> Pixels:
        return _stored(pixels, lambda scene: self.apply(scene, rng), peak)

    def reference(self, pixels: Pixels, peak: int | None = None) -> Pixels:
        """The scene under the target point spread function, which is what a chain should give."""
        return _stored(pixels, lambda scene: filtered(scene, target_mtf), peak)


def _stored(pixels: Pixels, change: Callable[[Signal], Signal], peak: int | None) -> Pixels:
    colour, alpha = split_alpha(as_planes(pixels))
    scale = full_scale(pixels.dtype)
    peak = peak or (1 << working_depth(depth_of(colour), pixels.dtype)) - 1
    changed = np.rint(change(colour / scale) * scale).clip(0, peak).astype(pixels.dtype)
    return from_planes(with_alpha(changed, alpha), pixels.ndim)
