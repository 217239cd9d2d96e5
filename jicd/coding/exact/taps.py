"""The inputs of the linear prediction. Each is the difference of two places in the window."""

import functools

import numpy as np
from numpy.typing import NDArray

from jicd.coding.exact.regression import COLUMNS
from jicd.coding.exact.window import BASE, CHANNEL, DRIFT, NE, REACH, VALUE, ZERO, E, S, W

_AROUND = sorted(
    ((y, x) for y in range(-REACH, 2) for x in range(-REACH, REACH + 1) if y or x),
    key=lambda place: (place[0] ** 2 + place[1] ** 2, place),
)
_CAUSAL = [y * S + x * E for y, x in _AROUND if (y, x) < (0, 0)]
_RING = [y * S + x * E for y, x in _AROUND[:8]]


@functools.cache
def taps(channel: int, channels: int, has_base: bool) -> NDArray[np.int32]:
    """Offsets from the sample, shaped (2, COLUMNS). The local fit reads only the first few."""
    others = [(other - channel) * CHANNEL for other in range(channels) if other != channel]
    earlier = [other for other in others if other < 0]

    def residuals(planes: list[int], places: list[int]) -> list[tuple[int, int]]:
        return [
            (plane + place + VALUE, plane + (place if has_base else 0) + BASE)
            for place in places
            for plane in planes
        ]

    shape = [(place + BASE, BASE) for place in _RING] if has_base else []
    drift = [(place + DRIFT, ZERO) for place in (W, NE)] if has_base else []
    wanted = [
        *residuals(earlier, [0]),
        *residuals([0], _CAUSAL[:6]),
        *residuals(earlier, _CAUSAL[:2]),
        *shape[:4],
        *residuals(others, _CAUSAL[:4]),
        *residuals([0], _CAUSAL[:12]),
        *shape,
        *drift,
        *residuals(others, _CAUSAL[:10]),
        *residuals([0], _CAUSAL),
    ]
    chosen = list(dict.fromkeys(wanted))[: COLUMNS - 1]
    return np.array(chosen + [(ZERO, ZERO)] * (COLUMNS - len(chosen)), np.int32).T
