import math

import pytest

from jicd.core.quality import LAMBDAS, level_of


@pytest.mark.parametrize(("quality", "expected"), [(1, 0.0018), (4, 0.013), (6, 0.0483), (8, 0.18)])
def test_whole_qualities_are_compressais_lambdas(quality, expected):
    assert 0.013 * 2 ** level_of(quality) == pytest.approx(expected, rel=1e-3)


def test_fractions_and_the_far_ends_are_geometric():
    assert 0.013 * 2 ** level_of(4.5) == pytest.approx(math.sqrt(0.013 * 0.025), rel=1e-3)
    assert 0.013 * 2 ** level_of(0) == pytest.approx(0.0018**2 / 0.0035, rel=2e-3)


def test_no_level_is_near_a_rounding_boundary():
    assert min(abs(1024 * math.log2(value / 0.013) % 1 - 0.5) for value in LAMBDAS) > 1e-6
