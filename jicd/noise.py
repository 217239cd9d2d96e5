"""Noise models, for training and evaluation alike.

Every model draws from the generator that it is given, and its result is clipped and rounded, as a
stored picture is. Strengths are stated for 8 bits, and grow in proportion for deeper pictures.

>>> grey = np.full((256, 256), 128, np.uint8)
>>> noisy = parse_noise("awgn:25")(grey, np.random.default_rng(0))
>>> round(float(noisy.std()))
25
"""

import functools
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources

import numpy as np
from PIL import Image
from scipy import ndimage

from jicd.errors import JicdError, unknown
from jicd.instrument import Instrument
from jicd.noise_model import Noise, Signal


@dataclass(frozen=True)
class Clean(Noise):
    """No noise."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return clean

    @property
    def sigma(self) -> float:
        return 0.0


@dataclass(frozen=True)
class White(Noise):
    """White Gaussian noise, with a σ on the 0–255 scale that is drawn for each picture."""

    low: float
    high: float

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return clean + rng.uniform(self.low, self.high) / 255 * rng.standard_normal(clean.shape)

    @property
    def sigma(self) -> float | None:
        return self.low if self.low == self.high else None


@dataclass(frozen=True)
class PoissonGaussian(Noise):
    """Shot and read noise: a·Poisson(x/a) + √b·N(0, 1), of variance a·x + b for x in 0–1."""

    a: float
    b: float

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        shot = clean
        if self.a > 1e-15:  # Below that, the counts of photons would overflow.
            shot = self.a * rng.poisson(clean / self.a).astype(np.float64)
        return shot + math.sqrt(self.b) * rng.standard_normal(clean.shape)


@dataclass(frozen=True)
class Practical(Noise):
    """Poisson-Gaussian noise as smartphones make it (Ranjbar Alvar and Bajić 2022).

    Each of R, G and B draws its own parameters for each picture. Grey pictures take those of G.
    """

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        colours = (0, 1, 2) if clean.shape[2] == 3 else (1,)
        planes = [
            self.draw(colour, rng).apply(clean[..., index], rng)
            for index, colour in enumerate(colours)
        ]
        return np.stack(planes, axis=2)

    @staticmethod
    def draw(colour: int, rng: np.random.Generator) -> PoissonGaussian:
        """Draw `a`, and then `m` and `c` until b = m·a + c is positive."""
        a_table, m_table, c_table = _practical_percentiles()[colour]

        def sample(table: Signal, count: int) -> Signal:
            return np.interp(rng.uniform(0, 100, count), np.arange(101), table)

        a = float(sample(a_table, 1)[0])
        while True:  # The largest `a` accept few pairs, so draw them by the hundred.
            b = sample(m_table, 100) * a + sample(c_table, 100)
            if (b > 0).any():
                return PoissonGaussian(a, float(b[b > 0][0]))


@functools.cache
def _practical_percentiles() -> Signal:
    """Shaped (colour, parameter, percentile)."""
    text = (resources.files("jicd") / "practical_noise.csv").read_text(encoding="utf-8")
    return np.loadtxt(io.StringIO(text), delimiter=",")[:, 1:].T.reshape(3, 3, 101)


@dataclass(frozen=True)
class Speckle(Noise):
    """Multiplicative noise of a radar's intensity: Gamma, with mean 1 and variance 1/looks."""

    looks: float

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        return clean * rng.gamma(self.looks, 1 / self.looks, clean.shape)


@dataclass(frozen=True)
class Demosaiced(White):
    """White sensor noise after bilinear demosaicing, scaled so that σ is that of the result."""

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        sigma = rng.uniform(self.low, self.high) / 255
        return clean + sigma * _like(clean, _demosaiced_field(clean.shape[:2], rng))

    @property
    def sigma(self) -> None:
        return None


