"""The restorers of Carlavan's thesis (2013, §5.1.1), for before a coder or after it.

As there, one that follows a coder knows nothing of the coding noise.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import minimize_scalar

from jicd.baselines.satellite.restoration import Restoration, check_threshold, stored
from jicd.baselines.satellite.shrinkage import METHODS, Method
from jicd.core.codec import Degradation, Restorer
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.noise.instrument import Instrument

_RANGE, _PRECISION = 3, 0.05
"""Of the oracle's search, in multiples of the default threshold."""


@dataclass(frozen=True)
class RestorerSettings:
    threshold: float | None = None
    """In place of the method's default. With 0 it only deconvolves."""
    oracle: bool = False
    """Search for the threshold that comes nearest to the clean picture, as the thesis does."""
    op: int | None = None
    """The operating point of the instrument, in place of the noise of the degradation."""

    def __post_init__(self) -> None:
        check_threshold(self.threshold)
        if self.oracle and self.threshold is not None:
            raise JicdError("the oracle chooses the threshold. Give one or the other.")
        if self.op is not None:
            Instrument(self.op)


class Deconvolver(Restorer):
    """Undoes an instrument's blur and noise. Any other noise it takes for white, without blur."""

    Settings = RestorerSettings
    method: ClassVar[Method]

    @property
    def oracle(self) -> bool:  # type: ignore[override]
        return bool(self.settings.oracle)

    def restore(self, colour: Pixels, degradation: Degradation) -> Pixels:
        noise = degradation.noise if self.settings.op is None else Instrument(self.settings.op)
        noise_or_sigma = noise if isinstance(noise, Instrument) else degradation.sigma
        restoration, threshold = Restoration(self.method, noise_or_sigma), self.settings.threshold
        if self.oracle:
            if degradation.clean is None:
                raise JicdError("the oracle needs the clean picture.")
            threshold = best_threshold(restoration, colour, degradation.clean)
        restored = restoration(colour, threshold)
        if not isinstance(noise, Instrument):
            restored = restored.clip(0, degradation.layout.peak)
        return stored(restored, degradation.layout)


def best_threshold(restoration: Restoration, colour: Pixels, clean: Pixels) -> float:
    """The one with the least squared error, and never a worse one than the default."""

    def error(threshold: float) -> float:
        return float(np.mean((restoration(colour, threshold) - clean) ** 2, dtype=np.float64))

    default = restoration.method.threshold
    options = {"xatol": _PRECISION * default}
    found = minimize_scalar(error, bounds=(0, _RANGE * default), options=options)
    return float(found.x) if found.fun < error(default) else default


class Forward(Deconvolver):
    method = METHODS["forward"]


class Shearlet(Deconvolver):
    method = METHODS["shearlet"]


class Stein(Deconvolver):
    method = METHODS["stein"]


class Packet(Deconvolver):
    method = METHODS["packet"]
