"""The headline quality of the default model, so that no new weights fall below it unnoticed."""

import numpy as np
import pytest
import skimage.data

import jicd


def coded(pairs, psnr, codec="compact", quality=None):
    """The mean rate, and the mean PSNR."""
    points = []
    for noisy, clean in pairs:
        data = jicd.encode(noisy, codec, quality=quality)
        points.append((8 * len(data) / np.prod(noisy.shape[:2]), psnr(jicd.decode(data), clean)))
    return np.mean(points, axis=0)


def pairs_of(folder, every):
    paths = sorted((folder / "noisy").iterdir())[::every]
    return [(jicd.read_image(p), jicd.read_image(folder / "clean" / p.name)) for p in paths]


def test_smartphone_shots_reach_37_db_in_0_15_bpp(data, psnr):
    bpp, decibels = coded(pairs_of(data / "sidd", 2), psnr)
    assert bpp < 0.15
    assert decibels > 37


def test_a_cameras_noise_is_removed_better_and_in_fewer_bits_than_by_compact_1(psnr):
    clean = (skimage.data.coffee()[60:156, 200:296] // 2).repeat(2, 0).repeat(2, 1)
    pairs = [(jicd.add_noise(clean, "sensor:12", seed=seed), clean) for seed in range(3)]
    new, old = (coded(pairs, psnr, codec) for codec in ("compact", "compact-1"))
    assert new[0] < old[0] / 1.5
    assert new[1] > old[1] + 2


@pytest.mark.parametrize("sigma", [15, 50])
def test_on_white_noise_it_needs_fewer_bits_than_compact_1(psnr, sigma):
    clean = skimage.data.astronaut()[:256, 100:356]
    pairs = [(jicd.add_noise(clean, f"awgn:{sigma}"), clean)]
    new, old = (
        np.transpose([coded(pairs, psnr, codec, quality) for quality in (1, 3, 5, 8)])
        for codec in ("compact", "compact-1")
    )
    assert (np.diff(new) > 0).all()
    assert jicd.bd_rate(old, new) < -4
