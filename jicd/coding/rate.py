"""Meeting a rate that counts the whole file, and saying what is in reach where none does."""

import math
from collections.abc import Callable
from typing import TypeVar

from jicd.core import container
from jicd.core.codec import Layout
from jicd.errors import JicdError

T = TypeVar("T")

RATE_TOLERANCE = 0.03


def meet_rate(
    attempt: Callable[[int], tuple[T, int]],
    bpp: float,
    layout: Layout,
    what: str | None,
    overhead: int = 0,
    least: int = 0,
) -> T:
    """The result whose chunk, with `overhead` bytes beside it, takes `bpp`.

    If that is out of reach it is an error about `what`, or without that, the nearest result.
    """

    def rate(length: int) -> float:
        return 8 * max(overhead + container.chunk_bytes(length), least) / layout.pixels

    room = max(math.floor(bpp * layout.pixels / 8) - overhead, 0)
    result, length = attempt(max(2 * room - container.chunk_bytes(room), 0))
    if what is None or is_met(rate(length), bpp):
        return result
    raw = layout.pixels * layout.channels * layout.depth // 8
    low, high = (rate(attempt(size)[1]) for size in (0, 2 * raw + 1024))
    gap = f", and the nearest is {rate(length):.3g}" if low < bpp < high else ""
    raise JicdError(
        f"{bpp:g} bpp is out of reach: {what} can take {low:.3g} to {high:.3g} bpp{gap}."
    )


def is_met(rate: float, bpp: float) -> bool:
    return abs(rate - bpp) <= RATE_TOLERANCE * bpp
