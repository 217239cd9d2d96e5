"""Four ways to remove the coloured noise that deconvolution leaves.

The thesis (Carlavan 2013, §3.3.2 and §5.1.1) gives no more than their outlines. These follow the
outlines, and have not been checked against the papers that they cite.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jicd.baselines.satellite import frames, packets
from jicd.baselines.satellite.frames import Frame, Plane

_BLOCK = 5
_ADAPTATION, _FAINTEST = 0.1, 0.01
"""The power of noise over signal in a shearlet threshold, and the least signal over noise."""
_TINY = 1e-12
"""Keeps 0/0 out of a ratio of variances."""


@dataclass(frozen=True)
class Patch:
    """A periodic part of a deconvolved plane, and what is known of its noise."""

    samples: Plane
    sigma: Plane
    """At each sample, the deviation of the noise before it was coloured."""
    colouring: NDArray
    """The gain of the deconvolution, on the grid of `rfft2`."""

    @property
    def shape(self) -> frames.Shape:
        return self.samples.shape[0], self.samples.shape[1]

    def shrunk(self, frame: Frame, gain: Callable[[Plane, Plane], Plane]) -> Plane:
        """With each band but the low-pass one scaled by `gain(coefficients, their noise's σ)`."""

        def bands() -> Iterator[Plane]:
            coefficients = frame.analyse(self.samples)
            for deviation in frame.deviations(self.colouring)[:-1]:
                band = next(coefficients)
                yield band * gain(band, deviation * self.sigma)
            yield from coefficients

        return frame.synthesise(bands())


def shearlet(patch: Patch, threshold: float) -> Plane:
    """A threshold for each scale and direction (Patel et al. 2009).

    It is `threshold` deviations of the noise where a band holds as much signal as noise, and a
    little more where it holds less. The rule is the garrote, which lies between soft and hard.
    """

    def garrote(band: Plane, sigma: Plane) -> Plane:
        energy, noise = band**2 + _TINY, float(np.mean(sigma**2))
        signal = max(float(energy.mean()) - noise, _FAINTEST * noise, _TINY)
        level = threshold * (noise / signal) ** _ADAPTATION * sigma
        return np.maximum(1 - level**2 / energy, 0)

    return patch.shrunk(frames.shearlets(patch.shape), garrote)


def forward(patch: Patch, threshold: float) -> Plane:
    """Wiener gains, from a pilot that is thresholded in another wavelet (Neelamani et al. 2004)."""
    frame, other = frames.wavelets(patch.shape, "db2"), frames.wavelets(patch.shape, "sym4")
    pilot = frame.analyse(patch.shrunk(other, lambda c, sigma: np.abs(c) > threshold * sigma))

    def wiener(_: Plane, sigma: Plane) -> Plane:
        signal = next(pilot) ** 2 + _TINY
        return signal / (signal + sigma**2)

    return patch.shrunk(frame, wiener)


def stein(patch: Patch, threshold: float) -> Plane:
    """Scale each block by max(0, 1 − κσ²/mean(c²)), with κ = `threshold` (Chesneau et al. 2010).

    A coefficient gets the mean gain of all the 5×5 blocks that hold it, so no block's edge shows.
    """

    def mean(band: Plane) -> Plane:
        return np.asarray(ndimage.uniform_filter(band, _BLOCK, mode="wrap"))

    def gain(band: Plane, sigma: Plane) -> Plane:
        return mean(np.maximum(1 - threshold * sigma**2 / np.maximum(mean(band**2), _TINY), 0))

    return patch.shrunk(frames.wavelets(patch.shape, "sym4"), gain)


def packet(patch: Patch, threshold: float) -> Plane:
    """Soft thresholds on wavelet packets, highest where a band holds little but noise (§3.3.2).

    The thesis compares each band's variance with that of its noise, by a rule that it does not
    give. Ours is `threshold` times σ²/σ_signal (Chang, Yu and Vetterli 2000).
    """
    bands = packets.analyse(patch.samples)
    deviations = packets.deviations(patch.colouring, patch.shape)
    count, (height, width) = packets.BANDS, bands.shape[2:]
    variance = np.mean(patch.sigma.reshape(height, count, width, count) ** 2, axis=(1, 3))
    for index in itertools.islice(np.ndindex(count, count), 1, None):
        band, noise = bands[index], deviations[index] ** 2 * variance
        signal = max(float(np.mean(band**2 - noise)), _TINY)
        level = threshold * np.sqrt(noise * noise.mean() / signal)
        band -= band.clip(-level, level)
    return packets.synthesise(bands)


@dataclass(frozen=True)
class Method:
    denoise: Callable[[Patch, float], Plane]
    threshold: float
    """The best on training pictures, by the part `thresholds` of `scripts/reproduce/satellite`."""


METHODS = {
    "forward": Method(forward, 3.5),
    "shearlet": Method(shearlet, 1.9),
    "stein": Method(stein, 1.6),
    "packet": Method(packet, 1.3),
}
