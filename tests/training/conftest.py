import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
import torch
import yaml
from PIL import Image

from jicd.training import command
from jicd.training.module import CodecTraining

MODELS = {
    "paper": {
        "architecture": "paper",
        "shape": {"width": 4, "enhancement": 1},
        "loss": {
            "class_path": "jicd.training.paper_losses.PaperLoss",
            "init_args": {"lmbda": 0.01},
        },
        "optimisation": {"method": "adam", "rate": 1e-3, "patience": 0},
    },
    "compact": {
        "architecture": "compact",
        "shape": {
            "base": {
                **{"denoiser_widths": [48, 8, 8], "gate_depths": [0, 1, 1], "fine": 48},
                **{"correction_depths": [0, 1, 1], "analysis_depth": 1, "synthesis_depths": [1, 1]},
                **{"groups": [2, 2, 4], "side": 2, "state": 8, "context_hidden": 4},
            },
            "noise": {"side": 2, "state": 8, "context_hidden": 4},
        },
        "loss": "jicd.training.losses.BaseLayerLoss",
        "optimisation": {"method": "soap", "warm_up": 2, "decay": [5, 20], "weight_decay": 0.01},
    },
}


@pytest.fixture(scope="session")
def pictures(clean, tmp_path_factory):
    """Five pictures: colour, grey, 16-bit, with alpha, and smaller than a crop."""
    folder = tmp_path_factory.mktemp("pictures")
    grey = clean[..., 1]
    kinds = [clean, grey, grey.astype(np.uint16) * 257, np.dstack([clean, grey]), clean[:20, :50]]
    for index, pixels in enumerate(kinds):
        Image.fromarray(pixels).save(folder / f"{index}.png")
    return folder


@pytest.fixture
def configs(pictures, tmp_path):
    """Writes paper.yaml and compact.yaml, of tiny shapes and with epochs of three steps."""
    data = {"root": str(pictures), "noise": {"awgn:25": 1}, "batches_per_epoch": 3}
    data |= {"crop": 32, "validation_crop": 32, "batch_size": 2}
    trainer = {"accelerator": "cpu", "precision": "32-true", "log_every_n_steps": 1}
    for name, model in MODELS.items():
        config = {"model": model, "data": data, "trainer": trainer}
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(config))


@pytest.fixture
def train(cli, configs, monkeypatch):
    """`jicd train …` in this process, whose allocator is left alone."""
    monkeypatch.setattr(command, "keep_freed_memory", lambda: None)
    return lambda *arguments: cli("train", *arguments)


@pytest.fixture
def fit(train, tmp_path):
    """Trains a tiny model in the folder `run`, and gives its checkpoint."""

    def run(model, run, *arguments):
        ended = train(
            "fit", "--config", f"{model}.yaml", "--trainer.default_root_dir", run, *arguments
        )
        assert (ended.status, ended.err) == (0, "")
        return torch.load(tmp_path / run / "last.ckpt", weights_only=True)

    return run


@pytest.fixture
def signal_at(monkeypatch):
    """Takes a signal for each count of batches, for this process and its new data workers."""
    step, others = CodecTraining.training_step, set(multiprocessing.active_children())

    def arrange(schedule):
        def signalling(self, batch, batch_idx):
            if number := schedule.get(self.trainer.datamodule.batches_done):
                for worker in set(multiprocessing.active_children()) - others:
                    os.kill(worker.pid, number)
                    time.sleep(0.2)
                signal.raise_signal(number)
            return step(self, batch, batch_idx)

        monkeypatch.setattr(CodecTraining, "training_step", signalling)

    return arrange
