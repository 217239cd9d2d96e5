import numpy as np
import pytest

from jicd.baselines.coset.cosets import nearest_member, pack_indices, unpack_indices


@pytest.mark.parametrize("count", range(9))
def test_every_sample_is_recovered_from_an_estimate_within_half_a_spacing(count):
    errors = np.linspace(-0.4999, 0.4999, 101) * 2**count
    samples = np.repeat(np.arange(256, dtype=np.uint8)[:, None], len(errors), axis=1)
    bits = np.full(samples.shape, count, np.uint8)
    indices = unpack_indices(pack_indices(samples, bits), bits)
    assert np.array_equal(nearest_member(samples + errors, indices, bits), samples)


@pytest.mark.parametrize("count", range(9))
def test_the_rule_agrees_with_a_search_of_the_coset_even_outside_the_range(count):
    rng = np.random.default_rng(count)
    estimates, indices = rng.uniform(-80, 335, 2000), rng.integers(2**count, size=2000)
    members = indices[:, None] + np.arange(0, 256, 2**count)
    best = members[np.arange(2000), np.abs(members - estimates[:, None]).argmin(axis=1)]
    assert np.array_equal(nearest_member(estimates, indices, np.full(2000, count)), best)


def test_low_bits_are_packed_lowest_first():
    frame = np.array([[0b1111_0101, 0xFF], [0b0000_0010, 0b1000_0001]], np.uint8)
    bits = np.array([[3, 0], [2, 8]], np.uint8)
    assert pack_indices(frame, bits) == bytes([0b001_10_101, 0b10000])
    assert unpack_indices(bytes([0b001_10_101, 0b10000]), bits).tolist() == [[5, 0], [2, 129]]
