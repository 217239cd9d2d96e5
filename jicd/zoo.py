"""Codec checkpoints: finding, checking, loading and writing them.

A checkpoint is a safetensors file, so loading one runs no code. Its metadata says how to build
the network, and where the weights came from.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from jicd import models
from jicd.container import MODEL_NAME_BYTES, Model
from jicd.errors import JicdError, about
from jicd.files import PathLike, read_bytes
from jicd.models.compact import Compact
from jicd.models.growth import grown

FORMAT = 1
SHIPPED = {"compact": "compact-1", "compact-1": "compact-1"}
"""The names that `read` takes in place of a path, and the checkpoint that each means."""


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

    @property
    def model(self) -> Model:
        """The identity that its files carry: its name, and the start of its weights' SHA-256."""
        digest = hashlib.sha256()
        for name in sorted(self.weights):
            digest.update(name.encode())
            digest.update(self.weights[name].flatten().view(torch.uint8).numpy().tobytes())
        return Model(self.card.name, digest.digest()[:4])

    def network(self) -> nn.Module:
        """The network in float32 and in evaluation mode. The caller's random state is kept."""
        with torch.random.fork_rng(devices=[]):
            network = models.build(self.card.architecture, self.card.shape)
        self.load_into(network)
        return network.eval()

    def load_into(self, network: nn.Module, grow: bool = False) -> None:
        """With `grow`, a network that knows how to may be wider or deeper than these weights."""
        try:
            grows = grow and isinstance(network, Compact)
            network.load_state_dict(grown(network, self.weights) if grows else self.weights)
        except RuntimeError as error:
            detail = " ".join(str(error).split()[5:25])
            raise JicdError(f"the weights do not fit the network: {detail}…") from error

    def to_bytes(self) -> bytes:
        metadata = {"jicd": json.dumps({"format": FORMAT, **asdict(self.card)}, sort_keys=True)}
        weights = {name: weight.contiguous() for name, weight in self.weights.items()}
        return safetensors.torch.save(weights, metadata)


def locate(name_or_path: PathLike) -> Path:
    """The file of a shipped model, or the path itself."""
    if name_or_path not in SHIPPED:
        return Path(name_or_path)
    package = Path(__file__).parent
    folder = package / "checkpoints"  # In a wheel; a checkout keeps it beside the package.
    if not folder.is_dir():
        folder = package.parent / "checkpoints"
    return folder / f"{SHIPPED[str(name_or_path)]}.safetensors"


def read(name_or_path: PathLike) -> Checkpoint:
    path = locate(name_or_path)
    data = read_bytes(path)
    with about(path):
        if data.startswith(b"PK"):
            raise JicdError("a training checkpoint. Convert it with `jicd export`.")
        try:
            weights = safetensors.torch.load(data)
            header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
            fields = json.loads(header["__metadata__"]["jicd"])
            if fields.pop("format") > FORMAT:
                raise JicdError("a checkpoint from a newer jicd. Upgrade jicd to read it.")
            card = Card(**fields)
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise JicdError("not a jicd checkpoint, or a damaged one.") from error
        if not all(weight.isfinite().all() for weight in weights.values()):
            raise JicdError("some of its weights are not finite.")
    return Checkpoint(card, weights)
