import pytest
import torch

from jicd import zoo
from jicd.models.compact import Compact
from jicd.models.denoiser import Denoiser


def as_batch(pixels):
    return torch.from_numpy(pixels.copy()).permute(2, 0, 1)[None] / 255


@pytest.fixture(scope="module")
def shipped():
    network = Compact().eval().requires_grad_(False)
    zoo.read("compact").load_into(network)
    return network.base.g_a.denoiser


def test_the_second_estimate_lies_exactly_on_the_first(noisy):
    class Idle(Denoiser):
        def forward(self, x):
            return self.to_bands(x - 0.5)

    idle, x = Idle((48, 8, 8), (0, 0, 0), (0, 0, 0)), as_batch(noisy)
    assert torch.allclose(idle.estimate(idle.twice(x)), x, atol=1e-5)


def test_two_estimates_are_better_than_one(shipped, clean, noisy, psnr):
    once, twice = (
        psnr(255 * shipped.estimate(run(as_batch(noisy)))[0].permute(1, 2, 0).numpy(), clean)
        for run in (shipped, shipped.twice)
    )
    assert twice > once + 0.05
