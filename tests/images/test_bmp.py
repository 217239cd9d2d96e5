import struct

import numpy as np
import pytest
from PIL import Image

from jicd.images import Metadata, Picture, write_picture


def bmp(width, height, bits, raster, palette=(), coding=0):
    table = b"".join(bytes([*colour[::-1], 0]) for colour in palette)
    info = struct.pack("<IiiHHI12xI4x", 40, width, height, 1, bits, coding, len(palette))
    return struct.pack("<2s8xI", b"BM", 54 + len(table)) + info + table + raster


RED, BLUE = [255, 0, 0], [0, 0, 255]
RAMP = [[level] * 3 for level in range(16)]


@pytest.mark.parametrize(
    ("data", "pixels"),
    [
        (bmp(1, 2, 24, b"\0\0\xff\0\xff\0\0\0"), [[BLUE], [RED]]),
        (bmp(1, -2, 24, b"\0\0\xff\0\xff\0\0\0"), [[RED], [BLUE]]),
        (bmp(1, 1, 32, b"\0\0\xff\0"), [[RED]]),
        (bmp(1, 1, 16, b"\0\x7c\0\0"), [[RED]]),
        (bmp(2, 1, 4, b"\x10\0\0\0", [RED, BLUE]), [[BLUE, RED]]),
        (bmp(2, 1, 8, b"\2\1\0\1", [RED, BLUE], coding=1), [[BLUE, BLUE]]),
        (bmp(2, 1, 1, b"\x80\0\0\0", [[0] * 3, [255] * 3]), [[255, 0]]),
        (bmp(2, 1, 8, b"\1\0\0\0", [[0] * 3, [255] * 3]), [[255, 0]]),
        (bmp(2, 1, 4, b"\x3c\0\0\0", RAMP), [[3, 12]]),
    ],
    ids=range(9),
)
def test_samples(data, pixels, read):
    assert read(data).pixels.tolist() == pixels


def test_pillow_sees_the_alpha(samples, icc, tmp_path):
    write_picture(tmp_path / "a.bmp", Picture(samples(4), Metadata(icc=icc)))
    np.testing.assert_array_equal(Image.open(tmp_path / "a.bmp"), samples(4))
