"""Every stage sees a deep picture on one scale."""

import numpy as np
import pytest
import torch

import jicd


@pytest.fixture
def cells(clean):
    """About 250 counts of signal and 5 of noise, as a pair; and the same on an offset."""
    signal = clean[:64, 40:104, 1].astype(np.uint16) + 300
    noisy = np.rint(signal + np.random.default_rng(0).normal(0, 5, signal.shape)).astype(np.uint16)

    def pair(offset=0, hot=False):
        shot = noisy + np.uint16(offset)
        shot[9, 9] = 65535 if hot else shot[9, 9]
        return {"clean": {"a": signal + np.uint16(offset)}, "noisy": {"a": shot}}

    return pair


def measured(data, codec, **options):
    found = jicd.evaluate(data, "paired", {"x": codec}, quality=4, metrics=["mse"], **options)
    (bpp,), (mse,) = found.curve("x")
    return bpp, mse


@pytest.mark.parametrize("codec", ["avif", "jxl"])
def test_an_offset_or_a_hot_pixel_costs_a_standard_codec_nothing(cells, codec):
    plain = measured(cells(), codec)
    assert measured(cells(30000), codec) == pytest.approx(plain, rel=0.02)
    assert measured(cells(hot=True), codec) == pytest.approx(plain, rel=0.2)
    assert measured(cells(30000), codec, tone_curve=False)[1] > 5 * plain[1]


def test_the_noisy_task_keeps_a_hot_pixel_and_a_rate_counts_the_curve(cells):
    assert measured(cells(hot=True), "avif", keep="noisy")[1] < 100
    copy = jicd.Program("cp {input} {output}", "cp {input} {output}", format="pnm")
    toned, plain = (measured(cells(), copy, tone_curve=on, depth=16) for on in (True, False))
    assert toned[1] == plain[1]
    assert (toned[0] - plain[0]) * 64 * 64 / 8 >= 9  # The depth, and two knots.


def test_a_network_is_shown_the_whole_range_and_told_its_noise(cells):
    seen = []

    class Watcher(torch.nn.Module):
        def forward(self, x, sigma):
            seen.append((float(x.max() - x.min()), sigma))
            return x

    found = jicd.evaluate(cells(30000), "paired", [Watcher()], metrics=["mse"])
    span, sigma = seen[-1]
    assert span > 0.8
    assert sigma == pytest.approx(5 * span / np.ptp(cells()["noisy"]["a"]), rel=0.2)
    assert found.curve("Watcher")[1] == [pytest.approx(25, rel=0.1)]


def test_lossless_modes_and_functions_get_the_samples(cells):
    data, seen = cells(30000, hot=True), []
    assert measured(data, "jxl", keep="exact")[1] == 0
    jicd.evaluate(data, "paired", [lambda pixels: seen.append(pixels) or pixels])
    assert np.array_equal(seen[-1], data["noisy"]["a"])
