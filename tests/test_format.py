"""A reader that is written from docs/format.md alone, without jicd's parsers."""

import itertools
import math
import struct
import zlib

import numpy as np

import jicd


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
