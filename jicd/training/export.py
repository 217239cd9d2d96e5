"""From a training checkpoint to a codec checkpoint."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from jicd import zoo
from jicd.core.checkpoint import Card, Checkpoint
from jicd.errors import JicdError, about
from jicd.paper.rescaled import plain_weights
from jicd.training.outside import without_tables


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


def export_checkpoint(path: Path, name: str, half: bool = False) -> Checkpoint:
    """The run's weights (their average, if it kept one), checked to decode exactly.

    Those of an outside model are only checked to be finite, since nothing may be imported.
    """
    saved = read_training_checkpoint(path)
    run = saved["jicd"]
    weights = {key.removeprefix("network."): value for key, value in saved["state_dict"].items()}
    pixels = sum(stage["pixels_seen"] for stage in run["history"])
    card = Card(name, run["architecture"], run["shape"], pixels, run["history"])
    if run.get("linear_start"):
        weights = plain_weights(weights)
    built_in = zoo.is_built_in(card.architecture)
    weights = weights if built_in else without_tables(weights)
    with about(path):
        exported = zoo.exported(Checkpoint(card, _halved(weights) if half else weights))
    if not half:
        return exported
    rebuilt = (".mask",) if built_in else ()
    kept = {key: value for key, value in exported.weights.items() if not key.endswith(rebuilt)}
    return Checkpoint(exported.card, _halved(kept))


def _halved(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Only the kernels, which are nearly all of a file. GDN's constants would underflow."""
    return {
        key: value.half() if value.ndim == 4 and value.is_floating_point() else value
        for key, value in weights.items()
    }
