from dataclasses import replace

import numpy as np
import pytest

import jicd
from jicd.baselines.satellite import restoration
from jicd.core.codec import Degradation, Layout, Options
from jicd.core.pixels import as_planes, depth_of
from jicd.noise import parse_noise
from jicd.noise.instrument import Instrument
from jicd.registry import open_restorer

NAMES = ["forward", "shearlet", "stein", "packet"]


def restore(name, pixels, noise="satellite:62", sigma=0, clean=None, **settings):
    planes = as_planes(pixels)
    layout = Layout(*planes.shape, depth_of(planes), planes.dtype.name)
    degradation = Degradation(layout, sigma, parse_noise(noise))
    if clean is not None:
        degradation = replace(degradation, clean=as_planes(clean))
    return open_restorer(name, Options(settings)).restore(planes, degradation).reshape(pixels.shape)


@pytest.mark.parametrize("name", NAMES)
def test_it_improves_on_deconvolution_alone(name, observed, reference, psnr):
    alone = psnr(reference, restore(name, observed, threshold=0), 4095)
    assert alone > psnr(reference, observed, 4095) + 5
    assert psnr(reference, restore(name, observed), 4095) > alone + 2


@pytest.mark.parametrize("name", NAMES)
def test_it_does_so_on_the_pleiades_scenes(name, data, psnr):
    for path in sorted((data / "satellite").glob("*.tif")):
        scene = jicd.read_image(path)[:384, :384].reshape(192, 2, 192, 2).mean(axis=(1, 3))
        scene, instrument = np.rint(scene).astype(np.uint16), Instrument(62)
        observed, goal = instrument(scene, np.random.default_rng(0)), instrument.reference(scene)
        ours, alone = (restore(name, observed, threshold=t) for t in (None, 0))
        assert psnr(goal, ours, 4095) > psnr(goal, alone, 4095) + 0.5


@pytest.mark.parametrize("name", NAMES)
def test_its_thresholds_follow_the_brightness(name):
    """Deconvolved, the noise has deviations of about 11 and 47."""
    scene = np.repeat(np.array([[100, 3900]], np.uint16), 128, axis=1).repeat(96, axis=0)
    observed = Instrument(62)(scene, np.random.default_rng(0))
    ours, alone = (restore(name, observed, threshold=t) for t in (None, 0))
    left = [ours[:, side].std() / alone[:, side].std() for side in (slice(96), slice(160, None))]
    assert max(left) < 0.3
    assert left[0] == pytest.approx(left[1], abs=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_other_noise_is_removed_without_deconvolution(name, clean, noisy, psnr):
    assert psnr(clean, restore(name, noisy, "awgn:25", 25)) > psnr(clean, noisy) + 6
    assert (restore(name, clean, "none") == clean).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 3), (3, 2), (600, 1)])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint8(255), np.uint16(777), np.uint16(65535)])
def test_a_flat_picture_of_any_size_and_depth_stays_as_it_is(name, shape, value):
    restored = restore(name, flat := np.full(shape, value))
    assert restored.dtype == flat.dtype
    assert (restored == flat).all()


@pytest.mark.parametrize("name", NAMES[:3])
def test_tiles_leave_no_seam(name, observed, monkeypatch):
    whole = restore(name, observed).astype(float)
    monkeypatch.setattr(restoration, "TILE", 70)
    difference = restore(name, observed) - whole
    assert np.sqrt(np.mean(difference**2)) < 1.5
    assert np.sqrt(np.mean(difference[62:66] ** 2)) < 1.5


def test_a_bright_point_may_rise_past_the_depth_of_a_dark_picture():
    scene = np.full((33, 33), 100, np.uint16)
    scene[16, 16] = 4000
    observed = Instrument(62)(scene, np.random.default_rng(0))
    goal = int(Instrument(62).reference(scene)[16, 16])
    assert observed.max() < 1024 < goal
    assert restore("forward", observed)[16, 16] == pytest.approx(goal, rel=0.05)


def test_the_oracle_finds_what_a_grid_finds(observed, reference, psnr):
    def score(**settings):
        return psnr(reference, restore("stein", observed, "satellite:65", **settings), 4095)

    best = max(score(threshold=threshold) for threshold in np.arange(0.5, 4.8, 0.25))
    assert best > score() + 0.3, "given too little noise, the default should be poor"
    assert score(oracle=True, clean=reference) > best - 0.01


def test_only_the_oracle_looks_at_the_clean_picture(observed, reference):
    assert (restore("packet", observed, clean=reference) == restore("packet", observed)).all()
    with pytest.raises(jicd.JicdError, match="needs the clean picture"):
        restore("packet", observed, oracle=True)


def test_an_operating_point_overrules_the_noise_that_it_is_degradation(observed):
    assert (restore("stein", observed, "awgn:5", 80, op=62) == restore("stein", observed)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": -1}, "threshold must be from 0"),
        ({"threshold": 2, "oracle": True}, "one or the other"),
        ({"op": 7}, "from 61 to 66"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(jicd.JicdError, match=message):
        open_restorer("shearlet", Options(settings))
