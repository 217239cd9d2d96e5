import numpy as np
import pytest
from scipy import stats

from jicd.baselines.wavelet import arithmetic, integers
from jicd.baselines.wavelet.arithmetic import END, code
from jicd.errors import JicdError


def written(bits, size, plain=False):
    coder = arithmetic.writer(size, 2, plain)
    for index, bit in enumerate(bits):
        code(coder, index % 2, int(bit))
    return arithmetic.finish(coder)


def read(stream, count, plain=False):
    coder, bits = arithmetic.reader(stream, 2, plain), []
    while len(bits) < count and (bit := code(coder, len(bits) % 2, 0)) != END:
        bits.append(bit)
    return bits


@pytest.mark.parametrize("plain", [False, True])
def test_a_cut_stream_gives_only_right_decisions_and_nearly_all_that_it_paid_for(plain):
    bits = np.random.default_rng(0).integers(0, 2, 400).tolist()
    stream = written(bits, 100, plain)
    assert read(stream, 400, plain) == bits
    for size in range(len(stream)):
        assert written(bits, size, plain) == stream[:size]
        got = read(stream[:size], 400, plain)
        assert got == bits[: len(got)]
        assert len(got) >= 8 * size - 20


def test_a_carry_passes_through_bytes_of_ff():
    """A stream just over a round number is approached from below, as 5a c3 7d ff ff …"""
    start = b"\x5a\xc3\x7e" + bytes(5)
    assert written(read(start + b"\x01" + bytes(8), 999), 100).startswith(start)


def test_each_context_learns_its_own_odds():
    bits = np.random.default_rng(0).random(20_000) < np.tile([0.05, 0.8], 10_000)
    entropy = sum(stats.bernoulli(bits[i::2].mean()).entropy() for i in (0, 1)) / np.log(2)
    assert 8 * len(written(bits, 5000)) == pytest.approx(10_000 * entropy, rel=0.01)


@pytest.mark.parametrize("deviation", [0.25, 1, 6, 3000])
def test_independent_integers_take_their_entropy(deviation):
    values = np.rint(np.random.default_rng(0).normal(0, deviation, (200, 200))).astype(int)
    masses = np.diff(stats.norm(0, deviation).cdf(np.arange(-20_000, 20_000) + 0.5))
    data = integers.encode([values])
    assert 8 * len(data) / values.size == pytest.approx(stats.entropy(masses, base=2), rel=0.025)
    assert (integers.decode(data, [values.shape])[0] == values).all()


def test_the_largest_magnitudes_come_back_and_larger_ones_are_refused():
    top = 2**integers.MAX_BITS - 1
    arrays = [np.array([[top, -top, 0, top], [0, top, 1, -top]]), np.zeros((1, 1), int)]
    back = integers.decode(integers.encode(arrays), [(2, 4), (1, 1)])
    assert [array.tolist() for array in back] == [array.tolist() for array in arrays]
    with pytest.raises(ValueError, match="must be under"):
        integers.encode([np.array([[top + 1]])])


def test_integers_that_are_cut_short_or_endless_are_an_error():
    data = integers.encode([np.random.default_rng(0).integers(-9, 9, (9, 9))])
    for damaged in (data[:-3], b"", b"\xff" * 99):
        with pytest.raises(JicdError, match="damaged"):
            integers.decode(damaged, [(9, 9)])
