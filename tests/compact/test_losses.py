import pytest
import torch

from jicd import zoo
from jicd.compact.losses import BaseLayerLoss, NoiseLayerLoss
from jicd.core.loss import bits_per_pixel, squared_error


@pytest.fixture
def batch(clean, noisy):
    def crops(pixels):
        return torch.from_numpy(pixels[:, :64].copy()).view(2, 64, 64, 3).permute(0, 3, 1, 2) / 255

    return {"clean": crops(clean), "noisy": crops(noisy), "draw": torch.tensor([0.2, 0.9])}


def test_rate_is_per_pixel_and_error_is_on_the_255_scale():
    x = torch.zeros(1, 3, 4, 8)
    likelihoods = {"y": torch.full((1, 2, 2, 2), 0.25), "z": torch.full((1, 1, 1, 1), 2.0**-8)}
    assert bits_per_pixel(likelihoods, x).item() == (8 * 2 + 8) / 32
    assert squared_error(x + 2 / 255, x).item() == pytest.approx(4)


def moved_by(loss, network, batch):
    before = {name: value.clone() for name, value in network.named_parameters()}
    optimiser = torch.optim.Adam(loss.trained(network), 1e-4)
    for _ in range(2):
        optimiser.zero_grad()
        loss(network, batch).loss.backward()
        assert all(parameter.grad is not None for parameter in loss.trained(network))
        optimiser.step()
    return {name for name, value in network.named_parameters() if not value.equal(before[name])}


def test_each_stage_moves_its_own_parameters_and_together_they_move_all(batch):
    torch.manual_seed(0)
    network = zoo.build("compact")
    names = {name for name, _ in network.named_parameters()}
    base = moved_by(BaseLayerLoss(), network, batch)
    assert base == {name for name in names if name.startswith("base.")}
    assert moved_by(NoiseLayerLoss(), network, batch) == names - base
    assert moved_by(BaseLayerLoss(trellis=True), network, batch) == base


@pytest.mark.parametrize("loss", [BaseLayerLoss(), NoiseLayerLoss()])
def test_mixed_precision_gives_nearly_the_same_loss(batch, loss):
    torch.manual_seed(0)
    network = zoo.build("compact").eval().requires_grad_(False)
    full = loss(network, batch).loss
    with torch.autocast("cpu", torch.bfloat16):
        mixed = loss(network, batch).loss
    assert mixed.dtype == torch.float32
    assert mixed.item() == pytest.approx(full.item(), rel=0.02)
