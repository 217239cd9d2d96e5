import copy

import pytest
import torch

from jicd import JicdError, zoo
from jicd.compact.losses import CodecLoss, DenoiserLoss, TandemLoss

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


def test_the_loss_of_both_passes_judges_the_estimate_that_the_encoder_uses(noisy, as_batch):
    x, network = as_batch(noisy[:64, :64]), grown()
    denoiser, batch = network.base.g_a.denoiser, {"noisy": x, "clean": x.roll(1, 2)}
    once, twice = (DenoiserLoss(both_passes=both)(network, batch) for both in (False, True))
    assert torch.allclose(
        twice.pictures[0], denoiser.estimate(denoiser.self_ensemble(x)), atol=1e-5
    )
    assert not torch.allclose(twice.pictures[0], once.pictures[0], atol=1e-3)
    twice.loss.backward()
    assert all(weight.grad.isfinite().all() for weight in denoiser.parameters())


def codec_gradient(batch, **settings):
    network, loss = zoo.load("compact").train().requires_grad_(), CodecLoss(**settings)
    torch.manual_seed(0)
    loss(network, batch).loss.backward()
    reached = {p for p in network.parameters() if p.grad is not None}
    assert reached == set(loss.trained(network))
    assert not reached & set(network.base.g_a.denoiser.parameters())
    return torch.cat([p.grad.flatten() for p in loss.trained(network)])


@pytest.mark.parametrize(
    ("share", "read", "unread"), [(0, "noisy", "clean"), (1, "clean", "noisy")]
)
def test_the_codec_alone_learns_from_its_own_input(noisy, as_batch, share, read, unread):
    x = as_batch(noisy[:64, :64])
    batch = {"noisy": x, "clean": x, "draw": torch.tensor([0.4])}
    gradient = codec_gradient(batch, clean_share=share)
    assert codec_gradient(batch | {unread: x.flip(2)}, clean_share=share).equal(gradient)
    assert not codec_gradient(batch | {read: x.flip(2)}, clean_share=share).equal(gradient)


def test_a_crop_that_the_codec_cannot_hold_does_not_decide_a_step(monkeypatch):
    dots = torch.rand(1, 3, 64, 64, generator=torch.Generator().manual_seed(0)).round()
    batch = {"noisy": dots, "clean": dots, "draw": torch.tensor([0.9])}
    weighted = codec_gradient(batch, clean_share=1)
    monkeypatch.setattr(CodecLoss, "_USUAL_COST", 1e9)
    assert 0 < weighted.norm() < codec_gradient(batch, clean_share=1).norm() / 100


@pytest.mark.parametrize("loss", [CodecLoss, TandemLoss])
def test_a_loss_that_passes_the_denoiser_by_refuses_what_it_cannot_train(loss):
    with pytest.raises(JicdError, match="clean_share must be from 0 to 1"):
        loss(clean_share=1.5)
    with pytest.raises(JicdError, match=f"{loss.__name__} needs a model.shape"):
        list(loss().trained(zoo.load("compact-1")))
