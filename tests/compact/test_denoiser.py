import pytest
import torch

from jicd import add_noise, zoo
from jicd.compact.denoiser import Denoiser


@pytest.fixture(scope="module")
def shipped():
    return zoo.load("compact").requires_grad_(False).base.g_a.denoiser


def test_the_second_estimate_lies_exactly_on_the_first(noisy, as_batch):
    class Idle(Denoiser):
        def forward(self, x):
            return self.to_bands(x - 0.5)

    idle, x = Idle((48, 8, 8), (0, 0, 0), (0, 0, 0)), as_batch(noisy)
    assert torch.allclose(idle.estimate(idle.self_ensemble(x)), x, atol=1e-5)


def test_the_input_is_blurred_only_around_where_the_estimate_diverges():
    class Unstable(Denoiser):
        def self_ensemble(self, x):
            return self.to_bands(x - 0.5 + 9 * (x - x.roll(1, dims=3)))

    unstable = Unstable((48, 8, 8), (0, 0, 0), (0, 0, 0))
    x = torch.full((1, 3, 64, 64), 0.5)
    x[..., 4:12, 4:12] = torch.arange(8) % 2
    x[..., 48:, :] = (torch.arange(16) % 2)[:, None]  # As fine, but harmless to this denoiser.
    estimate = unstable.estimate(unstable.forward_guarded(x))
    assert (estimate - 0.5).abs().max() < 1.5
    assert torch.allclose(estimate[..., 6:10, 7:10], torch.tensor(0.5), atol=1e-4)
    assert torch.allclose(estimate[..., 40:, :], x[..., 40:, :], atol=1e-4)


def test_two_estimates_are_better_than_one(shipped, clean, noisy, psnr, as_batch):
    once, twice = (
        psnr(255 * shipped.estimate(run(as_batch(noisy)))[0].permute(1, 2, 0).numpy(), clean)
        for run in (shipped, shipped.self_ensemble)
    )
    assert twice > once + 0.05


def test_the_second_estimate_does_no_harm_where_its_input_is_cut_short(shipped, clean, as_batch):
    x = torch.cat([as_batch(add_noise(clean, "awgn:25", seed=seed)) for seed in range(8)])
    once, twice = (
        (shipped.estimate(run(x)) - as_batch(clean)).square()
        for run in (shipped, shipped.self_ensemble)
    )
    for edge in ((..., slice(-4, None)), (..., slice(-4, None), slice(None))):
        assert twice[edge].mean() < once[edge].mean()


def test_reusing_memory_changes_neither_the_result_nor_the_input(shipped, noisy, as_batch):
    x = as_batch(noisy)
    fresh = shipped(x)
    with torch.no_grad():
        assert torch.allclose(shipped(x), fresh, atol=1e-5)
    assert x.equal(as_batch(noisy))
