import pytest
import torch

from jicd import zoo
from jicd.models.compact import Compact
from jicd.models.denoiser import Denoiser


@pytest.fixture(scope="module")
def shipped():
    network = Compact().eval().requires_grad_(False)
    zoo.read("compact").load_into(network)
    return network.base.g_a.denoiser


def test_the_second_estimate_lies_exactly_on_the_first(noisy, as_batch):
    class Idle(Denoiser):
        def forward(self, x):
            return self.to_bands(x - 0.5)

    idle, x = Idle((48, 8, 8), (0, 0, 0), (0, 0, 0)), as_batch(noisy)
    assert torch.allclose(idle.estimate(idle.twice(x)), x, atol=1e-5)


def test_two_estimates_are_better_than_one(shipped, clean, noisy, psnr, as_batch):
    once, twice = (
        psnr(255 * shipped.estimate(run(as_batch(noisy)))[0].permute(1, 2, 0).numpy(), clean)
        for run in (shipped, shipped.twice)
    )
    assert twice > once + 0.05


def test_reusing_memory_changes_neither_the_result_nor_the_input(shipped, noisy, as_batch):
    x = as_batch(noisy)
    fresh = shipped(x)
    with torch.no_grad():
        assert torch.allclose(shipped(x), fresh, atol=1e-5)
    assert x.equal(as_batch(noisy))
