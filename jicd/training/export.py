"""From a training checkpoint to a codec checkpoint."""

import os
import warnings
from pathlib import Path
from typing import Any

import torch

from jicd import zoo
from jicd.core.checkpoint import Card, Checkpoint
from jicd.errors import JicdError, about


def read_training_checkpoint(path: Path) -> dict[str, Any]:
    """Only tensors and plain values are read, so a file from anywhere runs no code."""
    if not os.path.isfile(path):
        hint = f" Name the {path / 'last.ckpt'} in it." if os.path.isdir(path) else ""
        raise JicdError(f"{path}: {'is a folder' if hint else 'no such file'}.{hint}")
    try:
        with warnings.catch_warnings(action="ignore"):
            saved: dict[str, Any] = torch.load(path, "cpu", weights_only=True, mmap=True)
        weights_alone = saved and all(map(torch.is_tensor, saved.values()))
        if not weights_alone:
            saved["jicd"]["history"], saved["state_dict"]
    except Exception as error:  # PyTorch raises nearly any kind on a damaged file.
        raise JicdError(f"{path}: not a checkpoint of `jicd train`, or a damaged one.") from error
    if weights_alone:
        raise JicdError(
            f"{path}: a bare state_dict. Load it into its module, and write that with `jicd.save`."
        )
    return saved


def export_checkpoint(path: Path, name: str) -> Checkpoint:
    """The run's weights (their average, if it kept one), checked to decode exactly."""
    saved = read_training_checkpoint(path)
    run = saved["jicd"]
    weights = {key.removeprefix("network."): value for key, value in saved["state_dict"].items()}
    pixels = sum(stage["pixels_seen"] for stage in run["history"])
    card = Card(name, run["architecture"], run["shape"], pixels, run["history"])
    with about(path):
        return zoo.exported(Checkpoint(card, weights))
