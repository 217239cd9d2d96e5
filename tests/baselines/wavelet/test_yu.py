import numpy as np
import pytest
import skimage.data
from scipy import special

import jicd
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.speckle import LogSpeckle
from jicd.baselines.wavelet.yu import Yu
from jicd.core import container
from jicd.core.codec import Layout, Options, Target
from jicd.noise import parse_noise


def speckled(clean, looks, peak=None):
    return parse_noise(f"speckle:{looks}")(clean, np.random.default_rng(0), peak)


def through(pixels, codec, bpp, **settings):
    return jicd.decode(jicd.encode(pixels, codec, bpp=bpp, settings=settings))


@pytest.mark.parametrize("kind", ["soft", "hard"])
def test_thresholds_fall_by_level_and_double_in_the_diagonal_bands(noisy, kind):
    codec, layout = Yu(Options({"sigma": 10, "scale": 0.5, "threshold": kind})), Layout(128, 160, 1)
    coded = codec.encode(noisy[..., :1], layout, Target(quality=14))  # 50 bpp: the whole stream.
    pyramid, decoded = codec.coefficients(coded, layout)
    original = pyramid.forward(to_planes(noisy[..., :1], layout))
    first = 0.5 * 10 * np.sqrt(2 * np.log(128 * 160))
    bands = {band.name: band for band in pyramid.bands}
    expected = {"HL1": 1, "LH1": 1, "HH1": 2, "LH2": 1 / 1.2, "HH3": 2 / 1.44, "LL6": 0}
    for name, share in expected.items():
        before, limit = bands[name].of(original), share * first
        after = (
            before - before.clip(-limit, limit)
            if kind == "soft"
            else before * (abs(before) > limit)
        )
        np.testing.assert_allclose(bands[name].of(decoded), after, atol=0.14)


def test_with_a_sigma_of_zero_it_is_spiht(noisy):
    assert (through(noisy, "yu", 1, sigma=0) == through(noisy, "spiht", 1)).all()


def test_the_logarithm_of_speckle_has_the_textbook_mean_and_variance():
    model, local = LogSpeckle(4, 65535), np.array([np.log(1000) + special.digamma(4) - np.log(4)])
    assert model.restore(local) == pytest.approx([1000], rel=0.003)
    assert model.log_variance(local) == pytest.approx(special.polygamma(1, 4), rel=0.02)
    assert model.squared_error(local) == pytest.approx(1000**2 / 4, rel=0.02)


@pytest.mark.parametrize("looks", [1, 4, 16])
def test_yu_sar_keeps_the_brightness_and_beats_spiht(psnr, looks):
    clean = skimage.data.camera()[::2, ::2]
    noisy = speckled(clean, looks)
    decoded = through(noisy, "yu-sar", 0.5)
    assert decoded.mean() == pytest.approx(clean.mean(), rel=0.02)
    assert psnr(clean, decoded) > psnr(clean, through(noisy, "spiht", 0.5)) + 3


def test_yu_sar_is_safe_at_zero_and_right_in_dark_and_saturating_areas_alike():
    clean = np.repeat(np.array([0, 200, 3000], np.uint16), 96)[:, None].repeat(192, axis=1)
    noisy = speckled(clean, 4, peak=4095)
    assert noisy[192:].mean() < 0.95 * 3000
    black, dark, bright = np.split(jicd.decode(jicd.encode(noisy, "yu-sar")), 3)
    assert black[:64].max() == 0
    assert [dark[16:-16].mean(), bright[16:].mean()] == pytest.approx([200, 3000], rel=0.02)


def test_noise_that_is_not_speckle_does_not_bleach_the_picture(clean, noisy):
    assert through(noisy, "yu-sar", 1).mean() == pytest.approx(clean.mean(), rel=0.03)


@pytest.mark.parametrize("settings", [{}, {"sigma": 500}])
def test_yu_sar_finds_the_looks_by_itself_or_from_sigma(settings):
    noisy = speckled(np.full((192, 192), 1000, np.uint16), 4, peak=65535)
    file = container.unpack(jicd.encode(noisy, "yu-sar", settings=settings))
    assert np.frombuffer(file.layer("denoised")[:4], "<f4")[0] == pytest.approx(4, rel=0.05)
