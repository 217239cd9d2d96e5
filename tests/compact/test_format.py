"""A reader of `compact` that is written from docs/format.md alone, and shares no code with jicd."""

import bisect
import functools
import io
import itertools
import json
import math
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from jicd.compact.codebooks import NOISE, PICTURE
from jicd.compact.codec import CompactCodec
from jicd.core import container
from jicd.core.codec import Coded, Layout, Options
from jicd.entropy.streams import TileWriter

GOLDEN = Path(__file__).parents[1] / "golden" / "int16"
F = np.float32


class RangeDecoder:
    def __init__(self, stream):
        self.words = itertools.chain(np.frombuffer(stream, "<u4").tolist(), itertools.repeat(0))
        self.offset, self.range = next(self.words) << 32 | next(self.words), 2**64 - 1

    def read(self, starts):
        unit = self.range >> 24
        symbol = bisect.bisect_right(starts, self.offset // unit) - 1
        self.offset -= unit * starts[symbol]
        self.range = unit * (starts[symbol + 1] - starts[symbol])
        if self.range < 2**32:
            self.offset, self.range = self.offset << 32 | next(self.words), self.range << 32
        return symbol


@functools.cache
def gaussian_starts(table):
    sigma = 0.11 + 2 ** (table / 6 - 7)
    reach = math.ceil(6 * sigma + 2)
    above = [math.erfc((v - 0.5) / sigma / math.sqrt(2)) / 2 for v in range(-reach, reach + 2)]
    frequencies = [1 + round(2**23 * (a - b)) for a, b in itertools.pairwise(above)] + [1]
    factor = (2**24 - len(frequencies)) / sum(frequencies)
    before = itertools.accumulate(frequencies[:-1], initial=0)
    return [math.floor(total * factor) + i for i, total in enumerate(before)] + [2**24], reach


class ByteDecoder:
    """The range coder of docs/exact.md."""

    def __init__(self, stream):
        self.bytes = iter(stream + bytes(5))
        self.low, self.range = int.from_bytes(bytes(itertools.islice(self.bytes, 6))), 2**48

    def read(self, starts):
        unit = self.range // starts[-1]
        symbol = bisect.bisect_right(starts, self.low // unit) - 1
        self.low -= unit * starts[symbol]
        self.range = unit * (starts[symbol + 1] - starts[symbol])
        while self.range < 2**40:
            self.low, self.range = self.low << 8 | next(self.bytes), self.range << 8
        return symbol


@functools.cache
def rank_starts(layer, table, odd):
    n = 2 * np.arange(1, 1024) - odd
    if layer == "base":
        sigma = 0.11 + 2 ** (table / 6 - 6)
        weights = np.append(0.55 if odd else 1, 2 * (1 + (23 / 32 * n / sigma) ** 2 / 9) ** -5)
    else:
        weights = np.append(0.3 if odd else 1, 2 * np.exp(-((n / 2 ** (table / 8 - 2.5)) ** 2) / 2))
    return [0, *(1 + np.rint(2**24 * weights / weights.sum()).astype(int)).cumsum().tolist()]


def varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * varint(stream)


class TileStream:
    def __init__(self, data, layer):
        stream, self.layer = io.BytesIO(data), layer
        self.words = RangeDecoder(stream.read(varint(stream)))
        self.bytes = ByteDecoder(stream.read())

    def side_symbols(self, s):
        tables, uniform = np.rint(6 * (s + 7)).clip(0, 102), range(0, 2**24 + 1, 256)
        symbols = np.zeros(s.shape, int)
        for table in np.unique(tables):
            starts, reach = gaussian_starts(int(table))
            found = [self.words.read(starts) - reach for _ in range((tables == table).sum())]
            for at in [at for at, value in enumerate(found) if value > reach]:
                halves = struct.pack("<HH", self.words.read(uniform), self.words.read(uniform))
                (found[at],) = struct.unpack("<i", halves)
            symbols[tables == table] = found
        return symbols

    def indices(self, s):
        tables = np.rint(6 * (s + 6) if self.layer == "base" else 8 * (s + 2.5)).clip(0, 88)
        read, state, found = self.bytes.read, 0, []
        for table in tables.astype(int).ravel().tolist():
            rank = read(rank_starts(self.layer, table, odd := state % 2))
            if rank == 1023:
                rank = read(range(2**16 + 1)) + (read(range(2**14 + 1)) << 16)
            found.append(rank and (2 * rank - odd) * (-1) ** read(range(3)))
            state = state // 2 ^ 18 * odd ^ 4 * (rank % 2)
        return np.array(found, int).reshape(s.shape)


def product(x, integers):
    peak = np.maximum(np.abs(x).max(axis=-1, keepdims=True), F(2**-20))
    sums = np.rint(x * (F(8192) / peak)).astype(float) @ integers.T
    assert np.abs(sums).max() < 2**31
    return sums.astype(F) * (np.minimum(peak, F(2**24)) / F(8192))


def convolve(x, weight, bias=0):
    assert x.dtype == F
    g = np.array([[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]])
    w = (g @ weight @ g.T if weight.shape[2] == 3 else weight).transpose(2, 3, 0, 1)
    by_sum = np.abs(w).sum(axis=3).max(axis=(0, 1)) / (2**18 - w.shape[3])
    unit = np.maximum(np.maximum(np.abs(w).max(axis=(0, 1, 3)) / 32767, by_sum), 2**-40).astype(F)
    q, (height, width) = np.rint(w / unit.astype(float)[:, None]), x.shape[:2]
    if weight.shape[2] == 1:
        return product(x, q[0, 0]) * unit + F(bias)

    def both_ways(turn, grid):
        columns = [turn(*column) for column in zip(*grid, strict=True)]
        return [turn(*row) for row in zip(*columns, strict=True)]

    x = np.pad(x, [(1, 1 + height % 2), (1, 1 + width % 2), (0, 0)])
    d = [[x[i : i + height : 2, j : j + width : 2] for j in range(4)] for i in range(4)]
    v = both_ways(lambda a, b, c, d: (a - c, b + c, c - b, b - d), d)
    m = [[product(v[i][j], q[i, j]) for j in range(4)] for i in range(4)]
    top, bottom = both_ways(lambda a, b, c, d: (a + b + c, b - c - d), m)
    return spread(np.dstack([*top, *bottom]), 2)[:height, :width] * unit + F(bias)


def spread(x, n):
    height, width, _ = x.shape
    return x.reshape(height, width, n, n, -1).swapaxes(1, 2).reshape(n * height, n * width, -1)


def fold(x, n):
    x = np.pad(x, [(0, -x.shape[0] % n), (0, -x.shape[1] % n), (0, 0)], "edge")
    return np.dstack([x[row::n, column::n] for row in range(n) for column in range(n)])


def exp2(x):
    s, e = x * (0.6931471805599453 / 32), 1
    for n in range(7, 0, -1):
        e = 1 + e * s * (1 / n)
    return functools.reduce(lambda e, _: e * e, range(5), e)


def dct(n):
    """The matrix, and which of its rows have u or v over 0."""
    every = itertools.product(range(3), range(n), range(n))
    order = sorted(every, key=lambda k: ((1, 12, 24)[k[0]] * (5 * (k[1] ** 2 + k[2] ** 2) + 1), k))
    waves = [[math.cos(math.pi * u * (i + 0.5) / n) for i in range(n)] for u in range(n)]
    colours = (1, 1, 1), (1, 0, -1), (1, -2, 1)
    rows = np.array([np.kron(np.kron(waves[u], waves[v]), colours[c]) for c, u, v in order])
    rows *= 2**24 / np.linalg.norm(rows, axis=1, keepdims=True)
    assert np.abs(rows % 1 - 0.5).min() > 1e-4
    return np.rint(rows) / 2**24, np.array([u + v > 0 for _, u, v in order])


def samples(x, layout):
    if layout.channels == 1:
        x = (x[..., :1] + x[..., 1:2] + x[..., 2:]) * F(1 / 3)
    return np.rint(x * F(layout.peak)).clip(0, layout.peak).astype(layout.dtype)


def tiles(stream, height, width, side):
    corners = list(itertools.product(range(0, height, side), range(0, width, side)))
    lengths = [varint(stream) for _ in corners[1:]]
    for (top, left), length in zip(corners, [*lengths, -1], strict=True):
        yield np.s_[top : top + side, left : left + side], stream.read(length)


class Layer:
    def __init__(self, name):
        stored, self.name = safetensors.numpy.load_file(GOLDEN / "small.safetensors"), name
        self.w = {
            key.removeprefix(f"{name}."): value.astype(np.float16).astype(float)
            for key, value in stored.items()
            if key.startswith(f"{name}.")
        }

    def conv(self, name, x):
        return convolve(x, self.w[f"{name}.weight"], self.w.get(f"{name}.bias", 0))

    def up(self, name, x):
        return spread(self.conv(f"{name}.conv", x), 2)

    def block(self, name, x):
        h = self.conv(f"{name}.spatial", x)
        h = np.maximum(h, h / 8)
        gated = self.conv(f"{name}.value", h) * self.conv(f"{name}.gate", h).clip(-2, 2)
        return x + self.conv(f"{name}.out", gated)

    def blocks(self, name, x, index=0):
        if f"{name}.{index}.out.weight" not in self.w:
            return x
        return self.blocks(name, self.block(f"{name}.{index}", x), index + 1)

    def latent(self, data, size, condition, offset, step, prior):
        stream, (rows, columns) = TileStream(data, self.name), size
        s = 4 * (self.w["hyperprior.log_scale"] + condition * self.w["hyperprior.log_scale_slope"])
        z = stream.side_symbols(np.tile(s, (math.ceil(rows / 4), math.ceil(columns / 4), 1)))
        state = self.block("hyperprior.h_s.1", self.up("hyperprior.h_s.0", z.astype(F)))
        state = self.up("hyperprior.h_s.2", state)[:rows, :columns] + offset

        orders = [[[0, 3], [1, 2]]] * 3
        orders[0] = [[0], [3], [1], [2]] if self.name == "base" else orders[0]
        cell = np.add.outer(np.arange(rows) % 2 * 2, np.arange(columns) % 2)
        y_hat, names, end = np.zeros((rows, columns, len(step)), F), itertools.count(), 0
        for order in orders:
            start = end
            for cells in order:
                name, here = f"context.passes.{next(names)}", np.isin(cell, cells)
                mean, correction = np.hsplit(self.conv(f"{name}.predict", state)[here], 2)
                group = slice(start, end := start + mean.shape[1])
                indices = stream.indices(prior[group] + 4 * correction)
                symbol = indices.astype(F) * F(23 / 32 if self.name == "base" else 1)
                y_hat[here, group] = symbol * step[group] + mean
                absorbed = np.zeros((rows, columns, 2 * mean.shape[1]), F)
                absorbed[here] = np.hstack(
                    [y_hat[here, group], 4 * abs(symbol) / (abs(symbol) + 3)]
                )
                state = self.block(f"{name}.mix", state + self.conv(f"{name}.absorb", absorbed))
        assert next(stream.bytes.bytes, None) is None
        return y_hat, state


def with_patterns(stream, quality, layout):
    step, count = varint(stream), varint(stream)
    data = zlib.decompress(stream.read(varint(stream)))
    pixels, cell = denoised(stream.read(), quality, layout).astype(int), -1
    h = np.array([[(-1) ** bin(a & b).count("1") for b in range(8)] for a in range(8)])
    indices = np.frombuffer(data[4 * count :], "<i2").reshape(count, -1, 8, 8)
    for gap, q in zip(struct.unpack_from(f"<{count}I", data), indices, strict=True):
        cell += gap + 1
        row, column = divmod(cell, math.ceil(layout.width / 8))
        part = pixels[8 * row : 8 * row + 8, 8 * column : 8 * column + 8]
        gain = (step * np.einsum("ru,kuv,vc->rck", h, q, h) + 4) // 8
        part += gain[: part.shape[0], : part.shape[1]]
    return pixels.clip(0, layout.peak).astype(layout.dtype)


def denoised(payload, quality, layout):
    if payload[0] == 0:
        stream, picture = io.BytesIO(payload[1:]), np.full(layout.shape, 2 ** (layout.depth - 1))
        while stream.tell() < len(payload) - 1:
            picture = noisy(stream.read(varint(stream)), picture, layout)
        return picture
    if payload[0] == 1:
        return with_patterns(io.BytesIO(payload[1:]), quality, layout)
    base, levels = Layer("base"), np.array([0, -2921, -1939, -979, 0, 966, 1939, 2910, 3882]) / 1024
    i = min(max(math.floor(quality), 1), 7)
    level = levels[i] + (quality - i) * (levels[i + 1] - levels[i])
    trained = min(max(level, levels[1] - 0.6), levels[8] + 0.2)
    log_step = base.w["log_step"] + trained * base.w["log_step_slope"] - 0.5 * (level - trained)
    rate = (
        F(0.3 * trained * base.w["position"]),
        F(exp2(log_step)),
        F(base.w["log_scale"] - log_step),
    )

    x = np.zeros((math.ceil(layout.height / 8), math.ceil(layout.width / 8), len(log_step)), F)
    for tile, data in tiles(io.BytesIO(payload), *x.shape[:2], 128):
        y_hat, state = base.latent(data, x[tile].shape[:2], 0.3 * trained, *rate)
        x[tile] = y_hat + base.conv("g_s.read_state", state)
    inner = base.blocks("g_s.detour.blocks", base.conv("g_s.detour.down", fold(x, 2)))
    x = x + base.up("g_s.detour.up", inner)[: x.shape[0], : x.shape[1]]
    x = base.conv(
        "g_s.out", base.blocks("g_s.fine", base.up("g_s.up", base.blocks("g_s.coarse", x)))
    )
    matrix, is_wave = dct(4)
    matrix[0] *= 2
    matrix[is_wave] /= 4
    x = spread(convolve(x, matrix.T[..., None, None], 0.5), 4)
    return samples(x[: layout.height, : layout.width], layout)


def noisy(payload, base, layout):
    noise, stream, pixels = Layer("noise"), io.BytesIO(payload), base.copy()
    log_step = -struct.unpack("<h", stream.read(2))[0] / 1024
    delta, condition = F(exp2(log_step)), 0.25 * (min(max(log_step, -9.5), -1.5) + 5.5)
    matrix = dct(8)[0][..., None, None]
    for tile, data in tiles(stream, layout.height, layout.width, 1024):
        b = fold(base[tile].repeat(3 // layout.channels, axis=2), 8).astype(F) / F(layout.peak)
        bands = convolve(b - 0.5, matrix)
        size, plane = abs(bands) / delta, np.full(b.shape[:2], condition, F)
        read = noise.conv("read_base.0", np.dstack([0.25 * bands, 2 * size / (size + 1), plane]))
        rate = noise.block("read_base.1", read), np.ones(192, F), np.zeros(192, F)
        y_hat, state = noise.latent(data, b.shape[:2], condition, *rate)
        y = y_hat - y_hat.clip(-1, 1) * noise.conv("pull", state)
        x = spread(b + convolve(y, matrix.swapaxes(0, 1)) * delta, 8)
        pixels[tile] = samples(x[: base[tile].shape[0], : base[tile].shape[1]], layout)
    return pixels


@pytest.mark.parametrize(("codebook", "layer"), [(PICTURE, "base"), (NOISE, "noise")])
def test_the_page_is_enough_to_decode_the_symbols_and_indices_of_every_table(codebook, layer):
    rng = np.random.default_rng(0)
    writer, log_scales = TileWriter(3000, codebook), rng.uniform(-8, 11, 3000)
    symbols = writer.write_side(2**log_scales * rng.standard_cauchy(3000), log_scales)
    indices = writer.indices.write(2**log_scales * rng.standard_t(3, 3000), log_scales)
    stream = TileStream(writer.to_bytes(), layer)
    assert np.array_equal(stream.side_symbols(log_scales), symbols)
    assert np.array_equal(stream.indices(log_scales), indices)
    assert next(stream.bytes.bytes, None) is None


@pytest.mark.parametrize("name", json.loads((GOLDEN / "pixels.json").read_text()))
def test_the_page_is_enough_to_decode_both_layers_to_the_same_pixels(name):
    file = container.unpack((GOLDEN / name).read_bytes())
    header, codec = file.header, CompactCodec(Options(checkpoint=str(GOLDEN / "small.safetensors")))
    layout = Layout(header.height, header.width, header.channels or 1, header.depth, header.dtype)
    coded = Coded(file.layer("denoised"), header.quality)
    base = denoised(coded.payload, coded.quality, layout)
    assert np.array_equal(base, codec.decode(coded, layout))
    found = noisy(file.layer("noisy"), base, layout)
    assert np.array_equal(found, codec.decode_noise(coded, file.layer("noisy"), layout))
