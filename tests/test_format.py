"""A reader that is written from docs/format.md alone, without jicd's parsers or constriction."""

import bisect
import itertools
import math
import struct
import zlib

import numpy as np
import pytest

import jicd
from jicd.compact.codebooks import NOISE, PICTURE
from jicd.entropy.symbols import SymbolWriter
from jicd.entropy.trellis_streams import TrellisWriter


def chunks_of(data):
    width, height, frames = struct.unpack_from("<IIH", data, 6)
    assert zlib.crc32(data[:36]) == int.from_bytes(data[36:40], "little")
    chunks, at = {}, 40
    for bit in (bit for bit in range(6) if data[20] >> bit & 1):
        length = 0
        for shift in itertools.count(0, 7):
            length, at = length | (data[at] & 127) << shift, at + 1
            if data[at - 1] < 128:
                break
        chunks[bit] = data[at + 4 : at + 4 + length]
        assert zlib.crc32(chunks[bit]) == int.from_bytes(data[at : at + 4], "little")
        at += 4 + length
        if bit == 3:
            at = max(at, math.ceil(width / 32) * math.ceil(height / 32) * frames - 1024)
    assert at == len(data)
    return chunks


def test_the_page_is_enough_to_find_the_chunks_and_decode_alpha():
    pixels = np.random.default_rng(0).integers(0, 65536, (9, 14, 2), np.uint16)
    chunks = chunks_of(jicd.encode(pixels, "spiht", keep="exact"))
    assert list(chunks) == [2, 3, 5]
    differences = np.frombuffer(zlib.decompress(chunks[2]), "<u2").reshape(9, 14)
    assert np.array_equal(differences.cumsum(axis=0) % 65536, pixels[..., 1])
    padded = jicd.encode(np.full((1, 40000), 128, np.uint8), "spiht", keep="exact")
    assert list(chunks_of(padded)) == [3, 5]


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


def gaussian_starts(table):
    sigma = 0.11 + 2 ** (table / 6 - 7)
    reach = math.ceil(6 * sigma + 2)
    above = [math.erfc((v - 0.5) / sigma / math.sqrt(2)) / 2 for v in range(-reach, reach + 2)]
    frequencies = [1 + round(2**23 * (a - b)) for a, b in itertools.pairwise(above)] + [1]
    factor = (2**24 - len(frequencies)) / sum(frequencies)
    before = itertools.accumulate(frequencies[:-1], initial=0)
    return [math.floor(total * factor) + i for i, total in enumerate(before)] + [2**24], reach


def test_the_page_is_enough_to_decode_the_symbols_of_every_table():
    rng = np.random.default_rng(0)
    tables = rng.integers(0, 103, 5000)
    values = (rng.standard_cauchy(5000) * 2 ** (tables / 6 - 6)).clip(-1e9, 1e9).astype(np.int32)
    writer = SymbolWriter()
    writer.write(values, tables)

    decoder, uniform = RangeDecoder(writer.to_bytes()), range(0, 2**24 + 1, 256)
    for table in range(103):
        (starts, reach), expected = gaussian_starts(table), values[tables == table].tolist()
        found = [decoder.read(starts) - reach for _ in expected]
        for position in [position for position, value in enumerate(found) if value > reach]:
            halves = struct.pack("<HH", decoder.read(uniform), decoder.read(uniform))
            (found[position],) = struct.unpack("<i", halves)
        assert found == expected


class PointDecoder:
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


def denoised_weights(log_scale, odd):
    sigma = 0.11 + 2 ** (min(max(round(6 * (log_scale + 6)), 0), 88) / 6 - 6)
    indices = 2 * np.arange(1, 1024) - odd
    return np.append(0.55 if odd else 1, 2 * (1 + (23 / 32 * indices / sigma) ** 2 / 9) ** -5)


def noisy_weights(log_scale, odd):
    sigma = 2 ** (min(max(round(8 * (log_scale + 2.5)), 0), 88) / 8 - 2.5)
    indices = 2 * np.arange(1, 1024) - odd
    return np.append(0.3 if odd else 1, 2 * np.exp(-((indices / sigma) ** 2) / 2))


@pytest.mark.parametrize(
    ("codebook", "spacing", "weights_of"),
    [(PICTURE, 23 / 32, denoised_weights), (NOISE, 1, noisy_weights)],
)
def test_the_page_is_enough_to_decode_the_points_of_every_table(codebook, spacing, weights_of):
    rng = np.random.default_rng(0)
    log_scales, writing = rng.uniform(-7, 10, 2000), TrellisWriter(2000, codebook)
    indices = writing.write(2**log_scales * rng.standard_t(3, 2000), log_scales)
    expected = (codebook.spacing * indices).tolist()

    decoder, state, found = PointDecoder(writing.to_bytes()), 0, []
    for log_scale in log_scales.flatten().tolist():
        weights = weights_of(log_scale, odd := state % 2)
        counts = 1 + np.rint(2**24 * weights / weights.sum()).astype(int)
        rank = decoder.read([0, *counts.cumsum().tolist()])
        if rank == 1023:
            rank = decoder.read(range(2**16 + 1)) + (decoder.read(range(2**14 + 1)) << 16)
        found.append(rank and spacing * (2 * rank - odd) * (-1) ** decoder.read(range(3)))
        state = state // 2 ^ 18 * odd ^ 4 * (rank % 2)
    assert found == expected
    assert next(decoder.bytes, None) is None
