import numpy as np
import pytest
from scipy import ndimage

import jicd
from jicd.evaluation.run.samples import Dataset
from jicd.images import Picture, write_picture
from jicd.noise import parse_noise
from jicd.noise.instrument import Instrument, filtered, instrument_mtf, target_mtf

RATIOS = {61: (30, 100), 63: (30, 150), 65: (50, 150)}
"""The signal-to-noise ratios at 155 and 1074 counts, from Table 3.1 of the thesis."""


def observe(pixels, op=62):
    return parse_noise(f"satellite:{op}")(pixels, np.random.default_rng(0))


@pytest.mark.parametrize("op", range(61, 67))
def test_the_signal_to_noise_ratios_are_those_of_the_thesis(op):
    for level, ratio in zip((155, 1074), RATIOS[op - 1 + op % 2], strict=True):
        flat = observe(np.full((200, 200), level, np.uint16), op)
        assert flat.mean() == pytest.approx(level, abs=0.2)
        assert level / flat.std() == pytest.approx(ratio, rel=0.02)


@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_at_nyquist_keep_a_tenth_of_their_contrast_and_should_keep_three(axis):
    signs = 1 - 2 * (np.indices((8, 2048))[1] % 2)
    signs = signs.T if axis else signs
    stripes = (2000 + 1000 * signs).astype(np.uint16)
    for picture, mtf in ((observe(stripes), 0.1), (Instrument(62).reference(stripes), 0.3)):
        assert np.median(picture * signs - 2000 * signs) / 1000 == pytest.approx(mtf, abs=0.002)


@pytest.mark.parametrize("mtf", [instrument_mtf, target_mtf])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (17, 12, 3)])
def test_each_blur_is_its_own_adjoint(mtf, shape):
    x, y = np.random.default_rng(0).normal(size=(2, *shape))
    assert np.vdot(filtered(x, mtf), y) == pytest.approx(np.vdot(x, filtered(y, mtf)), rel=1e-10)


def test_filtering_is_convolution_with_mirrored_borders():
    x = np.random.default_rng(0).normal(size=(9, 14))
    ours = filtered(x, lambda down, across: np.cos(np.pi * down) ** 2 * np.cos(2 * np.pi * across))
    kernel = np.outer([1, 2, 1], [1, 0, 1]) / 8
    assert ours == pytest.approx(ndimage.convolve(x, kernel, mode="reflect"))


def test_eight_bits_span_the_counts_and_alpha_is_left_alone():
    result = observe(np.full((300, 300, 2), 200, np.uint8))
    counts = 3.2866**2 + 0.09778 * 200 * 4095 / 255
    assert result[..., 0].var() == pytest.approx(counts * (255 / 4095) ** 2 + 1 / 12, rel=0.03)
    assert (result[..., 1] == 200).all()


@pytest.mark.parametrize(("level", "top"), [(1023, 1070), (4095, 4095), (60000, 60350)])
def test_it_saturates_at_4095_unless_the_scene_is_deeper(level, top):
    assert observe(np.full((99, 99), level, np.uint16)).max() == pytest.approx(top, abs=level / 99)
    assert observe(np.full((99, 99), 4095, np.uint16)).max() == 4095


@pytest.mark.parametrize("spec", ["satellite", "satellite:60", "satellite:67", "satellite:6.2"])
def test_another_operating_point_is_refused(spec):
    with pytest.raises(jicd.JicdError, match=r"like satellite:62|from 61 to 66"):
        parse_noise(spec)


def test_eval_compares_a_dark_scene_with_its_target_at_a_peak_of_4095(tmp_path):
    signs = 1 - 2 * (np.indices((2, 1024))[1] % 2)
    write_picture(tmp_path / "a.png", Picture((500 + 400 * signs).astype(np.uint16)))
    sample = Dataset(tmp_path, "satellite:62").load("a.png")
    assert sample.layout.peak == 4095
    assert sample.clean[0, 512:514, 0].tolist() == pytest.approx([620, 380], abs=1)
    assert sample.degradation.sigma == pytest.approx(np.sqrt(3.2866**2 + 0.09778 * 500), rel=0.01)
