import numpy as np
import pytest
from scipy import ndimage

from jicd.noise import bayer, parse_noise
from jicd.noise.sensor import _Camera

FLAT = np.full((96, 96, 3), (0.35, 0.3, 0.27))


@pytest.mark.parametrize("demosaic", bayer.DEMOSAICERS)
def test_a_demosaicer_keeps_its_samples_and_is_exact_on_a_ramp(demosaic):
    sites = bayer.bayer_sites(16, 18, np.random.default_rng(0))
    rows, columns = np.indices((16, 18))
    planes = np.array([0.2, 0.5, 0.3])[:, None, None] + 0.01 * rows + 0.02 * columns
    found = demosaic((planes * sites).sum(axis=0), sites)
    assert found[:, 3:-3, 3:-3] == pytest.approx(planes[:, 3:-3, 3:-3])
    mosaic = np.random.default_rng(0).random((16, 18))
    assert (demosaic(mosaic, sites) * sites).sum(axis=0) == pytest.approx(mosaic)


def test_malvar_has_the_published_kernel_for_green():
    sites = bayer.bayer_sites(12, 12, np.random.default_rng(0))
    mosaic = np.random.default_rng(1).random((12, 12))
    kernel = np.zeros((5, 5))
    kernel[2] = kernel[:, 2] = -1, 2, 4, 2, -1
    expected = ndimage.convolve(mosaic, kernel / 8, mode="mirror")
    assert bayer.malvar(mosaic, sites)[1][~sites[1]] == pytest.approx(expected[~sites[1]])


@pytest.mark.parametrize("seed", range(8))
def test_developing_undoes_unprocessing(seed):
    camera = _Camera(96, 96, np.random.default_rng(seed))
    assert camera.develop(camera.unprocess(FLAT)) == pytest.approx(FLAT, abs=1e-4)


def noises(spec, scene=FLAT):
    pairs = [parse_noise(spec).pair(scene, np.random.default_rng(seed)) for seed in range(15)]
    return np.array([noisy - target for noisy, target in pairs]) * 255


def test_sensor_noise_grows_with_its_strength_and_is_weakest_in_green():
    weak, strong = (np.median(noises(f"sensor:{s}").std(axis=(1, 2)), axis=0) for s in (2, 6))
    assert strong / weak == pytest.approx([3, 3, 3], rel=0.2)
    assert weak[1] < min(weak[0], weak[2])


def test_the_target_is_brighter_than_black_where_the_camera_clips():
    black = np.zeros_like(FLAT)
    pairs = [parse_noise("sensor:20").pair(black, np.random.default_rng(s)) for s in range(15)]
    assert np.median([target.mean() for _, target in pairs]) > 0.03


def test_a_phone_leaves_smoother_chroma_noise_than_its_sensor():
    def roughness(noise):
        chroma = noise[..., 0] - noise[..., 2]
        return np.median(np.diff(chroma, axis=1).std(axis=(1, 2)) / chroma.std(axis=(1, 2)))

    assert roughness(noises("phone:10")) < 0.75 * roughness(noises("sensor:10"))
