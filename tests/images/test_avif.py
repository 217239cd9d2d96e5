import struct

import imagecodecs
import numpy as np
import pytest

from jicd.images.boxes import box
from jicd.images.items import Items


def cropped(pixels, aperture, monkeypatch):
    """A file whose added property is a clean aperture, marked essential as it must be."""
    items = Items(imagecodecs.avif_encode(pixels, 100))
    body = items._with_properties([box(b"clap", struct.pack(">4IiIiI", *aperture))])
    monkeypatch.setattr(items, "_with_properties", lambda _: body[:-1] + bytes([body[-1] | 128]))
    return items.with_added({}, [b"replaced"], premultiplied=False)


def test_the_clean_aperture_is_cut_out(samples, read, monkeypatch):
    data = cropped(samples(), (6, 1, 5, 1, -3, 2, 2, 1), monkeypatch)
    np.testing.assert_array_equal(read(data).pixels, samples()[5:10, 2:8])


@pytest.mark.parametrize("aperture", [(6, 0, 5, 1, 0, 1, 0, 1), (60, 1, 5, 1, 0, 1, 0, 1)])
def test_an_impossible_aperture_is_damage(aperture, samples, refused, monkeypatch):
    assert "damaged" in refused(cropped(samples(), aperture, monkeypatch))


def test_a_second_picture_is_not_dropped(samples, refused):
    unrelated = imagecodecs.avif_encode(samples(4), 100).replace(b"iref", b"free")
    assert "several pictures" in refused(unrelated)


def test_premultiplied_alpha_becomes_straight(saved, read):
    pixels = np.full((16, 16, 4), (200, 100, 40, 128), np.uint8)
    picture = read(saved(pixels, "AVIF", quality=100, alpha_premultiplied=True))
    assert np.abs(picture.pixels.astype(int) - pixels).max() <= 4
