import os

import pytest
from lightning import Trainer

from jicd import JicdError
from jicd.training.data import NoisyPictures


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize(
    ("cores", "slurm", "workers"),
    [
        (20, {}, 4),
        (9, {"NTASKS": 4, "CPUS_PER_TASK": 9}, 8),
        (64, {"NTASKS": 4, "CPUS_PER_TASK": 3}, 2),
        (5, {"NTASKS": 4, "CPUS_ON_NODE": 20}, 4),
    ],
)
def test_each_of_four_processes_has_workers_for_its_own_cores(
    pictures, monkeypatch, cores, slurm, workers
):
    data = NoisyPictures(str(pictures), "none", workers=8)
    data.trainer = Trainer(accelerator="cpu", devices=4, logger=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert data.train_dataloader().num_workers == workers


@pytest.mark.parametrize("key", ["crop", "batch_size", "batches_per_epoch", "workers", "seed"])
def test_negative_settings_are_named(pictures, key):
    with pytest.raises(JicdError, match=f"data.{key} must be at least"):
        NoisyPictures(str(pictures), "none", **{key: -1})
