import numpy as np
import pytest
import torch

from jicd import add_noise, zoo
from jicd.compact import matching
from jicd.compact.matching import MEMBERS, REACH, SIDE


def uniform(*shape):
    return np.random.default_rng(0).random(shape, dtype=np.float32)


def test_a_group_is_its_block_and_the_nearest_others_by_an_exhaustive_search():
    levels = np.random.default_rng(0).integers(512, size=(2 * REACH + 16, 2 * REACH + 24))
    blocks = np.lib.stride_tricks.sliding_window_view(levels, (SIDE, SIDE))
    starts = matching.groups((levels / 511).astype(np.float32))
    assert starts.shape == (2, 3, MEMBERS)
    for row, column in np.ndindex(2, 3):
        top, left = row * SIDE, column * SIDE
        distances = np.abs(blocks - blocks[top + REACH, left + REACH]).sum(axis=(2, 3))
        window = distances[top : top + 2 * REACH, left : left + 2 * REACH]
        found = distances[np.unravel_index(starts[row, column], levels.shape)]
        assert found.tolist() == np.sort(window, axis=None)[:MEMBERS].tolist()
        assert len(set(starts[row, column])) == MEMBERS


def test_black_beside_white_does_not_overflow_into_a_match():
    luma = np.ones((2 * REACH + SIDE,) * 2, np.float32)
    luma[REACH : REACH + SIDE, REACH : REACH + 2 * SIDE] = 0
    rows, columns = np.unravel_index(matching.groups(luma)[0, 0], luma.shape)
    assert (rows == REACH).all()
    assert columns.tolist() == list(range(REACH, REACH + MEMBERS))


@pytest.mark.parametrize("size", [(8, 8), (8, 40), (72, 16)])
def test_an_estimate_that_removed_nothing_is_left_alone(size):
    picture = uniform(3, *size)
    assert np.abs(matching.correction(picture, picture)).max() < 1e-4


def test_errors_that_differ_between_repeats_are_shrunk():
    clean, rng = np.tile(uniform(3, 11, 13), (1, 9, 8))[:, :96, :96], np.random.default_rng(1)
    estimate, noisy = (rng.normal(clean, sigma).astype(np.float32) for sigma in (0.03, 0.1))
    corrected = estimate + matching.correction(estimate, noisy)
    assert np.square(corrected - clean).mean() < 0.7 * np.square(estimate - clean).mean()


def test_a_spot_that_stands_out_of_the_noise_is_kept():
    estimate = np.full((3, 64, 64), 0.2, np.float32)
    estimate[:, 30:32, 41:43] += 0.15
    noisy = np.random.default_rng(0).normal(estimate, 0.05).astype(np.float32)
    assert np.abs(matching.correction(estimate, noisy)).max() < 0.1 * 0.15


@pytest.mark.parametrize(("name", "matches"), [("compact-2", True), ("compact-1", False)])
def test_only_the_newer_model_matches_blocks_and_gains_on_what_repeats(
    name, matches, clean, as_batch
):
    denoiser = zoo.load(name).requires_grad_(False).base.g_a.denoiser
    tiled = np.tile(clean[40:57, 40:59], (8, 7, 1))[:128, :128]
    x = as_batch(add_noise(tiled, "awgn:25", seed=0))
    without, guarded = (
        torch.mean((denoiser.estimate(run(x)) - as_batch(tiled)) ** 2)
        for run in (denoiser.self_ensemble, denoiser.forward_guarded)
    )
    assert guarded < 0.9 * without if matches else guarded == without
