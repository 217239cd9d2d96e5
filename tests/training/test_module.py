import itertools
import os
import subprocess
import sys

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.plugins import MixedPrecision
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from jicd.paper.losses import Cheng2020Loss, PaperLoss
from jicd.training.data import NoisyPictures
from jicd.training.module import CodecTraining
from jicd.training.optimisation import Optimisation

NO_CUDA = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")


def tiny(architecture="paper", method="adam", **settings):
    torch.manual_seed(0)
    loss, shape = PaperLoss(0.01), {"width": 4, "enhancement": 1}
    if architecture == "cheng2020":
        loss, shape = Cheng2020Loss(0.01), {"width": 4}
    return CodecTraining(architecture, loss, shape, Optimisation(method, **settings))


def run(module, pictures, steps, **settings):
    """Train, and return the gradients that each step of the optimiser was given."""
    gradients, prepare = [], module.on_before_optimizer_step

    def recording(optimizer):
        prepare(optimizer)
        named = module.named_parameters()
        gradients.append({name: p.grad.clone() for name, p in named if p.grad is not None})

    module.on_before_optimizer_step = recording
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    quiet["enable_model_summary"] = False
    settings = {"accelerator": "cpu", "devices": 1, "limit_val_batches": 0} | quiet | settings
    data = NoisyPictures(str(pictures), "awgn:25", crop=64, batch_size=2)
    Trainer(max_steps=steps, **settings).fit(module, data)
    return gradients


@pytest.mark.parametrize(
    ("architecture", "settings"),
    [
        ("paper", {}),
        ("cheng2020", {}),
        ("paper", {"precision": "bf16-mixed"}),
        pytest.param("paper", {"accelerator": "cuda"}, marks=NO_CUDA),
        pytest.param("paper", {"accelerator": "cuda", "precision": "16-mixed"}, marks=NO_CUDA),
    ],
)
def test_every_parameter_gets_a_gradient_and_moves(pictures, architecture, settings):
    module = tiny(architecture)
    before = {name: p.detach().clone() for name, p in module.named_parameters()}
    steps = 30 if "accelerator" in settings else 2  # The loss scale of float16 must settle.
    gradients = run(module, pictures, steps, **settings)[-1]
    for name, parameter in module.named_parameters():
        assert gradients[name].any(), name
        assert not torch.equal(parameter, before[name]), name


@pytest.mark.parametrize("method", ["adam", "soap"])
def test_steps_that_are_not_finite_are_skipped_and_counted(pictures, method):
    module, weights = tiny(method=method, patience=0), []
    step = module.training_step

    def poisoned(batch, batch_idx):
        weights.append(torch.cat([p.detach().flatten() for p in module.parameters()]))
        if module.global_step in (0, 3):
            batch["noisy"][0, 0, 0, 0] = torch.nan
        return step(batch, batch_idx)

    module.training_step = poisoned
    run(module, pictures, 6)
    moved = [not torch.equal(a, b) for a, b in itertools.pairwise(weights)]
    assert moved == [False, True, True, False, True]
    assert module.skipped_steps == 2
    assert all(p.isfinite().all() for p in module.parameters())
    assert module.plateau.best < float("inf")


@pytest.mark.parametrize("clip", [1.0, 1e9])
def test_float16_gradients_are_clipped_after_their_scale_is_removed(pictures, clip):
    def norm(gradients):
        return torch.cat([each.flatten() for each in gradients.values()]).norm().item()

    scaled = MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu", init_scale=8.0))
    expected = norm(run(tiny(clip=1e9), pictures, 1)[0])
    assert expected > 10
    found = norm(run(tiny(clip=clip), pictures, 1, plugins=scaled)[0])
    assert found == pytest.approx(min(expected, clip), rel=0.05)


def test_an_overflow_of_float16_is_counted_and_lowers_the_scale(pictures):
    module, scaler = tiny(), torch.amp.GradScaler("cpu", init_scale=2.0**40)
    run(module, pictures, 2, plugins=MixedPrecision("16-mixed", "cpu", scaler))
    assert (module.skipped_steps, scaler.get_scale()) == (2, 2.0**38)


def test_tensorboard_has_curves_and_pictures_across_a_resumption(fit):
    for steps in (4, 6):
        fit("paper", "run", "--trainer.max_steps", steps, "--resume")
    events = EventAccumulator("run").Reload()
    for tag in ("train/loss", "train/bpp", "train/noisy_psnr", "learning_rate", "skipped"):
        assert [each.step for each in events.Scalars(tag)] == list(range(6))
    assert len(events.Scalars("val/psnr")) == 2
    assert events.Scalars("gigapixels")[-1].value == pytest.approx(6 * 2 * 32**2 / 1e9)
    assert events.Images("val/samples-0")[-1].width == 4 * 32 + 5 * 2


WITNESS = """
import signal, torch
from lightning import Callback

class Witness(Callback):
    batches = []

    def on_train_batch_start(self, trainer, module, batch, batch_idx):
        self.batches.append(batch)
        if (trainer.global_rank, trainer.global_step) == (1, 4):
            signal.raise_signal(signal.SIGTERM)

    def on_train_end(self, trainer, module):
        torch.save([module.state_dict(), self.batches], f"rank{trainer.global_rank}.pt")
"""


def in_two_processes(folder, *arguments):
    ended = subprocess.run(
        [sys.executable, "-m", "jicd", "train", "fit", "--trainer.devices=2", *arguments],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended


def test_processes_that_share_soap_resume_exactly(configs, tmp_path):
    for run, steps in (("whole", 4), ("broken", 2), ("broken", 4)):
        place = f"--trainer.default_root_dir={run}"
        limits = (f"--trainer.max_steps={steps}", "--trainer.limit_val_batches=0")
        in_two_processes(tmp_path, "--config=compact.yaml", place, "--resume", *limits)
    whole, broken = (
        torch.load(tmp_path / run / "last.ckpt", weights_only=True) for run in ("whole", "broken")
    )
    torch.testing.assert_close(broken["state_dict"], whole["state_dict"], rtol=0, atol=0)
    assert len(whole["optimizer_states"][0]["state"]) == whole["jicd"]["number of trained tensors"]


def test_two_processes_end_with_the_same_weights_from_different_batches(configs, tmp_path):
    """A SIGTERM to the second alone ends both."""
    (tmp_path / "witness.py").write_text(WITNESS)
    watched = ("--trainer.callbacks=[witness.Witness]", "--trainer.max_steps=9")
    ended = in_two_processes(tmp_path, "--config=paper.yaml", *watched)
    assert "Tip" not in ended.stdout
    (first, its_batches), (second, other_batches) = (
        torch.load(tmp_path / f"rank{rank}.pt", weights_only=True) for rank in (0, 1)
    )
    saved = torch.load(tmp_path / "runs/default/last.ckpt", weights_only=True)
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    torch.testing.assert_close(first, saved["state_dict"], rtol=0, atol=0)
    assert saved["jicd"]["history"][-1]["pixels_seen"] == 5 * 2 * 2 * 32**2
    for ours, theirs in zip(its_batches, other_batches, strict=True):
        assert not torch.equal(ours["clean"], theirs["clean"])
        noises = [(each["noisy"] - each["clean"]).flatten() for each in (ours, theirs)]
        assert torch.corrcoef(torch.stack(noises))[0, 1].abs() < 0.1
