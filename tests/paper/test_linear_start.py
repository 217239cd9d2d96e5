import pytest
import torch

from jicd import zoo
from jicd.paper.linear_start import start_linear
from jicd.paper.rescaled import Rescaled, plain_weights

SHAPES = [
    ("paper", {"width": 48, "latent": 88, "side": 8, "enhancement": 8}, 24),
    ("paper", {"width": 13, "enhancement": 1}, 19),
    ("cheng2020", {"width": 20}, 20),
    ("cheng2020", {"width": 3, "latent": 16}, 14),
]


def started(architecture, shape, x):
    torch.manual_seed(0)
    network = Rescaled(zoo.build(architecture, shape)).eval()
    start_linear(network, x, 0.09)
    return network.requires_grad_(False)


@pytest.fixture
def x(clean, as_batch):
    return as_batch(clean[:, :128])


@pytest.mark.parametrize(("architecture", "shape", "least"), SHAPES)
def test_the_untrained_network_passes_a_picture_through(
    architecture, shape, least, x, clean, as_batch, psnr
):
    fitted = torch.cat(
        [as_batch(clean[i : i + 112, j : j + 128]) for i in (1, 6, 11) for j in (3, 21)]
    )
    coded = started(architecture, shape, fitted)(x)
    for name in coded.keys() - {"likelihoods", "latents"}:
        assert psnr(coded[name].numpy(), x.numpy(), peak=1) > least


@pytest.mark.parametrize(("architecture", "shape", "_"), SHAPES[1:3])
def test_plain_weights_compute_the_same_and_can_be_rescaled_again(architecture, shape, _, x):
    rescaled, plain = started(architecture, shape, x), zoo.build(architecture, shape).eval()
    plain.load_weights(weights := plain_weights(rescaled.state_dict()))
    torch.testing.assert_close(plain(x), rescaled(x), rtol=0, atol=0)
    again = Rescaled(zoo.build(architecture, shape))
    again.start_from(weights)
    torch.testing.assert_close(plain_weights(again.state_dict()), weights)
    assert (again.log_gain - rescaled.log_gain).abs().mean() < 1.5 < rescaled.log_gain.mean()


def test_the_gain_changes_only_the_quantisation_step(x, monkeypatch):
    network = started(*SHAPES[1][:2], x)
    monkeypatch.setattr(network.unfolded.gaussian_conditional, "quantize", lambda y, *_: y)
    before = network(x)
    network.log_gain += torch.rand(13)
    after = network(x)
    for name in ("x_hat", "x_hat_noisy"):
        torch.testing.assert_close(after[name], before[name], atol=1e-4, rtol=0)
    assert after["likelihoods"]["y"].log().sum() < before["likelihoods"]["y"].log().sum()


def test_rounded_training_decodes_nearly_what_a_file_does(x):
    plain = zoo.build(*SHAPES[2][:2])
    plain.load_weights(plain_weights(started(*SHAPES[2][:2], x).state_dict()))
    plain.eval().derive_tables()
    filed = plain.decompress(**plain.compress(x))["x_hat"]
    near, far = (
        (plain(x, rounded=flag)["x_hat"].clamp(0, 1) - filed).abs().mean() for flag in (True, False)
    )
    assert near < far / 4
