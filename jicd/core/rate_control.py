"""Finding the setting at which a codec fills a number of bytes."""

import math
from collections.abc import Callable

_ATTEMPTS = 32
_SECANT_ATTEMPTS = 5
"""After these, every other step halves the bracket, which no shape of curve can slow down."""


def meet_size(
    encode: Callable[[int], bytes],
    size: int,
    lowest: int,
    highest: int,
    start: int,
    doubling: float,
    slack: float = 0.01,
) -> tuple[int, bytes]:
    """The setting, and its payload, that is under `size` by at most `slack`, or else the nearest.

    Payloads must tend to grow with the setting, and `doubling` is about how much of it doubles
    them. The search takes secant steps on the logarithm of the size, inside a shrinking bracket.

    >>> setting, payload = meet_size(lambda n: bytes(n * n), 10_000, 1, 999, start=5, doubling=9)
    >>> setting, len(payload)
    (100, 10000)
    """
    aim = math.log2(size * (1 - slack / 2) + 1)
    best: tuple[int, bytes] | None = None
    last: tuple[int, float] | None = None
    setting = start
    for attempt in range(_ATTEMPTS):
        payload = encode(setting)
        if size * (1 - slack) <= len(payload) <= size:
            return setting, payload
        if best is None or abs(len(payload) - size) < abs(len(best[1]) - size):
            best = setting, payload
        if len(payload) > size:
            highest = setting - 1
        else:
            lowest = setting + 1
        if lowest > highest:
            break

        reached = math.log2(len(payload) + 1)
        if last is not None:
            slope = (reached - last[1]) / (setting - last[0])
            doubling = 1 / slope if slope > 0 else 4 * doubling
        last = setting, reached
        setting += round((aim - reached) * doubling)
        if attempt >= _SECANT_ATTEMPTS and attempt % 2:
            setting = (lowest + highest) // 2
        setting = min(max(setting, lowest), highest)
    assert best is not None
    return best
