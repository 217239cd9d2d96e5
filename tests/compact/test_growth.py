import copy

import pytest
import torch

from jicd import JicdError, zoo
from jicd.compact.losses import DenoiserLoss, TandemLoss

LARGER = {
    "correction_widths": [80, 112, 128],
    "correction_depths": [2, 1, 4],
    "detour_depths": [1, 2],
    "synthesis_depths": [3, 2],
    "context_hidden": 64,
}


def grown(**shape):
    torch.manual_seed(0)
    network = zoo.build("compact", {"base": shape})
    network.start_from(zoo.read("compact-1").weights)
    return network.eval()


@torch.no_grad()
def test_new_parts_start_silent(noisy, as_batch):
    x = as_batch(noisy[:56, :72])
    larger = grown(**LARGER, analysis_fine_depth=1)
    larger.base.g_a.denoiser.matches = False  # Block matching has no weights, and acts at once.
    before, after = zoo.load("compact-1")(x), larger(x)
    assert torch.allclose(after["estimate"], before["estimate"], atol=1e-4)

    shape = {key: value for key, value in LARGER.items() if key != "correction_widths"}
    assert (grown(**shape)(x)["x_hat"] - before["x_hat"]).abs().mean() < 0.5 / 255


@pytest.mark.parametrize("shape", [{"synthesis_depths": [1, 2]}, {"state": 112}, {"fine": 48}])
def test_a_shape_that_cannot_hold_the_weights_is_refused(shape):
    with pytest.raises(JicdError, match="do not fit the network"):
        grown(**shape)


@pytest.mark.parametrize("trellis", [True, False])
def test_in_tandem_all_of_the_base_moves_and_the_denoiser_as_it_would_alone(
    noisy, as_batch, trellis
):
    x, weights = as_batch(noisy[:64, :64]), []
    batch = {"noisy": x, "clean": x.roll(1, 2), "draw": torch.tensor([0.95])}
    network = grown(**LARGER, analysis_fine_depth=1).train()
    start = copy.deepcopy(network.state_dict())
    for loss in (DenoiserLoss(30), TandemLoss(30, trellis=trellis)):
        network.load_state_dict(start)
        optimiser = torch.optim.Adam(loss.trained(network), 1e-4)
        for _ in range(3):
            network.zero_grad()
            loss(network, batch).loss.backward()
            optimiser.step()
        weights.append({name: p.clone() for name, p in network.base.named_parameters()})
    alone, tandem = weights
    for name, weight in tandem.items():
        assert not weight.equal(start[f"base.{name}"]), name
        assert weight.equal(alone[name]) == name.startswith("g_a.denoiser."), name
