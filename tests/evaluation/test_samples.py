import shutil

import numpy as np
import pytest
from PIL import Image

from jicd import JicdError, read_image
from jicd.evaluation.run.samples import Dataset


def test_noise_depends_on_the_name_and_the_seed_alone(folder, tmp_path):
    (tmp_path / "other").mkdir()
    for name in ("b.png", "0.png", "\u00e9.png", "e\u0301.png"):
        shutil.copy(folder / "b.png", tmp_path / "other" / name)
    here, there = Dataset(folder, "awgn:5-25"), Dataset(tmp_path / "other", "awgn:5-25")
    noisy = here.load("b.png").noisy
    assert np.array_equal(noisy, there.load("b.png").noisy)
    assert not np.array_equal(noisy, there.load("0.png").noisy)
    assert not np.array_equal(noisy, Dataset(folder, "awgn:5-25", seed=1).load("b.png").noisy)
    assert there.load("\u00e9.png").digest == there.load("e\u0301.png").digest


def test_restorers_are_told_the_true_sigma_or_else_the_measured_one(folder):
    assert Dataset(folder, "awgn:50").load("a.png").degradation.sigma == 50
    sample = Dataset(folder, "practical").load("a.png")
    assert sample.degradation.sigma == pytest.approx(
        np.std(sample.noisy - sample.clean.astype(int))
    )


def test_depth_sets_the_peak_and_the_strength_of_noise(tmp_path):
    Image.fromarray(np.full((64, 64), 1500, np.uint16)).save(tmp_path / "dark.png")
    assert Dataset(tmp_path, "none").load("dark.png").layout.peak == 2047
    sample = Dataset(tmp_path, "awgn:5", depth=12).load("dark.png")
    assert (sample.layout.peak, sample.layout.shape) == (4095, (64, 64, 1))
    assert sample.noisy.std() == pytest.approx(sample.degradation.sigma, rel=0.05)
    assert sample.degradation.sigma == pytest.approx(5 * 4095 / 255)
    with pytest.raises(JicdError, match=r"dark\.png: its samples need 11 bits"):
        Dataset(tmp_path, "none", depth=10).load("dark.png")


def test_paired_folders_must_match_in_names_and_sizes(tmp_path, clean, noisy):
    dataset = Dataset(tmp_path, "paired")
    with pytest.raises(JicdError, match="noisy/ and clean/"):
        dataset.names()
    for side, pixels in (("clean", clean), ("noisy", noisy)):
        (tmp_path / side).mkdir()
        Image.fromarray(pixels).save(tmp_path / side / "a.png")
    sample = dataset.load(*dataset.names())
    assert np.array_equal(sample.noisy, noisy)
    assert np.array_equal(sample.clean, clean)

    Image.fromarray(noisy[1:]).save(tmp_path / "noisy" / "a.png")
    with pytest.raises(JicdError, match="128×160×3 uint8 and 127×160×3"):
        dataset.load("a.png")
    Image.fromarray(noisy).save(tmp_path / "noisy" / "b.png")
    with pytest.raises(JicdError, match=r"b\.png: clean/ has no picture"):
        dataset.names()


def test_names_can_be_chosen_and_leave_out_a_report(folder):
    (folder / "out").mkdir()
    shutil.copy(folder / "a.png", folder / "out" / "psnr.png")
    assert Dataset(folder, "none").names(folder / "out") == ["a.png", "b.png"]
    assert Dataset(folder, "none", only="b*").names() == ["b.png"]
    with pytest.raises(JicdError, match="would become test pictures"):
        Dataset(folder, "none").names(folder)
    with pytest.raises(JicdError, match="no picture's name matches 'z"):
        Dataset(folder, "none", only="z*").names()


@pytest.mark.parametrize(("noise", "depth"), [("awgn:5-25", 14), ("satellite:62", None)])
def test_the_noise_command_makes_the_input_of_eval(cli, tmp_path, clean, noise, depth):
    (tmp_path / "set" / "deep").mkdir(parents=True)
    Image.fromarray(clean[..., 0].astype(np.uint16) * 4).save(tmp_path / "set/deep/a.png")
    options = ["--noise", noise, "--seed", "3", "--name", "deep/a.png"]
    cli(
        "noise",
        tmp_path / "set/deep/a.png",
        "-o",
        "n.tif",
        *options,
        *["--depth", depth] * bool(depth),
    )
    sample = Dataset(tmp_path / "set", noise, seed=3, depth=depth).load("deep/a.png")
    assert np.array_equal(read_image("n.tif"), sample.noisy[..., 0])
