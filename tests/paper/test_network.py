import pytest
import torch
from compressai.models import Cheng2020Anchor, CompressionModel
from torch import nn

from jicd import JicdError, zoo
from jicd.paper.network import Cheng2020, Cheng2020Config, Paper, PaperConfig


@pytest.fixture
def narrow():
    torch.manual_seed(0)
    return Paper(PaperConfig(width=8, enhancement=3))


def test_at_full_width_it_is_the_anchor_with_a_second_synthesis():
    paper, anchor = zoo.build("paper"), Cheng2020Anchor(192)
    assert isinstance(paper, CompressionModel)
    assert [layer.channels for layer in paper.layers()] == [slice(0, 180), slice(180, 192)]
    assert sum(p.numel() for p in paper.parameters()) == pytest.approx(38e6, rel=0.02)
    for ours, theirs in [("g_a", "g_a"), ("h_a", "h_a"), ("h_s", "h_s"), ("g_s_noisy", "g_s")]:
        shapes = [p.shape for p in paper.get_submodule(ours).parameters()]
        assert shapes == [p.shape for p in anchor.get_submodule(theirs).parameters()]


def test_cheng2020_computes_what_compressai_does_with_the_same_weights():
    torch.manual_seed(0)
    theirs, ours = Cheng2020Anchor(6).eval(), Cheng2020(Cheng2020Config(6)).eval()
    theirs.g_a[-1].weight.data *= 50
    theirs.entropy_parameters[-1].bias.data += 2
    ours.load_state_dict(theirs.state_dict())
    x = torch.rand(2, 3, 64, 128)
    found, expected = ours(x), theirs(x)
    torch.testing.assert_close({key: found[key] for key in expected}, expected)


def test_the_denoised_picture_and_its_rate_do_not_read_the_enhancement_latent(narrow):
    x = torch.rand(1, 3, 64, 64)
    narrow.h_a[0].weight.data[:, 5:] = 0  # The side stream belongs to the base, and reads all of y.
    before = narrow.eval()(x)
    narrow.g_a[-1].bias.data[5:] += 7
    after = narrow(x)
    assert torch.equal(before["x_hat"], after["x_hat"])
    assert torch.equal(before["likelihoods"]["y"], after["likelihoods"]["y"])
    assert not torch.equal(before["x_hat_noisy"], after["x_hat_noisy"])


@pytest.mark.parametrize("size", [(1, 1), (65, 30)])
def test_any_size_comes_back(narrow, size):
    coded = narrow(torch.rand(2, 3, *size))
    assert coded["x_hat"].shape == coded["x_hat_noisy"].shape == (2, 3, *size)


def test_likelihoods_stay_in_float32_under_mixed_precision(narrow):
    with torch.autocast("cpu", torch.bfloat16):
        coded, auxiliary = narrow(torch.rand(1, 3, 64, 64)), narrow.aux_loss()
    assert coded["x_hat"].dtype == torch.bfloat16
    assert {part.dtype for part in coded["likelihoods"].values()} == {torch.float32}
    assert auxiliary == narrow.aux_loss()


def test_the_hidden_taps_of_the_context_get_no_gradient(narrow):
    context = narrow.context_prediction
    context(torch.randn(1, 5, 8, 8)).square().sum().backward()
    reached = context.weight.grad.abs().sum(dim=(0, 1)).flatten() > 0
    assert reached.tolist() == [True] * 12 + [False] * 13


def test_derived_tables_zero_the_auxiliary_loss_and_load_under_a_parent(narrow):
    assert narrow.aux_loss() > 100
    narrow.derive_tables()
    assert narrow.aux_loss() < 0.01
    parent = nn.ModuleDict({"network": Paper(narrow.shape)})
    for _ in range(2):  # The second tables have another length.
        parent.load_state_dict(narrow.state_dict(prefix="network."))
        loaded = parent.network.entropy_bottleneck.quantized_cdf
        assert loaded.numel() > 0
        assert torch.equal(loaded, narrow.entropy_bottleneck.quantized_cdf)
        narrow.entropy_bottleneck.matrices[0].data += 2
        narrow.derive_tables()


@pytest.mark.parametrize(
    "shape", [{"width": 0}, {"width": 10**6}, {"enhancement": 0}, {"width": 12}]
)
def test_impossible_shapes_are_refused(shape):
    with pytest.raises(JicdError, match="must be from"):
        zoo.build("paper", shape)
