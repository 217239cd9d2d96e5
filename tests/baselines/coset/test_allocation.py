import numpy as np
import pytest

from jicd.baselines.coset.allocation import ALLOCATIONS, allocate


@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_a_budget_is_spent_and_a_larger_one_takes_no_bit_away(frames, allocation):
    first = frames[0].copy()
    first[:8, :8], first[-8:, -8:] = 0, np.indices((8, 8)).sum(axis=0) % 2 * 255  # Both extremes.
    before = np.zeros_like(first)
    for budget in np.linspace(0, 8 * first.size, 150).astype(int):
        bits = allocate(first, budget, allocation)
        assert budget - 8 < bits.sum() <= budget
        assert (bits >= before).all()
        before = bits
    assert (bits == 8).all()


def test_even_allocation_spreads_a_fraction_over_the_frame(frames):
    bits = allocate(frames[0], round(2.25 * frames[0].size), "even")
    assert set(bits.ravel()) == {2, 3}
    assert (bits.reshape(16, 4, 20, 4).sum(axis=(1, 3)) == 2.25 * 16).all()


def test_scarce_bits_go_to_an_edge_and_are_enough_to_matter():
    first = np.full((32, 32), 50, np.uint8)
    first[:, 16:] = 200
    bits = allocate(first, 256, "gradient")
    assert set(np.nonzero(bits)[1]) == {15, 16, 17}
    assert bits[bits > 0].min() >= 4


def test_the_rule_is_the_documented_one(frames):
    """Files depend on it, so here it is again, pixel by pixel."""
    first, threshold = frames[0, 20:32, 30:44], 27
    p = np.pad(first.astype(int), 2, "reflect")
    expected = np.zeros(first.shape, int)
    for y, x in np.ndindex(first.shape):
        near = [(y + 1 + i, x + 1 + j) for i, j in np.ndindex(3, 3)]
        g = sum(abs(p[i, j] - p[i - 1, j]) + abs(p[i, j] - p[i, j - 1]) for i, j in near)
        c = int(4 * np.log2(g + 4)) + 1
        expected[y, x] = min(max((5 * c - threshold - 64) // 16, 1), 8) if c >= threshold else 0
    assert len(set(expected.ravel())) > 3
    assert np.array_equal(allocate(first, expected.sum(), "gradient"), expected)
