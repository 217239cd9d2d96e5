import io
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"keep_rgb": True}], ids=str
)
def test_samples_are_those_that_pillow_finds(options, noisy, saved, read):
    data = saved(noisy, "JPEG", **options)
    np.testing.assert_array_equal(read(data + b"a film").pixels, Image.open(io.BytesIO(data)))


@pytest.mark.parametrize("bits", [12, 16])
def test_lossless_wide_samples_keep_their_values(bits, samples, read):
    data = imagecodecs.jpeg8_encode(samples(1, bits), lossless=True, bitspersample=bits)
    np.testing.assert_array_equal(read(data).pixels, samples(1, bits), strict=True)


def test_a_profile_in_several_segments_is_joined(samples, saved, read):
    profile = np.random.default_rng(0).bytes(150_000)
    assert read(saved(samples(), "JPEG", icc_profile=profile)).metadata.icc == profile


def test_the_end_of_a_thumbnail_does_not_hide_a_cut(noisy, camera_exif, saved, refused):
    exif = b"Exif\0\0" + camera_exif() + saved(noisy[:8, :8], "JPEG")
    assert "cut short" in refused(saved(noisy, "JPEG", exif=exif)[:-300])


def test_a_preview_may_follow_but_not_a_second_view(noisy, saved, read, refused):
    data = saved(noisy, "MPO", save_all=True, append_images=[Image.fromarray(noisy[:8, :8])])
    assert read(data).pixels.shape == noisy.shape
    second = data.index(struct.pack("<I", 0x030000), data.index(b"MPF\0") + 40) + 16
    assert "several views" in refused(data[:second] + b"\2\0\2\0" + data[second + 4 :])


def test_a_size_that_the_data_cannot_fill_is_refused(samples, saved, refused):
    data = saved(samples(), "JPEG").replace(struct.pack(">2H", 11, 13), b"\x7f\0\x7f\0")
    assert "cut short" in refused(data)
