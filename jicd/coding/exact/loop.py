"""The loop over a tile's samples. Encoder and decoder run the same one, so they cannot differ.

numba renews its cache only when this file changes. After editing a module that it imports,
delete `__pycache__`.
"""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from jicd.coding.exact import mixture, range_coder
from jicd.coding.exact import window as rows
from jicd.coding.exact.fixed_point import ONE, Array, Record, clamp, compiled, exp2
from jicd.coding.exact.mean import MEAN, learn_mean, predict_mean
from jicd.coding.exact.repeats import REPEATS, guess, learn_repeats
from jicd.coding.exact.scale import SCALE, learn_scale, predict_log_scale
from jicd.coding.exact.taps import taps
from jicd.coding.exact.window import BASE, CHANNEL, ORIGIN, PIXEL, VALUE, N, W
from jicd.errors import JicdError

Ranks = NDArray[np.int32]
"""Shaped (H, W, C), with the channels in coding order."""

_CHANNEL = np.dtype(
    [
        ("mean", MEAN),
        ("scale", SCALE),
        ("repeats", REPEATS),
        ("mixture", mixture.MIXTURE),
        ("top", "i8"),
        ("tolerance", "i8"),
    ],
    align=True,
)
_TILE = np.dtype([("coder", range_coder.CODER), ("window", "i4", rows.SIZE)], align=True)


@dataclass(frozen=True)
class TileCoder:
    base: Ranks | None
    tops: list[int]
    """The highest rank of each channel."""
    tolerances: list[int]
    """By how many ranks each channel may be off."""

    def encode(self, ranks: Ranks) -> bytes:
        """Also replaces `ranks` by what they will decode to."""
        stream = np.empty(range_coder.MOST_BYTES * ranks.size + 1, np.uint8)
        return stream[: self._run(ranks, stream, decoding=False)].tobytes()

    def decode(self, stream: bytes, shape: tuple[int, ...]) -> Ranks:
        ranks = np.zeros(shape, np.int32)
        end = self._run(ranks, np.frombuffer(stream, np.uint8).copy(), decoding=True)
        if end != len(stream) + range_coder.READ_AHEAD:
            raise JicdError("its 'exact' layer is damaged: a tile does not fit its bytes.")
        return ranks

    def _run(self, ranks: Ranks, stream: NDArray[np.uint8], decoding: bool) -> int:
        count = ranks.shape[2]
        channels = np.zeros(count, _CHANNEL)
        channels["top"], channels["tolerance"] = self.tops, self.tolerances
        channels["mean"]["taps"] = [taps(c, count, self.base is not None) for c in range(count)]
        channels["mixture"]["shapes"] = mixture.FIRST_SHAPE
        channels["mixture"]["trust"] = mixture.FIRST_TRUST
        base = ranks[:0] if self.base is None else self.base
        return _code_tile(np.zeros(1, _TILE), channels, ranks, base, stream, decoding)


@numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def _code_tile(
    tiles: Array, channels: Array, ranks: Array, base: Array, stream: Array, decoding: bool
) -> int:
    """Returns the position in `stream` at which it ended. `base` is empty if there is none."""
    coder, window = tiles[0].coder, tiles[0].window
    height, width, count = ranks.shape
    range_coder.start(coder, stream, decoding)
    for y in range(height):
        if decoding and coder.position > len(stream) + range_coder.READ_AHEAD:
            break
        rows.start_row(window, base, y, width)
        for x in range(width):
            pixel, cell = ORIGIN + x * PIXEL, y % 8 * 8 + x % 8
            if not len(base):
                for at in range(pixel, pixel + PIXEL, CHANNEL):
                    window[at + BASE] = (window[at + W + VALUE] + window[at + N + VALUE]) >> 1
            for c in range(count):
                model, at = channels[c], pixel + c * CHANNEL
                top, odds = model.top, model.mixture
                if top == 0:
                    continue
                mean = predict_mean(model.mean, window, at, top)
                brightness = clamp(mean // top, 0, ONE)
                log_scale = predict_log_scale(
                    model.scale, window, at, c, cell, brightness, model.mean
                )
                situation = guess(
                    model.repeats, window, at, c, channels[max(c - 1, 0)].repeats.hits
                )
                mixture.prepare(
                    odds, mean, log_scale, model.repeats.guesses, situation, top, model.tolerance
                )

                scale = exp2(log_scale)
                symbol = _code_symbol(coder, stream, odds, ranks[y, x, c], scale, decoding)
                rank = clamp(odds.origin + symbol * odds.step + model.tolerance, 0, top)
                ranks[y, x, c] = rank

                value = mixture.unclipped(odds, symbol, rank, scale)
                error = abs(value - mean)
                slope = mixture.learn_mixture(odds, symbol)
                learn_repeats(model.repeats, rank)
                learn_scale(model.scale, cell, log_scale, slope, error)
                learn_mean(model.mean, value - window[at + BASE], error, scale, x, width)
                rows.remember(window, at, rank, value, error)
            if y == 0:
                rows.copy_upwards(window, pixel)
    if not decoding:
        range_coder.finish(coder, stream)
    return coder.position


@compiled
def _code_symbol(
    coder: Record, stream: Array, odds: Record, rank: int, scale: int, decoding: bool
) -> int:
    total = mixture.count_below(odds, odds.bins)
    if decoding:
        symbol = mixture.find_symbol(odds, range_coder.peek(coder, total), scale)
    else:
        symbol = (rank - odds.origin) // odds.step
    below, upto = mixture.count_below(odds, symbol), mixture.count_below(odds, symbol + 1)
    if decoding:
        range_coder.take(coder, stream, below, upto, total)
    else:
        range_coder.put(coder, stream, below, upto, total)
    return symbol