@dataclass(frozen=True)
class Camera(White):
    """Noise as a camera's processing leaves it, from a pipeline that is drawn for each picture.

    Demosaiced noise is smoothed (more in chroma than in luma), sharpened, weighted by brightness,
    scaled to about σ, and often saved as JPEG. The ranges were chosen to cover the correlations
    between neighbours in the shots of Nam et al. (2016): 0.5 to 0.7 in luma, and 0.9 in chroma.
    """

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        field = _demosaiced_field(clean.shape[:2], rng) * rng.uniform(0.7, 1.3, 3)
        luma = field.mean(axis=2, keepdims=True)
        chroma = _unit(_blur(field - luma, rng.uniform(0.3, 2.5)))
        luma = _blur(luma, rng.uniform(0.2, 0.7))
        luma = _unit(luma + rng.uniform(0, 1.5) * (luma - _blur(luma, 1.2)))
        field = _like(clean, _unit(luma + rng.uniform(0.4, 1.4) * chroma))

        # A tone curve makes noise strongest in the darker mid-tones.
        brightness = _blur(clean.mean(axis=2, keepdims=True), 1.0)
        distance = (brightness - rng.uniform(0.15, 0.5)) / rng.uniform(0.3, 0.9)
        strength = rng.uniform(self.low, self.high) / 255 * (0.2 + 0.9 * np.exp(-(distance**2)))
        noisy = clean + strength * field
        return _through_jpeg(noisy, rng) if rng.random() < 0.5 else noisy

    @property
    def sigma(self) -> None:
        return None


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


def _like(clean: Signal, field: Signal) -> Signal:
    """`field` with as many channels as `clean`: a grey picture takes its green."""
    return field if clean.shape[2] == 3 else field[..., 1:2]


def _blur(signal: Signal, sigma: float) -> Signal:
    return np.asarray(ndimage.gaussian_filter(signal, (sigma, sigma, 0)))


def _unit(field: Signal) -> Signal:
    return field / math.sqrt(np.mean(field**2))


def _through_jpeg(signal: Signal, rng: np.random.Generator) -> Signal:
    """Add the error of a JPEG whose blocks start anywhere. A deep picture keeps its fine levels."""
    top, left = rng.integers(16, size=2)
    pixels = np.rint(signal.clip(0, 1) * 255).astype(np.uint8)
    pixels = np.pad(pixels, [(top, 0), (left, 0), (0, 0)], "symmetric")
    stream = io.BytesIO()
    Image.fromarray(pixels if pixels.shape[2] == 3 else pixels[..., 0]).save(
        stream, "JPEG", quality=int(rng.integers(80, 99)), subsampling=int(rng.integers(3))
    )
    error = np.asarray(Image.open(stream), float).reshape(pixels.shape) - pixels
    return signal + error[top:, left:] / 255


def _amount(text: str) -> float:
    value = float(text)
    if not 0 <= value < math.inf:
        raise ValueError(text)
    return value


def _span(text: str) -> tuple[float, float]:
    """`25` or `5-55`."""
    try:
        return _amount(text), _amount(text)
    except ValueError:
        low, high = map(_amount, text.split("-"))
    if low > high:
        raise ValueError(text)
    return low, high


def _plain(noise: Noise) -> Callable[[str], Noise]:
    def build(arguments: str) -> Noise:
        if arguments:
            raise ValueError(arguments)
        return noise

    return build


def _poisson_gaussian(arguments: str) -> Noise:
    a, b = map(_amount, arguments.split(","))
    return PoissonGaussian(a, b)


def _speckle(arguments: str) -> Noise:
    if (looks := _amount(arguments)) == 0:
        raise ValueError(arguments)
    return Speckle(looks)


_SPECS: dict[str, tuple[Callable[[str], Noise], str]] = {
    "none": (_plain(Clean()), "none"),
    "awgn": (lambda text: White(*_span(text)), "awgn:25 or awgn:5-55"),
    "poisson-gaussian": (_poisson_gaussian, "poisson-gaussian:0.01,0.0004"),
    "practical": (_plain(Practical()), "practical"),
    "speckle": (_speckle, "speckle:4"),
    "demosaiced": (lambda text: Demosaiced(*_span(text)), "demosaiced:10 or demosaiced:2-20"),
    "camera": (lambda text: Camera(*_span(text)), "camera:6 or camera:2-12"),
    "satellite": (lambda text: Instrument(int(text)), "satellite:62"),
}


def parse_noise(spec: str) -> Noise:
    """The model that a spec such as `awgn:25` names."""
    name, _, arguments = spec.strip().lower().partition(":")
    if name not in _SPECS:
        raise unknown("noise", name, _SPECS)
    build, example = _SPECS[name]
    try:
        return build(arguments)
    except ValueError:
        raise JicdError(f"cannot read the noise '{spec}'. Write it like {example}.") from None
