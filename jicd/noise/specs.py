"""The specs that name noise models, such as `awgn:25`."""

import math
from collections.abc import Callable
from typing import cast

from jicd.core import plugins
from jicd.errors import JicdError, unknown
from jicd.noise.camera import Camera, Demosaiced
from jicd.noise.detector import HotPixels, Photons, Streaks, Stripes
from jicd.noise.grain import Grain
from jicd.noise.independent import (
    SRGB_LEVELS,
    Clean,
    PoissonGaussian,
    Practical,
    Speckle,
    Srgb,
    White,
)
from jicd.noise.instrument import Instrument
from jicd.noise.model import Noise
from jicd.noise.outside import outside_noise
from jicd.noise.sensor import Phone, Sensor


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


def _positive(text: str) -> float:
    if (value := _amount(text)) == 0:
        raise ValueError(text)
    return value


def _srgb(arguments: str) -> Noise:
    if int(arguments) not in SRGB_LEVELS:
        raise ValueError(arguments)
    return Srgb(*SRGB_LEVELS[int(arguments)])


def _with_strength(model: Callable[..., Noise]) -> Callable[[str], Noise]:
    """For a model whose range of strengths is optional, and drawn on a logarithmic scale."""

    def build(arguments: str) -> Noise:
        if not arguments:
            return model()
        low, high = _span(arguments)
        if not 0.01 <= low <= high <= 1000:
            raise ValueError(arguments)
        return model(low, high)

    return build


_SPECS: dict[str, tuple[Callable[[str], Noise], str]] = {
    "none": (_plain(Clean()), "none"),
    "awgn": (lambda text: White(*_span(text)), "awgn:25 or awgn:5-55"),
    "poisson-gaussian": (_poisson_gaussian, "poisson-gaussian:0.01,0.0004"),
    "practical": (_plain(Practical()), "practical"),
    "speckle": (lambda text: Speckle(_positive(text)), "speckle:4"),
    "demosaiced": (lambda text: Demosaiced(*_span(text)), "demosaiced:10 or demosaiced:2-20"),
    "camera": (lambda text: Camera(*_span(text)), "camera:6 or camera:2-12"),
    "srgb": (_srgb, "srgb:1, up to srgb:4"),
    "sensor": (_with_strength(Sensor), "sensor, sensor:20 or sensor:5-40"),
    "phone": (_with_strength(Phone), "phone, phone:20 or phone:5-40"),
    "photons": (_with_strength(Photons), "photons, photons:20 or photons:5-40"),
    "streaks": (lambda text: Streaks(*_span(text)), "streaks:10 or streaks:4-25"),
    "stripes": (lambda text: Stripes(*_span(text)), "stripes:10 or stripes:4-25"),
    "hot-pixels": (lambda text: HotPixels(*_span(text)), "hot-pixels:10 or hot-pixels:4-25"),
    "grain": (lambda text: Grain(*_span(text)), "grain:10 or grain:4-25"),
    "satellite": (lambda text: Instrument(int(text)), "satellite:62"),
}


def parse_noise(spec: str | Callable) -> Noise:
    """The model of a spec such as `awgn:25`; or the user's own, by its name or as an object."""
    if not isinstance(spec, str):
        is_ours = isinstance(spec, Noise) and type(spec).__module__.startswith("jicd.")
        return cast(Noise, spec) if is_ours else outside_noise(spec, plugins.name_of(spec))
    name, _, arguments = spec.strip().lower().partition(":")
    if name not in _SPECS:
        if (found := plugins.find(spec.strip(), "noises")) is not None:
            return outside_noise(found, spec.strip())
        if name in plugins.registered("noises"):
            raise JicdError(f"cannot read the noise '{spec}'. Write it like {name}.")
        raise unknown("noise", name, [*_SPECS, *plugins.registered("noises")])
    build, example = _SPECS[name]
    try:
        return build(arguments)
    except ValueError:
        raise JicdError(f"cannot read the noise '{spec}'. Write it like {example}.") from None
