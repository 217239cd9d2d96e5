"""What a user asks of an encoder."""

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from jicd.core import quality as scale
from jicd.core.container import LAYERS
from jicd.errors import JicdError, unknown

_MAX_ERROR = r"\+?((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(sigmas?|σ)?"


class MaxError(NamedTuple):
    size: float = 0.0
    in_sigmas: bool = False
    """Whether it counts deviations of the noise at a sample's level, and not sample values."""


@dataclass(frozen=True)
class Request:
    """The arguments of `encode` that decide the rate and the layers. Making one checks them."""

    quality: float | None = None
    bpp: float | None = None
    keep: str | None = None
    noise_bpp: float | None = None
    max_error: float | str | None = None
    value_range: tuple[float, float] | None = None
    nodata: float | None = None
    denoise: float | None = None

    def __post_init__(self) -> None:
        if self.quality is not None and self.bpp is not None:
            raise JicdError("give a quality or a bpp, not both.")
        _check_number("quality", self.quality, scale.LOWEST, scale.HIGHEST)
        _check_number("bpp", self.bpp, 0, 1000)
        _check_number("noise bpp", self.noise_bpp, 0, 1000)
        _check_number("share to denoise", self.denoise, 0, 1)
        _max_error(self.max_error)
        _check_range(self.value_range)
        if not isinstance(self.nodata, numbers.Real | None):
            raise JicdError(f"the no-data value must be a number, not {self.nodata!r}.")
        if self.richest not in LAYERS:
            raise unknown("layer to keep", str(self.keep), LAYERS)
        if self.noise_bpp is not None and self.richest != "noisy":
            raise JicdError(f"a noise bpp goes with --keep noisy, not with '{self.richest}'.")
        if self.max_error is not None and self.richest != "exact":
            raise JicdError(f"a max error goes with --keep exact, not with '{self.richest}'.")

    @property
    def bound(self) -> MaxError:
        return _max_error(self.max_error)

    @property
    def richest(self) -> str:
        """The last layer of the file."""
        if self.keep is not None:
            return self.keep
        if self.max_error is not None:
            return "exact"
        return "denoised" if self.noise_bpp is None else "noisy"


def _check_number(name: str, value: Any, low: float, high: float) -> None:
    is_number: bool = isinstance(value, numbers.Real)
    if value is not None and not (is_number and low <= value <= high):
        raise JicdError(f"the {name} must be a number from {low:g} to {high:g}, not {value!r}.")


def _max_error(given: Any) -> MaxError:
    number, unit = 0 if given is None else given, None
    if isinstance(given, str) and (found := re.fullmatch(_MAX_ERROR, given.strip().lower())):
        number, unit = float(found[1]), found[2]
    if not (isinstance(number, numbers.Real) and 0 <= float(number) < math.inf):
        raise JicdError(
            f"the max error must be a number from 0 up, or such as 0.5sigma, not {given!r}."
        )
    return MaxError(float(number), unit is not None)


def _check_range(ends: Any) -> None:
    if ends is None:
        return
    try:
        low, high = (end + 0.0 for end in ends)
    except (TypeError, ValueError, OverflowError):
        low = high = 0
    if not -math.inf < low < high < math.inf:
        raise JicdError(f"the range must be two numbers, the lower first, not {ends!r}.")
