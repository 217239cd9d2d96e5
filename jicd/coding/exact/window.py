"""What the model remembers of the rows near the sample in hand.

The window is one flat array of rows × columns × channels × planes. So a neighbour is a sum of
offsets: `window[at + NW + ERROR]` is the error that was made above and to the left of `at`.
"""

from jicd.coding.exact.fixed_point import ONE, Array, compiled

MAX_WIDTH = 512
REACH = 3
"""The rows above the current one, and the columns of margin on each side. One row lies below."""

BASE = 0
"""The base picture. Without one, the mean of W and N stands in for it."""
RANK = 1
"""The decoded sample. Every other plane is in units of `ONE`."""
VALUE = 2
"""The same, but where it is clipped, an estimate of what it was before."""
ERROR = 3
"""|value − prediction|."""
NEAR, WIDE = 4, 5
"""Running means of the error, over about 10 and 100 samples."""
DRIFT = 6
"""A running mean of value − base."""
ZERO = 7

CHANNEL = 8
PIXEL = 3 * CHANNEL
ROW = (MAX_WIDTH + 2 * REACH) * PIXEL
SIZE = (REACH + 2) * ROW
ORIGIN = REACH * ROW + REACH * PIXEL
"""The first sample of the current row."""

W, E, N, S = -PIXEL, PIXEL, -ROW, ROW
NW, NE, WW, NN = N + W, N + E, W + W, N + N


@compiled
def start_row(window: Array, base: Array, y: int, width: int) -> None:
    """Move down to row `y`, and fill the margins from the nearest pixel that is known."""
    last = ORIGIN + (width - 1) * PIXEL
    if y:
        for margin in range(1, REACH + 1):
            _copy(window, last, last + margin * E, PIXEL)
        for row in range(0, SIZE - ROW, ROW):
            _copy(window, row + ROW, row, (width + 2 * REACH) * PIXEL)
        for margin in range(1, REACH + 1):
            _copy(window, ORIGIN + N, ORIGIN + margin * W, PIXEL)
    if len(base):
        for row in range(0 if y else -REACH, 2):
            samples = base[min(max(y + row, 0), len(base) - 1)]
            for x in range(-REACH, width + REACH):
                for c in range(base.shape[2]):
                    at = ORIGIN + row * S + x * E + c * CHANNEL
                    window[at + BASE] = samples[min(max(x, 0), width - 1), c] * ONE
                    if not y:
                        window[at + VALUE] = window[at + BASE]


@compiled
def copy_upwards(window: Array, pixel: int) -> None:
    """The first row has nothing above it, so its latest pixel stands in for what lies ahead."""
    for row in range(1, REACH + 1):
        for column in range(REACH + 1):
            _copy(window, pixel, pixel + row * N + column * E, PIXEL)


@compiled
def running_mean(window: Array, at: int) -> int:
    """What a plane of running means holds for `at`, before the sample there is known."""
    return (window[at + W] + window[at + NE]) >> 1


@compiled
def remember(window: Array, at: int, rank: int, value: int, error: int) -> None:
    window[at + RANK], window[at + VALUE], window[at + ERROR] = rank, value, error
    _blend(window, at + NEAR, error, NEAR_RATE)
    _blend(window, at + WIDE, error, WIDE_RATE)
    _blend(window, at + DRIFT, value - window[at + BASE], DRIFT_RATE)


NEAR_RATE = 48
WIDE_RATE = 10
DRIFT_RATE = 16


@compiled
def _blend(window: Array, at: int, news: int, rate: int) -> None:
    mean = running_mean(window, at)
    window[at] = mean + ((news - mean) * rate + 128 >> 8)


@compiled
def _copy(window: Array, source: int, target: int, count: int) -> None:
    sources, targets = window[source:], window[target:]
    for index in range(count):
        targets[index] = sources[index]
