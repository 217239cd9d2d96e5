"""Networks and their checkpoints, by the names in the registry."""

from collections.abc import Mapping
from typing import Any

from jicd import registry
from jicd.core.checkpoint import Checkpoint, read_checkpoint
from jicd.core.files import PathLike
from jicd.core.learned import LearnedCodec
from jicd.core.network import Network
from jicd.errors import about


def build(architecture: str, shape: Mapping[str, Any] | None = None) -> Network:
    """An untrained network. `shape` holds what differs from its default widths and depths."""
    network: Network = registry.network_type(architecture).build(shape or {})
    return network


def read(name_or_path: PathLike) -> Checkpoint:
    return read_checkpoint(registry.locate(name_or_path))


def load(name_or_path: PathLike) -> Network:
    checkpoint = read(name_or_path)
    with about(name_or_path):
        return network_of(checkpoint)


def network_of(checkpoint: Checkpoint) -> Network:
    kind: type[Network] = registry.network_type(checkpoint.card.architecture)
    return kind.from_checkpoint(checkpoint)


def exported(trained: Checkpoint) -> Checkpoint:
    """A network's state as its codec needs it, checked to decode exactly."""
    checkpoint = Checkpoint(trained.card, network_of(trained.checked()).exported_weights())
    codec = registry.stage_type(checkpoint.card.architecture)
    assert issubclass(codec, LearnedCodec)
    codec(checkpoint=checkpoint.checked())
    return checkpoint
