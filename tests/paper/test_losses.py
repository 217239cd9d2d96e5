import pytest
import torch

from jicd import JicdError, zoo
from jicd.paper.losses import Cheng2020Loss, PaperLoss

BATCH = {"clean": torch.zeros(2, 3, 4, 4), "noisy": torch.full((2, 3, 4, 4), 30 / 255)}


class Known:
    """Spends 1, ½ and ¼ bit a pixel, and gives pictures of levels 10 and 25."""

    def __call__(self, x):
        counts = {"y": 16, "z": 8, "y_noisy": 4}
        return {
            "x_hat": torch.full_like(x, 10 / 255),
            "x_hat_noisy": torch.full_like(x, 25 / 255),
            "likelihoods": {key: torch.full((2, n, 1, 1), 0.5) for key, n in counts.items()},
        }

    def aux_loss(self):
        return torch.tensor(5000.0)


def test_the_papers_loss_is_equations_9_to_11():
    outcome = PaperLoss(lmbda=0.013)(Known(), BATCH)
    assert outcome.loss == pytest.approx(1.75 + 0.013 * (0.95 * 10**2 + 0.05 * 5**2))
    assert (outcome.figures["bpp"], outcome.figures["noisy_bpp"]) == (1.5, 1.75)


def test_the_enhancement_latent_can_have_a_lambda_of_its_own():
    outcome = PaperLoss(lmbda=0.013, noisy_lmbda=0.0065)(Known(), BATCH)
    assert outcome.loss == pytest.approx(
        1.5 + 0.013 * (0.95 * 10**2 + 0.05 * (5**2 + 0.25 / 0.0065))
    )
    assert outcome.figures["noisy_bpp"] == 1.75


def test_the_anchor_reconstructs_its_input():
    assert Cheng2020Loss(0.01)(Known(), BATCH).loss == pytest.approx(1.75 + 0.01 * 20**2)


def test_ms_ssim_can_be_the_distortion():
    def luminance(a, b):  # Flat pictures differ in nothing else, and only the last scale has it.
        return ((2 * a * b + 2.55**2) / (a**2 + b**2 + 2.55**2)) ** 0.1333

    batch = {name: crops[..., :1, :1].expand(-1, -1, 176, 176) for name, crops in BATCH.items()}
    distortion = 0.95 * (1 - luminance(10, 0)) + 0.05 * (1 - luminance(25, 30))
    outcome = PaperLoss(8, metric="ms-ssim")(Known(), batch)
    assert outcome.loss == pytest.approx(28 / 176**2 + 8 * distortion, rel=1e-3)
    with pytest.raises(JicdError, match="161 or more"):
        PaperLoss(8, metric="ms-ssim")(Known(), BATCH)


@pytest.mark.parametrize("arguments", [(0,), (float("nan"),), (0.01, 1.5)])
def test_impossible_weights_are_refused(arguments):
    with pytest.raises(JicdError, match="must be"):
        PaperLoss(*arguments)


def test_a_step_leaves_nothing_on_the_cpu(monkeypatch):
    network = zoo.build("paper", {"width": 16}).to("meta")
    batch = dict.fromkeys(("clean", "noisy"), torch.empty(16, 3, 256, 256, device="meta"))
    # CompressAI's prior reads its order of axes from a tensor, which has no values here.
    monkeypatch.setattr(network.entropy_bottleneck, "forward", lambda z: (z, z.sigmoid()))
    loss = PaperLoss(0.01)(network, batch).loss
    loss.backward()
    assert loss.is_meta
    assert network.g_a[0].conv1.weight.grad.is_meta
