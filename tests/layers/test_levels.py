import zlib

import numpy as np
import pytest

from jicd.core.fields import Reader
from jicd.errors import JicdError
from jicd.layers.exact.levels import choose_levels, lattice_levels, read_levels, tolerance


@pytest.mark.parametrize(("max_error", "ranks"), [(0, 0), (9, 0), (10, 1), (13, 2), (999, 3)])
def test_the_tolerance_holds_across_the_widest_gap(max_error, ranks):
    assert tolerance(np.array([0, 1, 11, 14]), max_error) == ranks


def test_values_are_listed_only_where_that_pays():
    plane = np.random.default_rng(0).integers(10, 20, (50, 50)).astype(np.uint16)
    assert choose_levels(plane * 100, 0).tolist() == list(range(1000, 2000, 100))
    assert choose_levels(plane * 100, 80).tolist() == list(range(1000, 1901))
    plane[0, 0] = 30
    assert choose_levels(plane, 0).tolist() == list(range(10, 31))


def test_a_lattice_keeps_the_commonest_value_and_stays_in_range():
    plane = np.array([[0, 3, 7, 12, 12, 14, 15]], np.uint8)
    assert lattice_levels(plane, 2).tolist() == [2, 7, 12, 15]


@pytest.mark.parametrize("gaps", [b"\2\0\2\0", b"\0\0\5\0", b"\5\0\0", bytes(10**5)], ids=len)
def test_gaps_that_do_not_make_up_the_span_are_refused(gaps):
    deflated = zlib.compress(gaps)
    with pytest.raises(JicdError, match="impossible"):
        read_levels(Reader(bytes([0, 5, len(deflated)]) + deflated), 255)


def test_levels_past_white_are_refused():
    with pytest.raises(JicdError, match="impossible"):
        read_levels(Reader(bytes([100, 0xC8, 1, 0])), 255)


def test_video_levels_that_were_stretched_to_full_range_are_listed():
    plane = (np.random.default_rng(0).integers(0, 220, (200, 200)) * 255 // 219).astype(np.uint8)
    assert len(choose_levels(plane, 0)) == 220
