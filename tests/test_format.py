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
    for bit in (bit for bit in (6, 0, 1, 2, 3, 4, 5, 7) if data[20] >> bit & 1):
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


def sized_fields(data, count=math.inf):
    """Up to `count` of them, and the rest."""
    fields = []
    while data and len(fields) < count:
        last = next(at for at, byte in enumerate(data) if byte < 128)
        end = last + 1 + sum((byte & 127) << 7 * at for at, byte in enumerate(data[: last + 1]))
        fields.append(data[last + 1 : end])
        data = data[end:]
    return fields, data


def tagged_chunks(data):
    records, _ = sized_fields(chunks_of(data)[6])
    return dict(zip(records[::2], records[1::2], strict=True))


def codec_planes(data):
    """What the codec decodes of a plane: its payload alone, under a header for the tones."""
    payload = chunks_of(data)[3]
    head = data[:4] + b"\1" + data[5:17] + bytes([128 + tagged_chunks(data)[b"TONE"][0]])
    head += data[18:20] + b"\x08" + data[21:36]
    assert len(payload) < 128
    chunk = bytes([len(payload)]) + struct.pack("<I", zlib.crc32(payload)) + payload
    return jicd.decode(head + struct.pack("<I", zlib.crc32(head)) + chunk)


def test_the_page_is_enough_to_decode_a_masked_stack_of_floats():
    stack = np.random.default_rng(0).normal(3, 0.1, (2, 9, 14)).astype("<f4")
    stack += np.linspace(0, 2, 14, dtype="<f4") ** 9
    stack[:, 2:5, 3], stack[:, 7, 9:] = np.nan, -np.inf
    data = jicd.encode(stack, axes="ZYX", quality=1)
    chunks = {b"a": b"\xff" * 62, b"AXES": b"\3ZYX\2\x09\x0e", b"TYPE": b"<f4"}
    assert tagged_chunks(data) == chunks
    for plane, expected in zip(sized_fields(chunks_of(data)[3])[0], jicd.decode(data), strict=True):
        curve, mask = (tagged_chunks(plane)[name] for name in (b"TONE", b"MASK"))
        n = len(curve) // 6
        t, v = (
            struct.unpack_from(f"<{n}H", curve, 1),
            struct.unpack_from(f"<{n}f", curve, 1 + 2 * n),
        )

        def value(x, t=t, v=v, n=n):
            x = min(max(x, t[0]), t[-1])
            i = max(i for i in range(n - 1) if t[i] <= x)
            s = (x - t[i]) / (t[i + 1] - t[i])
            return v[i] * (1 - s) + v[i + 1] * s

        samples = np.array([list(map(value, row)) for row in codec_planes(plane).tolist()], "<f4")
        assert mask[0] == 2
        bitmap, values = map(zlib.decompress, sized_fields(mask[1:])[0])
        rows = np.bitwise_xor.accumulate(np.frombuffer(bitmap, np.uint8).reshape(9, 2))
        samples[np.unpackbits(rows, axis=1)[:, :14] == 1] = np.frombuffer(values, "<f4")
        assert samples.tobytes() == expected.tobytes()


def test_the_page_is_enough_to_find_the_chunks_and_decode_alpha():
    pixels = np.random.default_rng(0).integers(0, 65536, (9, 14, 2), np.uint16)
    chunks = chunks_of(jicd.encode(pixels, "spiht", keep="exact"))
    assert list(chunks) == [2, 3, 5]
    differences = np.frombuffer(zlib.decompress(chunks[2]), "<u2").reshape(9, 14)
    assert np.array_equal(differences.cumsum(axis=0) % 65536, pixels[..., 1])
    padded = jicd.encode(np.full((1, 40000), 128, np.uint8), "spiht", keep="exact")
    assert list(chunks_of(padded)) == [3, 5]
