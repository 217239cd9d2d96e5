"""The loop over a tile's samples. Encoder and decoder run the same one, so they cannot differ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jicd.entropy import range_coder
from jicd.entropy.compiled import Array, Record, compiled, entry, record_type
from jicd.errors import JicdError
from jicd.layers.exact import mixture
from jicd.layers.exact.fixed_point import ONE, clamp, exp2
from jicd.layers.exact.mean import MEAN, enable_corrections, learn_mean, predict_mean
from jicd.layers.exact.repeats import REPEATS, find_matches, learn_repeats
from jicd.layers.exact.scale import SCALE, learn_scale, predict_log_scale, track_scale
from jicd.layers.exact.taps import anchor, taps
from jicd.layers.exact.window import CHANNEL, PIXEL, SIZE, copy_upwards, record, start_row

Ranks = NDArray[np.int32]
"""Shaped (H, W, C), with the channels in coding order."""

WARMUP_PIXELS = 16384
UPDATE_INTERVAL = 3
"""After the warm-up, the slow fits are updated at one pixel in this many, to save time."""

_CHANNEL = record_type(
    ("mean", MEAN),
    ("scale", SCALE),
    ("repeats", REPEATS),
    ("mixture", mixture.MIXTURE),
    ("top", "i8"),
    ("tolerance", "i8"),
)
_STATE = record_type(("coder", range_coder.CODER), ("window", "i4", SIZE))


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
        channels["mean"]["anchor"] = anchor(self.base is not None)
        channels["mixture"]["shapes"] = mixture.FIRST_SHAPE
        channels["mixture"]["match_weights"] = mixture.FIRST_MATCH_WEIGHTS
        base = ranks[:0] if self.base is None else self.base
        return _code_tile(np.zeros(1, _STATE), channels, ranks, base, stream, decoding)


@entry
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
        start_row(window, base, y, width)
        for c in range(count):
            enable_corrections(channels[c].mean, y)
        for x in range(width):
            pixel, cell = window[x * PIXEL :], y % 8 * 8 + x % 8
            update_weights = y * width + x < WARMUP_PIXELS or (x + y) % UPDATE_INTERVAL == 0
            for c in range(count):
                model, near = channels[c], pixel[c * CHANNEL :]
                top, pmf = model.top, model.mixture
                if top == 0:
                    continue
                context = find_matches(model.repeats, near, c, channels[max(c - 1, 0)].repeats.hits)
                mean = predict_mean(model.mean, near, x, cell, top)
                brightness = clamp(mean // top, 0, ONE)
                log_scale = predict_log_scale(model.scale, near, c, cell, brightness, model.mean)
                matches, scale = model.repeats.matches, exp2(log_scale)
                mixture.prepare(pmf, mean, log_scale, matches, context, top, model.tolerance)

                symbol, counts = _code_symbol(coder, stream, pmf, ranks[y, x, c], scale, decoding)
                rank = clamp(pmf.origin + symbol * pmf.step + model.tolerance, 0, top)
                ranks[y, x, c], error = rank, abs(rank * ONE - mean)

                record(near, rank * ONE, error)
                unmatched = mixture.learn_match_weights(pmf, symbol, counts)
                if update_weights:
                    slope = mixture.learn_shape(pmf, symbol, unmatched)
                    learn_scale(model.scale, log_scale, slope)
                track_scale(model.scale, cell, error)
                learn_repeats(model.repeats, rank)
                learn_mean(model.mean, near, x, width, cell, scale, update_weights)
            if y == 0:
                copy_upwards(pixel)
    if not decoding:
        range_coder.finish(coder, stream)
    return coder.position


@compiled
def _code_symbol(
    coder: Record, stream: Array, pmf: Record, rank: int, scale: int, decoding: bool
) -> tuple[int, int]:
    """Write the bin of `rank`, or read a bin. Returns the bin and its frequency."""
    total = mixture.total_count(pmf)
    if decoding:
        count = range_coder.peek(coder, total)
        symbol, below, upto = mixture.find_symbol(pmf, count, total, scale)
        range_coder.take(coder, stream, below, upto, total)
    else:
        symbol = (rank - pmf.origin) // pmf.step
        below = mixture.count_below(pmf, symbol)
        upto = mixture.count_below(pmf, symbol + 1) if symbol + 1 < pmf.bins else total
        range_coder.put(coder, stream, below, upto, total)
    return symbol, upto - below
