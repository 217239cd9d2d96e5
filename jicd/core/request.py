"""What a user asks of an encoder."""

import numbers
from dataclasses import dataclass
from typing import Any

from jicd.core import quality as scale
from jicd.core.container import PICTURE_LAYERS
from jicd.errors import JicdError, unknown


@dataclass(frozen=True)
class Request:
    """The arguments of `encode` that decide the rate and the layers. Making one checks them."""

    quality: float | None = None
    bpp: float | None = None
    keep: str | None = None
    noise_bpp: float | None = None
    max_error: int | None = None

    def __post_init__(self) -> None:
        if self.quality is not None and self.bpp is not None:
            raise JicdError("give a quality or a bpp, not both.")
        _check_number("quality", self.quality, scale.LOWEST, scale.HIGHEST)
        _check_number("bpp", self.bpp, 0, 1000)
        _check_number("noise bpp", self.noise_bpp, 0, 1000)
        _check_number("max error", self.max_error, 0, 65535, numbers.Integral)
        if self.richest not in PICTURE_LAYERS:
            raise unknown("layer to keep", str(self.keep), PICTURE_LAYERS)
        if self.noise_bpp is not None and self.richest != "noisy":
            raise JicdError(f"a noise bpp goes with --keep noisy, not with '{self.richest}'.")
        if self.max_error is not None and self.richest != "exact":
            raise JicdError(f"a max error goes with --keep exact, not with '{self.richest}'.")

    @property
    def richest(self) -> str:
        """The last layer of the file."""
        if self.keep is not None:
            return self.keep
        if self.max_error is not None:
            return "exact"
        return "denoised" if self.noise_bpp is None else "noisy"


def _check_number(
    name: str, value: Any, low: float, high: float, kind: type = numbers.Real
) -> None:
    is_kind: bool = isinstance(value, kind)
    if value is not None and not (is_kind and low <= value <= high):
        what = "a whole number" if kind is numbers.Integral else "a number"
        raise JicdError(f"the {name} must be {what} from {low:g} to {high:g}, not {value!r}.")
