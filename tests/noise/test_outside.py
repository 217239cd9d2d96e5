import numpy as np
import pytest

import jicd
from jicd import JicdError
from jicd.noise import Noise, parse_noise

MINE = """
    from jicd.noise import Noise

    def Flip(pixels, rng):
        pixels ^= 1
        return pixels

    class Darker(Noise):
        def apply(self, clean, rng):
            return clean - 3 / 255
"""


def test_own_noise_is_named_by_its_module_or_an_entry_point(module):
    module("mine", MINE, noises="darker = mine:Darker")
    grey = np.full((4, 6), 100, np.uint8)
    assert (jicd.add_noise(grey, "mine:Flip") == 101).all()
    assert (jicd.add_noise(grey, "darker") == 97).all()
    assert (grey == 100).all()
    with pytest.raises(JicdError, match="Write it like darker"):
        parse_noise("darker:3")


@pytest.mark.parametrize(("name", "level"), [("mine:Flip", 101), ("mine:Darker", 97)])
def test_own_noise_makes_training_pairs(module, name, level):
    module("mine", MINE)
    clean = np.full((4, 6, 3), 100 / 255)
    noisy, target = parse_noise(name).pair(clean, np.random.default_rng(0))
    assert np.allclose(noisy, level / 255)
    assert np.array_equal(target, clean)


def test_a_function_sees_no_alpha_and_may_ask_for_the_peak():
    def white(pixels, rng, peak):
        assert pixels.shape == (4, 6)
        return np.full_like(pixels, peak)

    noisy = jicd.add_noise(np.full((4, 6, 2), 900, np.uint16), white, depth=12)
    assert noisy.reshape(-1, 2).tolist() == [[4095, 900]] * 24


def test_the_seed_and_the_name_decide_the_noise(clean, noisy):
    assert np.array_equal(jicd.add_noise(clean, "awgn:25", seed=0), noisy)
    assert not np.array_equal(jicd.add_noise(clean, "awgn:25", seed=1), noisy)
    assert not np.array_equal(jicd.add_noise(clean, "awgn:25", name="a.png"), noisy)


class Scaled(Noise):
    def apply(self, clean, rng):
        return clean * 255


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (lambda pixels, rng: pixels / 255, "the noise lambda: it returned float64 for a uint16"),
        (lambda pixels, rng: pixels[1:], r"the shape \(3, 6\) for a picture of \(4, 6\)"),
        (lambda pixels, rng: pixels * 9, "returned 8100 for a picture whose white is 1023"),
        (lambda pixels, rng: None, "a NumPy array, not NoneType"),
        (lambda pixels: pixels, "it raised TypeError"),
        (Scaled, "the noise Scaled: it returned a mean of 224"),
        (25, "a spec such as 'awgn:25'"),
    ],
)
def test_a_wrong_result_is_an_error_that_names_the_noise(noise, message):
    with pytest.raises(JicdError, match=message):
        jicd.add_noise(np.full((4, 6), 900, np.uint16), noise)


@pytest.mark.parametrize(
    ("pixels", "options", "message"),
    [
        (np.zeros((4, 4)), {}, "not float64"),
        (np.zeros((3, 8, 8), np.uint8), {}, "1 to 4 channels"),
        (np.zeros((4, 4), np.uint8), {"seed": -1}, "the seed must be"),
        (np.full((4, 4), 5000, np.uint16), {"depth": 12}, "need 13 bits"),
    ],
)
def test_wrong_arguments_are_refused(pixels, options, message):
    with pytest.raises(JicdError, match=message):
        jicd.add_noise(pixels, "awgn:5", **options)
