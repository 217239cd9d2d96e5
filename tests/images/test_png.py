import io
import zlib

import numpy as np
import png
import pytest
from PIL import PngImagePlugin


def written(rows, width, **options):
    stream = io.BytesIO()
    png.Writer(width, len(rows), **options).write(stream, rows)
    return stream.getvalue()


@pytest.mark.parametrize(("bits", "step"), [(1, 255), (2, 85), (4, 17)])
def test_few_bits_are_stretched_to_eight(bits, step, read):
    levels = list(range(2**bits))
    data = written([levels], len(levels), greyscale=True, bitdepth=bits, interlace=True)
    assert read(data).pixels.tolist() == [[level * step for level in levels]]


def test_a_palette_and_a_transparent_colour_become_channels(read):
    palette = [(1, 2, 3, 4), (5, 6, 7)]
    assert read(written([[1, 0]], 2, palette=palette, bitdepth=1)).pixels.tolist() == [
        [[5, 6, 7, 255], [1, 2, 3, 4]]
    ]
    keyed = written([[300, 301]], 2, greyscale=True, bitdepth=16, transparent=300)
    assert read(keyed).pixels.tolist() == [[[300, 0], [301, 65535]]]


def test_gamma_changes_no_sample(read):
    assert read(written([[9, 99]], 2, greyscale=True, gamma=1.0)).pixels.tolist() == [[9, 99]]


@pytest.mark.parametrize("compressed", [False, True])
def test_exif_in_a_text_chunk(compressed, samples, camera_exif, saved, read):
    block, info = b"Exif\0\0" + camera_exif(3), PngImagePlugin.PngInfo()
    digits = block.hex("\n", -36)
    info.add_text("Raw profile type exif", f"\nexif\n{len(block):8}\n{digits}\n", compressed)
    picture = read(saved(samples(), "PNG", pnginfo=info))
    np.testing.assert_array_equal(picture.pixels, samples()[::-1, ::-1])
    assert picture.metadata.exif == camera_exif(1)


def test_a_changed_bit_is_noticed(samples, saved, refused):
    data = bytearray(saved(samples(), "PNG"))
    data[100] ^= 1
    assert "checksum" in refused(data)


def test_a_profile_that_inflates_without_end_is_refused(samples, saved, refused):
    chunks, stream = list(png.Reader(bytes=saved(samples(), "PNG")).chunks()), io.BytesIO()
    chunks.insert(1, (b"iCCP", b"bomb\0\0" + zlib.compress(bytes(2**26 + 9), 1)))
    png.write_chunks(stream, chunks)
    assert "64 MiB" in refused(stream.getvalue())
