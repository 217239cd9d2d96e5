"""The hyperprior and the context model. A pass predicts and absorbs only at its own positions."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.compact.config import Order
from jicd.compact.int16.parts import Stored, depth_to_space
from jicd.entropy.codebooks import Codebook
from jicd.entropy.compiled import Array, entry
from jicd.entropy.int16.layers import Block, Floats, Pointwise, Positions, Spatial
from jicd.entropy.streams import TileReader, TileWriter
from jicd.entropy.symbols import Integers


class Hyperprior:
    def __init__(self, stored: Stored, side: int, state: int):
        self.log_scale, self.slope = (
            stored.array(n, side) for n in ("log_scale", "log_scale_slope")
        )
        self.first = Spatial(stored.conv("h_s.0.conv", side, 4 * state, 3))
        self.block, self.last = stored.block("h_s.1", state), stored.up("h_s.2", state, state)

    def log_scales(self, condition: float, size: tuple[int, ...]) -> NDArray[np.float64]:
        """Of each side symbol of a latent of this size."""
        each_channel = 4 * (self.log_scale + condition * self.slope)
        return np.tile(each_channel, (-(-size[0] // 4), -(-size[1] // 4), 1))

    def __call__(self, z_hat: NDArray[Any], size: tuple[int, int]) -> Floats:
        """The first state, from the list of side symbols."""
        z_hat = z_hat.astype(np.float32).reshape(-(-size[0] // 4), -(-size[1] // 4), -1)
        return self.last.up(self.block(depth_to_space(self.first(z_hat), 2)), size)


@dataclass(frozen=True)
class _Pass:
    group: slice
    cells: tuple[int, ...]
    predict: Pointwise
    absorb: Pointwise
    mix: Block


@functools.lru_cache(32)
def _positions(cells: tuple[int, ...], height: int, width: int) -> tuple[Positions, Positions]:
    """Those that lie in these cells of a 2×2 block, and the others."""
    inside = np.isin(2 * (np.arange(height)[:, None] % 2) + np.arange(width) % 2, cells)
    return np.flatnonzero(inside), np.flatnonzero(~inside)


@entry
def _log_scales(predicted: Array, prior: Array, log_scales: Array) -> None:
    count = len(prior)
    for i in range(len(predicted)):
        for c in range(count):
            log_scales[i, c] = prior[c] + np.float32(4) * predicted[i, count + c]


@entry
def _reconstruct(
    indices: Array,
    spacing: float,
    step: Array,
    predicted: Array,
    positions: Array,
    y_hat: Array,
    start: int,
) -> None:
    """Fill a group of `y_hat`, and replace what was `predicted` by what the state absorbs."""
    count = len(step)
    for i in range(len(positions)):
        pair, values = predicted[i], y_hat[positions[i], start:]
        for c in range(count):
            symbol = np.float32(indices[i, c]) * np.float32(spacing)
            values[c] = pair[c] = symbol * step[c] + pair[c]
            pair[count + c] = np.float32(4) * abs(symbol) / (abs(symbol) + np.float32(3))


@entry
def _add_at(state: Array, positions: Array, bias: Array) -> None:
    for position in positions:
        for c in range(state.shape[1]):
            state[position, c] += bias[c]


class Context:
    def __init__(
        self,
        stored: Stored,
        groups: Sequence[tuple[int, Order]],
        widths: tuple[int, int],
        codebook: Codebook,
    ):
        """`widths` are those of the state and of its blocks' hidden layers."""
        self.passes: list[_Pass] = []
        self.channels, self.codebook, (state, hidden) = 0, codebook, widths
        for count, order in groups:
            group = slice(self.channels, self.channels + count)
            for cells in order:
                stage = stored / "passes" / len(self.passes)
                predict = stage.pointwise("predict", state, 2 * count)
                absorb = stage.pointwise("absorb", 2 * count, state)
                mix = stage.block("mix", state, hidden)
                self.passes.append(_Pass(group, tuple(cells), predict, absorb, mix))
            self.channels += count

    def read(
        self, reader: TileReader, state: Floats, step: Floats, prior: Floats
    ) -> tuple[Floats, Floats]:
        """ŷ and the last state. `prior` is each channel's log scale, in steps."""
        decoded = self._run(lambda _, __, scales: reader.indices.read(scales), state, step, prior)
        reader.indices.check_used_up()
        return decoded

    def write(
        self, writer: TileWriter, y: Floats, state: Floats, step: Floats, prior: Floats
    ) -> tuple[Floats, Floats]:
        """Code `y`, and return what `read` will."""

        def write(stage: _Pass, predicted: Floats, log_scales: Floats) -> Integers:
            offsets = values[_positions(stage.cells, *y.shape[:2])[0], stage.group]
            offsets -= predicted[:, : offsets.shape[1]]
            return writer.indices.write(offsets / step[stage.group], log_scales)

        values = _listed(y)
        return self._run(write, state, step, prior)

    def _run(
        self,
        code: Callable[[_Pass, Floats, Floats], Integers],
        state: Floats,
        step: Floats,
        prior: Floats,
    ) -> tuple[Floats, Floats]:
        y_hat, spare = np.empty((*state.shape[:2], self.channels), np.float32), None
        for stage in self.passes:
            predicted, log_scales = self._predict(stage, state, prior)
            indices = code(stage, predicted, log_scales)
            state = self._absorb(stage, state, indices, step, predicted, y_hat)
            state, spare = stage.mix(state, spare), state
        return y_hat, state

    def _predict(self, stage: _Pass, state: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """At each position of the pass: its means followed by room, and its log scales."""
        here, _ = _positions(stage.cells, *state.shape[:2])
        predicted = np.ascontiguousarray(stage.predict.gather(state, here))
        log_scales = np.empty((len(here), predicted.shape[1] // 2), np.float32)
        _log_scales(predicted, prior[stage.group], log_scales)
        return predicted, log_scales

    def _absorb(
        self,
        stage: _Pass,
        state: Floats,
        indices: Integers,
        step: Floats,
        predicted: Floats,
        y_hat: Floats,
    ) -> Floats:
        here, elsewhere = _positions(stage.cells, *state.shape[:2])
        step, spacing, values = step[stage.group], float(self.codebook.spacing), _listed(y_hat)
        indices = indices.reshape(-1, len(step))
        _reconstruct(indices, spacing, step, predicted, here, values, stage.group.start)
        state = np.ascontiguousarray(state)
        _add_at(_listed(state), elsewhere, stage.absorb.weights.bias)  # Its input is zero there.
        return stage.absorb.scatter(predicted, np.arange(len(here)), here, state.shape[:2], state)


def _listed(x: Floats) -> Floats:
    return x.reshape(-1, x.shape[2])
