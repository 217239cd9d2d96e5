from pathlib import Path

import numpy as np
import pytest

import jicd
from jicd import registry

GOLDEN = Path(__file__).parents[1] / "golden" / "paper"
QUALITIES = range(1, 7)


@pytest.fixture(scope="module")
def very_noisy(clean):
    return jicd.add_noise(clean, "awgn:50", seed=0)


@pytest.fixture(scope="module")
def files(very_noisy):
    return [jicd.encode(very_noisy, "paper", quality=q, keep="noisy") for q in QUALITIES]


def test_its_six_rungs_fit_36_megabytes():
    sizes = [path.stat().st_size for path in registry.CHECKPOINTS.glob("paper-1-q*")]
    assert len(sizes) == len(QUALITIES)
    assert sum(sizes) <= 36e6


def test_rate_and_quality_rise_with_every_rung(files, clean, psnr):
    assert (np.diff([len(jicd.strip(data)) for data in files]) > 0).all()
    assert (np.diff([psnr(jicd.decode(data, "denoised"), clean) for data in files]) > 0).all()


def test_the_second_layer_comes_nearer_to_the_input(files, very_noisy, psnr):
    for data in files:
        base, both = (psnr(jicd.decode(data, layer), very_noisy) for layer in ("denoised", "noisy"))
        assert both > base + 0.05


@pytest.mark.parametrize("quality", [1, 3])
def test_it_is_near_compact_1_at_the_same_rate(files, very_noisy, clean, psnr, quality):
    ours = jicd.strip(files[quality - 1])
    theirs = jicd.encode(very_noisy, "compact-1", bpp=8 * len(ours) / clean[..., 0].size)
    gap = psnr(jicd.decode(theirs), clean) - psnr(jicd.decode(ours), clean)
    assert gap < 1.2


@pytest.mark.parametrize("layer", ["denoised", "noisy"])
def test_a_stored_file_still_decodes(layer):
    """Within a level, since the syntheses run in float32."""
    expected = jicd.read_image(GOLDEN / f"paper-1-{layer}.png")
    decoded = jicd.decode((GOLDEN / "paper-1.jicd").read_bytes(), layer)
    assert np.abs(decoded.astype(int) - expected).max() <= 1
