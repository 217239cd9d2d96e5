import sys
from pathlib import Path

import pytest
import torch

from jicd import zoo

CUSTOM = Path(__file__).parents[2] / "configs" / "custom.yaml"
NETWORKS = """
import torch
from compressai.models import MeanScaleHyperprior

class Net(MeanScaleHyperprior):
    def __init__(self, N=4):
        super().__init__(N, 4)
        self.g_a[0].requires_grad_(False)
        self.tied = self.g_s

class Gain(torch.nn.Module):
    def __init__(self, fault=None):
        super().__init__()
        self.gain, self.fault = torch.nn.Parameter(torch.zeros(())), fault

    def forward(self, x):
        coded = {"x_hat": x * self.gain, "likelihoods": {"y": torch.full((len(x), 64), 0.5)}}
        return eval(self.fault) if self.fault else coded
"""


@pytest.fixture
def custom(module, train, pictures):
    module("mine", NETWORKS)
    small = f"--data.root {pictures} --data.crop 64 --data.batch_size 2 --data.workers 0"
    small += " --data.validation_crop 64 --trainer.accelerator cpu --trainer.max_steps 2"
    return lambda *more: train("fit", "--config", CUSTOM, *small.split(), *more)


def test_a_compressai_model_resumes_exactly_and_exports_without_its_code(custom, cli):
    def trained(run, steps, *more):
        place = ("--trainer.default_root_dir", run, "--trainer.max_steps", steps, "--resume")
        ended = custom("--model.architecture=mine:Net", "--model.shape={N: 6}", *place, *more)
        assert (ended.status, ended.err) == (0, "")
        return torch.load(f"{run}/last.ckpt")["state_dict"]

    first, resumed, whole = trained("parts", 1), trained("parts", 3), trained("whole", 3)
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
    for name, moves in {
        "g_a.0.bias": False,
        "g_a.2.bias": True,
        "entropy_bottleneck.quantiles": True,
    }.items():
        assert torch.equal(first[f"network.{name}"], whole[f"network.{name}"]) != moves

    del sys.modules["mine"]
    assert cli("export", "whole/last.ckpt", "-o", "w.safetensors").status == 0
    assert "mine" not in sys.modules
    exported = zoo.read("w.safetensors")
    assert (exported.card.architecture, exported.card.shape) == ("mine:Net", {"N": 6})
    tuned = trained(
        "tuned", 1, "--model.start_from=w.safetensors", "--model.optimisation.rate=1e-9"
    )
    torch.testing.assert_close(tuned, whole)


def test_any_module_is_scored_against_the_clean_picture(module):
    from jicd.training.outside import RateDistortionLoss, build

    module("mine", NETWORKS)
    batch = {"clean": torch.full((2, 3, 4, 4), 10 / 255), "noisy": torch.ones(2, 3, 4, 4)}
    outcome = RateDistortionLoss(0.01)(build("mine:Gain", {}), batch)
    assert outcome.loss.item() == pytest.approx(64 / 16 + 0.01 * 10**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent:Net", "there is no module 'absent'"),
        ("builtins:dict", "must be an nn.Module, not dict"),
        ("mine:Net --model.shape.width=3", "unexpected keyword argument 'width'"),
        ("mine:Net --model.linear_start=true", "only for paper and cheng2020"),
        ("mine:Gain --model.shape.fault=x", "Gain.forward: it must return a dict"),
        ("mine:Gain --model.shape.fault=dict(x_hat=x)", "'likelihoods' must be a dict"),
        ("mine:Gain --model.shape.fault=coded|dict(x_hat=x[:1])", "(1, 3, 64, 64) for (2,"),
    ],
)
def test_a_wrong_model_is_one_line(custom, arguments, message):
    ended = custom("--model.architecture", *arguments.split())
    assert (ended.status, ended.err.count("\n")) == (1, 1)
    assert message in ended.err
