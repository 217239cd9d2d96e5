"""The user's own noise, as a model whose results are checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jicd.core import plugins
from jicd.core.pixels import Pixels, as_planes, from_planes, peak_of, split_alpha, with_alpha
from jicd.errors import JicdError
from jicd.noise.model import Noise, Signal


def outside_noise(thing: Any, name: str) -> Noise:
    """From a function `(pixels, rng) -> pixels`, a `Noise`, or the class of either."""
    if isinstance(thing, type):
        with plugins.blamed(f"the noise {name}"):
            thing = thing()
    if isinstance(thing, Noise):
        return OutsideModel(name, thing)
    if not callable(thing):
        raise JicdError(
            "a noise must be a spec such as 'awgn:25' or a function (pixels, rng), "
            f"and {name} is neither."
        )
    return OutsideFunction(name, thing)


@dataclass(frozen=True)
class OutsideFunction(Noise):
    """It is given the colour planes, and `peak` too if it has a parameter of that name."""

    name: str
    function: Callable[..., Pixels] = field(repr=False)

    def __call__(self, pixels: Pixels, rng: np.random.Generator, peak: int | None = None) -> Pixels:
        colour, alpha = split_alpha(as_planes(pixels))
        peak = peak or peak_of(colour)
        given = from_planes(colour, 2 if colour.shape[2] == 1 else 3).copy()
        with plugins.blamed(f"the noise {self.name}"):
            result = plugins.call(self.function, given, rng, peak=peak)
            noisy = plugins.checked_pixels(result, colour.shape, colour.dtype.name, peak)
        return from_planes(with_alpha(noisy, alpha), pixels.ndim)

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        """Training has signals, which the function sees as 8-bit pictures."""
        return self(np.rint(clean.clip(0, 1) * 255).astype(np.uint8), rng) / 255


@dataclass(frozen=True)
class OutsideModel(Noise):
    name: str
    model: Noise = field(repr=False)

    def apply(self, clean: Signal, rng: np.random.Generator) -> Signal:
        with plugins.blamed(f"the noise {self.name}"):
            return _checked(self.model.apply(clean.copy(), rng), clean)

    def pair(self, clean: Signal, rng: np.random.Generator) -> tuple[Signal, Signal]:
        with plugins.blamed(f"the noise {self.name}"):
            noisy, target = self.model.pair(clean.copy(), rng)
            return _checked(noisy, clean), _checked(target, clean)

    @property
    def sigma(self) -> float | None:
        return self.model.sigma


def _checked(signal: object, clean: Signal) -> Signal:
    if not (isinstance(signal, np.ndarray) and signal.dtype.kind == "f"):
        kind = getattr(signal, "dtype", type(signal).__name__)
        raise JicdError(f"it must return an array of floats, not {kind}.")
    if signal.shape != clean.shape:
        raise JicdError(f"it returned the shape {signal.shape} for a signal of {clean.shape}.")
    if not np.isfinite(signal).all():
        raise JicdError("it returned values that are not finite.")
    if abs(signal.mean()) > 2:
        raise JicdError(f"it returned a mean of {signal.mean():.3g}, where white is 1.")
    return signal
