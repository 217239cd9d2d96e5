import pytest

from jicd.core.rate_control import meet_size

CURVES = {
    "exponential": lambda n: int(2 ** (n / 700)),
    "saturating": lambda n: 9000 * n // (n + 300),
    "flat, then steep": lambda n: 10 + max(n - 7000, 0) * 4,
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("size", [800, 5000, 8500])
def test_a_reachable_size_is_met_from_below(curve, size):
    _, payload = meet_size(lambda n: bytes(CURVES[curve](n)), size, 0, 10000, 3000, 700)
    assert 0.99 * size <= len(payload) <= size


def test_a_smooth_curve_takes_few_attempts():
    tried = []
    meet_size(lambda n: tried.append(n) or bytes(int(2 ** (n / 700))), 5000, 0, 10000, 6000, 1000)
    assert len(tried) <= 4


@pytest.mark.parametrize(("size", "setting"), [(0, 10), (10**6, 99)])
def test_a_size_out_of_reach_gives_the_nearest_end(size, setting):
    assert meet_size(bytes, size, 10, 99, 50, 20) == (setting, bytes(setting))
