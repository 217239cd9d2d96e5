import numpy as np
import pytest
from scipy import ndimage

from jicd import JicdError
from jicd.baselines.coset import capture


def test_frames_are_the_even_samples_of_eight_gaussian_blurs(clean):
    scene = clean[:127, :, 1]
    frames = capture(scene, noise_variance=0)
    assert (frames.dtype, frames.shape) == (np.uint8, (8, 64, 80))
    for frame, sigma in zip(frames, (0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0), strict=True):
        expected = ndimage.gaussian_filter(scene.astype(float), sigma)[::2, ::2]
        assert np.abs(frame - expected).max() < 0.5001


def test_the_default_noise_has_a_variance_of_a_hundredth():
    scene = np.tile(np.array([100, 101], np.uint8), (256, 128))
    frames = capture(scene, blurs=[[[0, 0.6, 0.4]]] * 8)[..., 1:]  # Every sample is 100.4.
    assert (frames == 101).mean() == pytest.approx(0.1587, abs=0.004)  # The tail past 1σ.


def test_the_seed_decides_the_noise(clean, frames):
    assert np.array_equal(capture(clean[..., 1], seed=0), frames)
    assert not np.array_equal(capture(clean[..., 1], seed=1), frames)


def test_a_kernel_is_the_picture_of_a_point():
    scene, kernel = np.zeros((9, 9), np.uint8), np.zeros((5, 5))
    scene[4, 4], kernel[2, 4], kernel[0, 2] = 200, 0.75, 0.25
    (frame,) = capture(scene, blurs=[kernel], noise_variance=0)
    assert (frame[2, 3], frame[1, 2], frame.sum()) == (150, 50, 200)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blurs": []}, "from 1 to 256 blurs"),
        ({"blurs": 1.0}, "must be a list"),
        ({"blurs": ["wide"]}, "must be a list"),
        ({"blurs": [-1]}, "σ must be from 0 to 64"),
        ({"blurs": [np.nan]}, "σ must be from 0 to 64"),
        ({"blurs": [1e300]}, "σ must be from 0 to 64"),
        ({"blurs": [np.ones((2, 2)) / 4]}, "odd sides"),
        ({"blurs": [np.ones((3, 3))]}, "sum to 1"),
        ({"seed": -1}, "seed"),
        ({"noise_variance": -1}, "noise variance"),
        ({"scene": np.zeros((4, 4), np.uint16)}, "8 bits"),
        ({"scene": np.zeros((4, 4, 4), np.uint8)}, "no alpha"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(JicdError, match=message):
        capture(**{"scene": np.zeros((4, 4), np.uint8)} | arguments)
