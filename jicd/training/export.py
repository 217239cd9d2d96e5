"""From a training checkpoint to a codec checkpoint."""

import pickle
import re
from pathlib import Path
from typing import Any

import torch

from jicd import zoo
from jicd.coding.learned import codec_type
from jicd.container import MODEL_NAME_BYTES
from jicd.errors import JicdError, about

_NAME = re.compile(rf"[A-Za-z0-9._-]{{1,{MODEL_NAME_BYTES}}}")
_HALF_PRECISION = {"compact"}
"""Stored in float16, which halves what ships and costs under a hundredth of a dB."""


def name_from(path: Path) -> str:
    """A model's name, from that of its file."""
    return re.sub(r"[^A-Za-z0-9._-]", "-", path.stem)[:MODEL_NAME_BYTES]


def read_training_checkpoint(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise JicdError(f"{path}: no such file.")
    try:
        saved: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        saved["jicd"], saved["state_dict"]
    except (OSError, EOFError, LookupError, RuntimeError, TypeError, pickle.PickleError) as error:
        raise JicdError(f"{path}: not a checkpoint of `jicd train`, or a damaged one.") from error
    return saved


def export_checkpoint(path: Path, name: str) -> zoo.Checkpoint:
    """The run's weights (their average, if it kept one), checked to decode exactly."""
    if not _NAME.fullmatch(name):
        raise JicdError(
            f"the name '{name}' must be 1 to {MODEL_NAME_BYTES} letters, digits, dots or dashes."
        )
    saved = read_training_checkpoint(path)
    run = saved["jicd"]
    half = run["architecture"] in _HALF_PRECISION
    weights = {
        key.removeprefix("network."): value.half() if half else value
        for key, value in saved["state_dict"].items()
    }
    pixels = sum(stage["pixels_seen"] for stage in run["history"])
    card = zoo.Card(name, run["architecture"], run["shape"], pixels, run["history"])
    checkpoint = zoo.Checkpoint(card, weights)
    with about(path):
        if not all(weight.isfinite().all() for weight in weights.values()):
            raise JicdError("some of its weights are not finite.")
        codec_type(checkpoint)(checkpoint=checkpoint)
    return checkpoint
