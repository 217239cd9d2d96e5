import os
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

from jicd import JicdError
from jicd.baselines.denoisers import Ffdnet
from jicd.core.codec import Degradation, Layout, Options
from jicd.core.pixels import depth_of
from jicd.registry import open_restorer


def restore(name, pixels, true_sigma, **settings):
    layout = Layout(*pixels.shape, depth_of(pixels), pixels.dtype.name)
    return open_restorer(name, Options(settings)).restore(pixels, Degradation(layout, true_sigma))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JICD_WEIGHTS", str(tmp_path))
    return tmp_path


@pytest.fixture
def real_weights():
    if "JICD_WEIGHTS" not in os.environ:
        pytest.skip("JICD_WEIGHTS is not set")


def subtracting_sigma(channels):
    """The weights of an FFDNet that gives x − σ."""
    count = 4 * channels
    first, second = torch.zeros(count, count + 1, 3, 3), torch.zeros(count, count, 3, 3)
    first[:, :count, 1, 1] = second[:, :, 1, 1] = torch.eye(count)
    first[:, count, 1, 1] = -1
    biases = {f"model.{index}.bias": torch.zeros(count) for index in (0, 2)}
    return {"model.0.weight": first, "model.2.weight": second, **biases}


def test_ffdnet_reads_both_kinds_of_file_and_is_told_sigma_in_sample_values(folder, clean):
    safetensors.torch.save_file(subtracting_sigma(3), folder / "ffdnet_clip_rgb.safetensors")
    old_format = {"_use_new_zipfile_serialization": False}
    torch.save(subtracting_sigma(1), folder / "ffdnet_gray_clip.pth", **old_format)
    colour = clean[:31, :17].clip(50, None)
    assert np.array_equal(restore("ffdnet", colour, 25), colour - 25)
    assert np.array_equal(restore("ffdnet", colour, 25, sigma=7), colour - 7)
    deep = np.array([[[4000]]], np.uint16)
    assert restore("ffdnet", deep, 100).tolist() == [[[3900]]]
    assert restore("ffdnet", deep, 100, sigma=51).tolist() == [[[4000 - 4095 // 5]]]


def test_a_pickle_that_would_run_code_is_refused(folder, clean):
    class Trap:
        def __reduce__(self):
            return Path.touch, (folder / "ran",)

    torch.save({"model.0.weight": Trap()}, folder / "ffdnet_color_clip.pth")
    with pytest.raises(JicdError, match=r"ffdnet_color_clip\.pth: .*more than weights"):
        restore("ffdnet", clean, 25)
    assert not (folder / "ran").exists()


def test_missing_or_wrong_weights_say_what_to_do(folder, clean, monkeypatch):
    with pytest.raises(JicdError, match=r"no weights in .*KAIR"):
        open_restorer("ffdnet")
    torch.save(subtracting_sigma(1), folder / "ffdnet_color_clip.pth")
    with pytest.raises(JicdError, match="not the weights of a colour FFDNet"):
        restore("ffdnet", clean, 25)
    with pytest.raises(JicdError, match=r"no ffdnet_gray_clip\.pth in"):
        restore("ffdnet", clean[..., :1], 25)
    monkeypatch.delenv("JICD_WEIGHTS")
    with pytest.raises(JicdError, match="JICD_WEIGHTS is not set"):
        open_restorer("ffdnet")


@pytest.mark.usefixtures("real_weights")
@pytest.mark.parametrize("channels", [1, 3])
def test_ffdnet_gains_nine_db_and_its_tiles_leave_no_seam(
    channels, clean, noisy, psnr, monkeypatch
):
    clean, noisy = clean[:101, :127, :channels], noisy[:101, :127, :channels]
    whole = restore("ffdnet", noisy, 25)
    assert psnr(clean, whole) > psnr(clean, noisy) + 9
    monkeypatch.setattr(Ffdnet, "TILE", 64)
    assert np.mean(restore("ffdnet", noisy, 25) != whole) < 1e-3


def test_bm3d_denoises_as_well_as_its_own_colour_routine(clean, noisy, psnr):
    import bm3d  # The dev extra has it, so a missing one is a failure.

    clean, noisy = clean[40:88, 40:88], noisy[40:88, 40:88]
    theirs = bm3d.bm3d_rgb(noisy / 255, 25 / 255).clip(0, 1) * 255
    assert psnr(clean, restore("bm3d", noisy, 25)) > psnr(clean, theirs) - 0.1
    for channels in (1, 3):
        flat = np.full((2, 3, channels), 90, np.uint8)
        assert np.array_equal(restore("bm3d", flat, 5), flat)
