import hashlib
import runpy
from pathlib import Path

import numpy as np
import pytest

import jicd
from jicd.api import layout_of
from jicd.baselines.satellite.dithered import Dithered
from jicd.baselines.wavelet.planes import to_planes
from jicd.core import container
from jicd.core.codec import Coded, Degradation, Layout, Target
from jicd.noise.instrument import Instrument
from jicd.registry import open_restorer

SCRIPT = Path(__file__).parents[3] / "scripts/reproduce/satellite/dither_variance.py"
predicted_variance = runpy.run_path(str(SCRIPT))["predicted_variance"]


def opened(data):
    file = container.unpack(data)
    return Coded(file.layer("denoised")), layout_of(file.header)


@pytest.fixture(scope="module")
def restored(observed):
    degradation = Degradation(Layout(*observed.shape, 1, 12, "uint16"), 0, Instrument(62))
    return open_restorer("shearlet").restore(observed[..., None], degradation)[..., 0].astype(float)


def correlation(a, b):
    return abs(np.corrcoef(a.ravel(), b.ravel())[0, 1])


def behaves_as_noise(observed, restored, bpp, seed):
    """Whether the error has the predicted variance, and whether it is unrelated to the signal."""
    data = jicd.encode(observed, "dithered", bpp=bpp, settings={"seed": seed})
    error = jicd.decode(data) - restored
    predicted = predicted_variance(*opened(data))
    detail = np.diff(restored, 2, axis=0)[:, 1:-1] + np.diff(restored, 2, axis=1)[1:-1]
    inner = error[1:-1, 1:-1]
    pairs = (error, restored), (inner, detail), (inner**2, np.log1p(np.abs(detail)))
    unrelated = all(correlation(*pair) < 4 / np.sqrt(error.size) for pair in pairs)
    return abs(error.var() / predicted - 1) < 0.05, unrelated


@pytest.mark.parametrize("bpp", [1, 2.5, 4])
@pytest.mark.parametrize("seed", [1, 2**32 - 1])
def test_the_error_has_the_predicted_variance_and_is_unrelated_to_the_signal(
    observed, restored, bpp, seed
):
    assert behaves_as_noise(observed, restored, bpp, seed) == (True, True)


@pytest.mark.parametrize("bpp", [1, 2.5])
def test_without_dither_it_has_neither_property(observed, restored, bpp):
    assert behaves_as_noise(observed, restored, bpp, seed=0) == (False, False)


@pytest.mark.parametrize("bpp", [0.5, 6])
def test_each_coefficient_lies_anywhere_in_its_interval_with_equal_chance(clean, bpp):
    coded, layout = opened(jicd.encode(clean, "dithered", bpp=bpp, settings={"restorer": "none"}))
    bins = Dithered().intervals(coded, layout)
    positions = (bins.pyramid.forward(to_planes(clean, layout)) - bins.lower) / (
        bins.upper - bins.lower
    )
    assert -1e-9 < positions.min() < positions.max() < 1 + 1e-9
    assert np.histogram(positions, 8)[0] / positions.size == pytest.approx([1 / 8] * 8, rel=0.04)
    assert Dithered().coefficients(coded, layout)[1] == pytest.approx((bins.lower + bins.upper) / 2)


@pytest.mark.parametrize(("quality", "step"), [(4, 64), (6.5, 2**3.5)])
def test_a_quality_gives_the_same_noise_to_a_flat_picture_and_a_busy_one(scene, quality, step):
    for pixels in (scene, np.full_like(scene, 300)):
        data = jicd.encode(pixels, "dithered", quality=quality, settings={"restorer": "none"})
        assert np.var(jicd.decode(data) - pixels.astype(float)) == pytest.approx(
            step**2 / 12, rel=0.05
        )


def test_room_to_spare_gives_a_flat_picture_no_noise():
    flat, layout = np.full((20, 30, 1), 77, np.uint8), Layout(20, 30, 1)
    assert (
        Dithered().decode(Dithered().encode(flat, layout, Target(size=500)), layout) == 77
    ).all()


def test_another_seed_gives_another_error(scene):
    files = (
        jicd.encode(scene, "dithered", bpp=2, settings={"restorer": "none", "seed": seed})
        for seed in (1, 2)
    )
    assert correlation(*(jicd.decode(file) - scene.astype(float) for file in files)) < 0.1


def test_a_stored_payload_keeps_its_dither():
    payload = bytes.fromhex(
        "0100000003c9a54ac68914ff8a14ff8a14ff8b14009114ff9114ff9514ff8f14ff8f14ff8b14ffd6"
        "7bf04e9cf45ddc58088de61beefec82611fbd382bf1feb225dbfeaad2ec022944f7cb4b9"
    )
    pixels = Dithered().decode(Coded(payload), Layout(12, 14, 1, 12, "uint16"))
    assert hashlib.sha256(pixels.astype("<u2").tobytes()).hexdigest()[:16] == "d86f3541cdaab1d3"
