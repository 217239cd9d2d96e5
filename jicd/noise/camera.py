"""Weak, correlated noise, as it stands in a camera's finished pictures."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from jicd.noise.model import Ranged, Signal
from jicd.noise.signals import blur, like, through_jpeg, unit_power


@dataclass(frozen=True)
class Demosaiced(Ranged):
    """White sensor noise after bilinear demosaicing, scaled so that σ is that of the result."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        sigma = self.deviation(rng)
        return clean + sigma * like(clean, _demosaiced_field(clean.shape[:2], rng))


@dataclass(frozen=True)
class Camera(Ranged):
    """Noise as a camera's processing leaves it, from a pipeline that is drawn for each picture.

    Demosaiced noise is smoothed (more in chroma than in luma), sharpened, weighted by brightness,
    scaled to about σ, and often saved as JPEG. The ranges were chosen to cover the correlations
    between neighbours in the shots of Nam et al. (2016): 0.5 to 0.7 in luma, and 0.9 in chroma.
    """

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        field = _demosaiced_field(clean.shape[:2], rng) * rng.uniform(0.7, 1.3, 3)
        luma = field.mean(axis=2, keepdims=True)
        chroma = unit_power(blur(field - luma, rng.uniform(0.3, 2.5)))
        luma = blur(luma, rng.uniform(0.2, 0.7))
        luma = unit_power(luma + rng.uniform(0, 1.5) * (luma - blur(luma, 1.2)))
        field = like(clean, unit_power(luma + rng.uniform(0.4, 1.4) * chroma))

        # A tone curve makes noise strongest in the darker mid-tones.
        brightness = blur(clean.mean(axis=2, keepdims=True), 1.0)
        distance = (brightness - rng.uniform(0.15, 0.5)) / rng.uniform(0.3, 0.9)
        strength = self.deviation(rng) * (0.2 + 0.9 * np.exp(-(distance**2)))
        noisy = clean + strength * field
        return through_jpeg(noisy, rng) if rng.random() < 0.5 else noisy


def _demosaiced_field(shape: tuple[int, ...], rng: np.random.Generator) -> Signal:
    """Unit-variance RGB noise, interpolated from a Bayer mosaic of white noise.

    The mosaic starts at any site, as in a cropped or turned picture, so no network learns just one.
    """
    mosaic = rng.standard_normal((shape[0] + 2, shape[1] + 2))
    rows, columns = (np.indices(mosaic.shape) + rng.integers(2, size=(2, 1, 1))) % 2
    corners = np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    planes = [
        ndimage.convolve(mosaic * (rows + columns == site), kernel)[1:-1, 1:-1]
        for site, kernel in enumerate((corners, cross, corners))
    ]
    return np.stack(planes, axis=2) / np.sqrt([9 / 16, 10 / 16, 9 / 16])
