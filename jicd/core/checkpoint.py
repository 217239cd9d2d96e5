"""Codec checkpoints: what they hold, and their bytes.

A checkpoint is a safetensors file, so loading one runs no code. Its metadata says how to build
the network, and where the weights came from.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from jicd.core.container import MODEL_NAME_BYTES, ModelId
from jicd.core.files import PathLike, read_bytes
from jicd.errors import JicdError, about

FORMAT = 1
PYTORCH_MARKS = (b"PK\3\4", b"\x80\x02\x8a\x0a")
"""How the zip form and the older form of a PyTorch file open."""
WAYS_OUT = "Convert a run's last.ckpt with `jicd export`, or write a module with `jicd.save`."


@dataclass(frozen=True)
class Card:
    """What a checkpoint says of itself."""

    name: str
    architecture: str
    shape: dict[str, Any]
    pixels_seen: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)
    """The config, commit, package versions and pixels of each run that trained these weights."""

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{MODEL_NAME_BYTES}}}", self.name):
            raise JicdError(
                f"the name '{self.name}' must be 1 to {MODEL_NAME_BYTES} letters, digits, "
                "dots or dashes."
            )


@dataclass(frozen=True)
class Checkpoint:
    card: Card
    weights: Mapping[str, Tensor]

    def __str__(self) -> str:
        return "the module given as checkpoint"

    @property
    def model(self) -> ModelId:
        """The identity that its files carry: its name, and the start of its weights' SHA-256."""
        digest = hashlib.sha256()
        for name in sorted(self.weights):
            digest.update(name.encode())
            digest.update(self.weights[name].cpu().flatten().view(torch.uint8).numpy().tobytes())
        return ModelId(self.card.name, digest.digest()[:4])

    def checked(self) -> "Checkpoint":
        if not all(weight.isfinite().all() for weight in self.weights.values()):
            raise JicdError("some of its weights are not finite.")
        return self

    def to_bytes(self) -> bytes:
        metadata = {"jicd": json.dumps({"format": FORMAT, **asdict(self.card)}, sort_keys=True)}
        weights = {name: weight.contiguous() for name, weight in self.weights.items()}
        return safetensors.torch.save(weights, metadata)


@dataclass(frozen=True)
class Origin:
    """What a network remembers of the checkpoint that it was loaded from."""

    card: Card
    model: ModelId
    types: Mapping[str, torch.dtype]

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "Origin":
        types = {name: weight.dtype for name, weight in checkpoint.weights.items()}
        return cls(checkpoint.card, checkpoint.model, types)

    def recognise(self, weights: Mapping[str, Tensor]) -> Checkpoint | None:
        """That checkpoint again, if `weights` are still its own."""
        if not weights.keys() >= self.types.keys():
            return None
        stored = {name: weights[name].to(dtype) for name, dtype in self.types.items()}
        checkpoint = Checkpoint(self.card, stored)
        return checkpoint if checkpoint.model == self.model else None


def read_checkpoint(path: PathLike) -> Checkpoint:
    data = read_bytes(path)
    with about(path):
        if data.startswith(PYTORCH_MARKS):
            raise JicdError(f"a PyTorch file, not a codec checkpoint. {WAYS_OUT}")
        try:
            weights = safetensors.torch.load(data)
            header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
            fields = json.loads(header["__metadata__"]["jicd"])
            if fields.pop("format") > FORMAT:
                raise JicdError("a checkpoint from a newer jicd. Upgrade jicd to read it.")
            card = Card(**fields)
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise JicdError("not a jicd checkpoint, or a damaged one.") from error
        return Checkpoint(card, weights).checked()
