import struct

import imagecodecs
import numpy as np
import pytest

from jicd.images import Picture, jpeg2000
from jicd.images.boxes import box, boxes


@pytest.mark.parametrize("bare", [False, True])
def test_pillows_files(bare, samples, saved, read):
    for pixels in (samples(2), samples(4), samples(1, 16)):
        data = saved(
            pixels, "JPEG2000", no_jp2=bare, tile_size=(8, 8) if pixels.ndim == 3 else None
        )
        np.testing.assert_array_equal(read(data).pixels, pixels, strict=True)


def test_few_bits_are_stretched_and_negative_samples_refused(samples, read, refused):
    data = imagecodecs.jpeg2k_encode(samples(1, 4), bitspersample=4, reversible=True)
    np.testing.assert_array_equal(read(data).pixels, 17 * samples(1, 4))
    assert "from -5" in refused(imagecodecs.jpeg2k_encode(np.full((9, 9), -5, np.int16)))


def test_a_palette_is_expanded(samples, read):
    colours, top = samples(3, 8, (1, 256))[0], dict(boxes(jpeg2000.write(Picture(samples(1)))))
    mapping = b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3))
    top[b"jp2h"] = (
        bytes(top[b"jp2h"][:-1])
        + b"\x10"
        + box(b"pclr", b"\1\0\3\7\7\7", colours.tobytes())
        + box(b"cmap", mapping)
    )
    picture = read(b"".join(box(kind, body) for kind, body in top.items()))
    np.testing.assert_array_equal(picture.pixels, colours[samples(1)])


def test_premultiplied_alpha_becomes_straight(read):
    data = jpeg2000.write(Picture(np.full((4, 4, 2), (17, 51), np.uint8)))
    data = data.replace(struct.pack(">3H", 1, 1, 0), struct.pack(">3H", 1, 2, 0), 1)
    assert read(data).pixels[0, 0].tolist() == [85, 51]


def test_channels_of_different_depths_are_refused_as_such(samples, refused):
    data = bytearray(jpeg2000.codestream(Picture(samples(4))))
    data[51] = 15
    assert "different depths" in refused(data)
