import pytest
import torch

from jicd import models
from jicd.quality import DEFAULT_LAMBDA
from jicd.training.losses import BaseLayerLoss, NoiseLayerLoss, bits_per_pixel, squared_error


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


class FixedCoder(torch.nn.Module):
    """Codes 1×1 crops of black with the given bits and squared errors, and notes the levels."""

    def __init__(self, bits, errors):
        super().__init__()
        self.bits, self.errors = torch.nn.Parameter(bits), torch.nn.Parameter(errors)

    def forward_base(self, noisy, level, quick):
        self.level = level
        decoded = noisy + self.errors.sqrt().view(-1, 1, 1, 1) / 255
        likelihoods = {"y": 2 ** -self.bits.view(-1, 1, 1, 1)}
        return {"likelihoods": likelihoods, "x_hat": decoded, "estimate": decoded.detach()}


def test_the_base_loss_trades_by_lambda_and_weighs_decibels_alike():
    black = torch.zeros(3, 3, 1, 1)
    coder = FixedCoder(torch.full((3,), 0.1), torch.tensor([30.0, 400.0, 4000.0]))
    crops = {"clean": black, "noisy": black, "draw": torch.tensor([0.1, 0.9, 0.9])}
    BaseLayerLoss()(coder, crops).loss.backward()
    trade = coder.errors.grad / coder.bits.grad
    assert trade.tolist() == pytest.approx((DEFAULT_LAMBDA * 2**coder.level).tolist(), rel=1e-4)
    _, hard, hardest = (coder.errors.grad * coder.errors).tolist()
    assert hardest == pytest.approx(hard, rel=0.05)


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
    network = models.build("compact")
    names = {name for name, _ in network.named_parameters()}
    base = moved_by(BaseLayerLoss(), network, batch)
    assert base == {name for name in names if name.startswith("base.")}
    assert moved_by(NoiseLayerLoss(), network, batch) == names - base
    assert moved_by(BaseLayerLoss(trellis=True), network, batch) == base


@pytest.mark.parametrize("loss", [BaseLayerLoss(), NoiseLayerLoss()])
def test_mixed_precision_gives_nearly_the_same_loss(batch, loss):
    torch.manual_seed(0)
    network = models.build("compact").eval().requires_grad_(False)
    full = loss(network, batch).loss
    with torch.autocast("cpu", torch.bfloat16):
        mixed = loss(network, batch).loss
    assert mixed.dtype == torch.float32
    assert mixed.item() == pytest.approx(full.item(), rel=0.02)
