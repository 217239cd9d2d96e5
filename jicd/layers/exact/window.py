"""The causal neighbourhood of the current sample.

The window is one flat array of rows × columns × channels × planes. The loop hands on a view of it,
`near`, in which the sample stands at `HERE`. So `near[HERE + NW + ERROR]` is the error that was
made above and to the left.
"""

from jicd.entropy.compiled import Array, compiled
from jicd.layers.exact.fixed_point import ONE

MAX_WIDTH = 512
REACH = 3
"""The rows above the current one, and the columns of margin on each side. One row lies below."""

BASE = 0
"""The base picture, or zeros. Every plane is in units of `ONE`."""
VALUE = 1
"""The decoded sample."""
ERROR = 2
"""|value − prediction|."""
NEAR, WIDE = 3, 4
"""Running means of the error, over a small area and a large one."""

NEAR_RATE = 56
WIDE_RATE = 10
"""The weight of the newest error in those means, in 256ths."""

CHANNEL = 5
PIXEL = 3 * CHANNEL
ROW = (MAX_WIDTH + 2 * REACH) * PIXEL
SIZE = (REACH + 2) * ROW
HERE = REACH * ROW + REACH * PIXEL
"""In the whole window, the first sample of the current row."""

CELLS = 64
"""The positions in an 8×8 grid."""

W, E, N, S = -PIXEL, PIXEL, -ROW, ROW
NW, NE, WW, NN = N + W, N + E, W + W, N + N


@compiled
def start_row(window: Array, base: Array, y: int, width: int) -> None:
    """Move down to row `y`, and fill the margins from the nearest pixel that is known."""
    last = HERE + (width - 1) * PIXEL
    if y:
        for margin in range(1, REACH + 1):
            _copy(window, last, last + margin * E, PIXEL)
        for row in range(0, SIZE - ROW, ROW):
            _copy(window, row + ROW, row, (width + 2 * REACH) * PIXEL)
        for margin in range(1, REACH + 1):
            _copy(window, HERE + N, HERE + margin * W, PIXEL)
    if len(base):
        for row in range(0 if y else -REACH, 2):
            samples = base[min(max(y + row, 0), len(base) - 1)]
            for x in range(-REACH, width + REACH):
                for c in range(base.shape[2]):
                    at = HERE + row * S + x * E + c * CHANNEL
                    window[at + BASE] = samples[min(max(x, 0), width - 1), c] * ONE
                    if not y:
                        window[at + VALUE] = window[at + BASE]


@compiled
def copy_upwards(near: Array) -> None:
    """The first row has nothing above it, so its latest pixel stands in for what lies ahead."""
    for row in range(1, REACH + 1):
        for column in range(REACH + 1):
            _copy(near, HERE, HERE + row * N + column * E, PIXEL)


@compiled
def running_mean(near: Array, plane: int) -> int:
    """What a plane of running means holds here, before the sample is known."""
    return (near[HERE + W + plane] + near[HERE + NE + plane]) >> 1


@compiled
def record(near: Array, value: int, error: int) -> None:
    near[HERE + VALUE], near[HERE + ERROR] = value, error
    _blend(near, NEAR, error, NEAR_RATE)
    _blend(near, WIDE, error, WIDE_RATE)


@compiled
def _blend(near: Array, plane: int, latest: int, rate: int) -> None:
    mean = running_mean(near, plane)
    near[HERE + plane] = mean + ((latest - mean) * rate + 128 >> 8)


@compiled
def _copy(window: Array, source: int, target: int, count: int) -> None:
    sources, targets = window[source:], window[target:]
    for index in range(count):
        targets[index] = sources[index]
