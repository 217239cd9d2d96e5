import struct

import numpy as np
import pytest
from PIL import Image

from jicd.images import exif
from jicd.images.ifd import Dialect


def loaded(block):
    tags = Image.Exif()
    tags.load(block)
    return tags


@pytest.mark.parametrize("order", "<>")
def test_coordinates_are_a_location(order, camera_exif):
    assert exif.has_location(camera_exif(order=order))
    assert exif.has_location(b"Exif\0\0" + camera_exif(order=order))


def test_a_camera_without_a_fix_tells_no_location(camera_exif):
    tags = Image.Exif()
    tags[271] = "Acme"
    assert not exif.has_location(tags.tobytes())
    tags[34853] = {0: b"\2\3\0\0"}
    assert not exif.has_location(tags.tobytes())
    blank = camera_exif()
    for angle in ((49, 1, 16, 1, 41, 1), (122, 1, 55, 1, 4, 1)):
        blank = blank.replace(struct.pack(">6I", *angle), bytes(24))
    assert not exif.has_location(blank)
    assert not exif.has_location(b"")


@pytest.mark.parametrize("order", "<>")
def test_a_quarter_turn_swaps_the_sides_and_moves_nothing(order, camera_exif):
    before = camera_exif(6, order) + b"a maker's note"
    after = exif.upright(before)
    tags = loaded(after)
    assert (tags[274], tags[282], tags[283]) == (1, 150, 300)
    assert (tags.get_ifd(34665)[40962], tags.get_ifd(34665)[40963]) == (11, 13)
    assert after.index(b"a maker's note") == before.index(b"a maker's note")


def test_a_thumbnail_that_was_not_turned_is_unlinked():
    def block(turn):
        first = struct.pack("<HHHIII", 1, 274, 3, 1, turn, 26)
        return b"II*\0\x08\0\0\0" + first + struct.pack("<HHHIII", 1, 259, 3, 1, 6, 0)

    assert loaded(exif.upright(block(1))).get_ifd(-1) == {259: 6}
    assert loaded(exif.upright(block(3))).get_ifd(-1) == {}


@pytest.mark.parametrize("value", [0, 9, 65535])
def test_an_impossible_orientation_means_upright(value, camera_exif):
    assert exif.orientation(camera_exif(value)) == 1


def test_values_that_overlap_do_not_multiply():
    entries = b"".join(struct.pack("<HHII", tag, 7, 40_000, 8) for tag in range(4000))
    block = b"II*\0\x08\0\0\0" + struct.pack("<H", 4000) + entries + bytes(4)
    dialect, first = exif.parse(block)
    assert 40_000 < len(dialect.block(first)) < 2 * len(block)


def test_a_bigtiff_directory_reads_as_it_was_packed(camera_exif):
    _, first = exif.parse(camera_exif())
    big = Dialect(">", big=True)
    again = big.first(b"MM\0+\0\x08\0\0" + struct.pack(">Q", 16) + big.pack(first, 16))
    assert loaded(big.block(again)).get_ifd(34853) == loaded(camera_exif()).get_ifd(34853)


def test_damaged_exif_never_raises_and_never_grows(camera_exif):
    rng, turned = np.random.default_rng(0), 0
    for seed in [camera_exif(6, order) for order in "<>"] * 750:
        block = bytearray(seed)
        for at in rng.integers(4, len(block), 4):
            block[at] = rng.choice([0, 1, 255, rng.integers(256)])
        block = bytes(block[: rng.integers(8, 2 * len(block))])
        exif.has_location(block)
        dialect, first = exif.parse(block)
        assert len(dialect.block(first)) < 5 * len(block) + 16
        assert len(exif.upright(block)) == len(block)
        assert exif.orientation(exif.upright(block)) == 1
        turned += exif.orientation(block) != 1
    assert 500 < turned < 1500
