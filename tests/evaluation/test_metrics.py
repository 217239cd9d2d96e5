import math

import numpy as np
import pytest
import skimage.data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from jicd.evaluation.metrics import max_error, psnr, similarity
from jicd.noise import parse_noise


@pytest.mark.parametrize(("channels", "peak"), [(3, 255), (1, 255), (1, 4095)])
def test_psnr_and_ssim_agree_with_scikit_image(clean, noisy, channels, peak):
    a, b = (x[..., :channels].astype(np.uint16) * (peak // 255) for x in (clean, noisy))
    theirs = structural_similarity(
        a, b, data_range=peak, channel_axis=2, gaussian_weights=True, use_sample_covariance=False
    )
    assert similarity(a, b, peak).ssim == pytest.approx(theirs, abs=1e-9)
    assert psnr(a, b, peak) == pytest.approx(peak_signal_noise_ratio(a, b, data_range=peak))


@pytest.mark.parametrize("size", [(192, 176), (161, 187)])
def test_ms_ssim_agrees_with_the_package_that_compressai_uses(size):
    import pytorch_msssim
    import torch

    clean = skimage.data.astronaut()[: size[0], : size[1]]
    noisy = parse_noise("awgn:25")(clean, np.random.default_rng(0))
    tensors = (torch.tensor(x).permute(2, 0, 1)[None].double() for x in (clean, noisy))
    theirs = pytorch_msssim.ms_ssim(*tensors, data_range=255).item()
    assert similarity(clean, noisy).ms_ssim == pytest.approx(theirs, abs=1e-5)


def test_pictures_too_small_for_a_window_have_no_value(clean, noisy):
    assert math.isnan(similarity(clean, noisy).ms_ssim)
    assert math.isnan(similarity(clean[:10], noisy[:10]).ssim)
    assert 0 < similarity(clean[:11], noisy[:11]).ssim < 1


def test_differences_do_not_wrap_around():
    black, white = np.zeros((2, 2), np.uint16), np.full((2, 2), 65535, np.uint16)
    assert (psnr(black, white, 65535), max_error(black, white)) == (0, 65535)
    assert psnr(white, white, 65535) == math.inf
