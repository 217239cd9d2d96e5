"""The inputs of the linear prediction. Each is the difference of two entries of the window."""

import functools

import numpy as np
from numpy.typing import NDArray

from jicd.layers.exact.window import BASE, CHANNEL, HERE, REACH, VALUE, E, S, W

COLUMNS = 48
"""The inputs, and one column for the target."""

_AROUND = sorted(
    ((y, x) for y in range(-REACH, 2) for x in range(-REACH, REACH + 1) if y or x),
    key=lambda offset: (offset[0] ** 2 + offset[1] ** 2, offset),
)
_CAUSAL = [y * S + x * E for y, x in _AROUND if (y, x) < (0, 0)]
_RING = [y * S + x * E for y, x in _AROUND[:8]]


def anchor(has_base: bool) -> int:
    """The offset in `near` that holds the prediction before anything has been learnt."""
    return HERE + (BASE if has_base else W + VALUE)


@functools.cache
def taps(channel: int, channels: int, has_base: bool) -> NDArray[np.int32]:
    """Offsets in `near`, shaped (2, COLUMNS). The best come first, for the corrections.

    Neighbours are taken from W and not each from its own base sample, which would add the base's
    rounding error to them all.
    """
    others = [(other - channel) * CHANNEL for other in range(channels) if other != channel]
    earlier = [other for other in others if other < 0]

    def steps(planes: list[int], offsets: list[int]) -> list[tuple[int, int]]:
        return [(c + at + VALUE, c + W + VALUE) for at in offsets for c in planes if at != W]

    def from_base(planes: list[int], offsets: list[int], plane: int) -> list[tuple[int, int]]:
        return [(c + offset + plane, c + BASE) for offset in offsets for c in planes if has_base]

    wanted = [
        *from_base([0], [W], VALUE),
        *steps(earlier, [0]),
        *steps([0], _CAUSAL[:6]),
        *steps(earlier, _CAUSAL[:2]),
        *from_base([0], [E, S], BASE),
        *steps(earlier, _CAUSAL[:4]),
        *steps([0], _CAUSAL[:12]),
        *steps(others, _CAUSAL[:4]),
        *from_base([0], _RING, BASE),
        *from_base(others, [W], VALUE),
        *steps(others, _CAUSAL[:10]),
        *steps([0], _CAUSAL),
    ]
    chosen = list(dict.fromkeys(wanted))[: COLUMNS - 1]
    return HERE + np.array(chosen + [(0, 0)] * (COLUMNS - len(chosen)), np.int32).T
