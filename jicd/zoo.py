"""Networks and their checkpoints, by the names in the registry.

A checkpoint's card may name an outside architecture, as `module:Name`. Nothing here imports it.
"""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from jicd import registry
from jicd.core.checkpoint import PYTORCH_MARKS, Card, Checkpoint, read_checkpoint
from jicd.core.container import MODEL_NAME_BYTES
from jicd.core.files import PathLike, read_bytes
from jicd.core.learned import LearnedCodec
from jicd.core.network import Network
from jicd.core.output import write_bytes
from jicd.errors import JicdError, about

_UNSAVED = "tuned"
"""What a file calls weights that were changed in memory."""


def is_built_in(architecture: object) -> bool:
    """Whether jicd itself has this architecture. Only then may a checkpoint choose it."""
    entry = registry.REGISTRY.get(str(architecture))
    return entry is not None and (entry.network or "").startswith("jicd.")


def build(architecture: str, shape: Mapping[str, Any] | None = None) -> Network:
    """An untrained network. `shape` holds what differs from its default widths and depths."""
    network: Network = registry.network_type(architecture).build(shape or {})
    return network


def read(name_or_path: PathLike) -> Checkpoint:
    """A shipped model, a codec checkpoint, or CompressAI's weights of `Cheng2020Anchor`."""
    path = registry.locate(name_or_path)
    if not read_bytes(path).startswith(PYTORCH_MARKS):
        return read_checkpoint(path)
    converted: Checkpoint = registry.network_type("cheng2020").read_compressai(path)
    return converted


def load(name_or_path: PathLike) -> Network:
    checkpoint = read(name_or_path)
    with about(name_or_path):
        return network_of(checkpoint)


def network_of(checkpoint: Checkpoint) -> Network:
    kind: type[Network] = registry.network_type(checkpoint.card.architecture)
    return kind.from_checkpoint(checkpoint)


def exported(trained: Checkpoint) -> Checkpoint:
    """A network's state as its codec needs it, checked to decode exactly.

    The state of an outside architecture is passed on as it is.
    """
    if not is_built_in(trained.card.architecture):
        return Checkpoint(trained.card, _detached(trained.weights)).checked()
    network = network_of(trained.checked())
    card = replace(trained.card, arithmetic=network.exported_arithmetic(trained.card.shape))
    checkpoint = Checkpoint(card, network.exported_weights())
    codec = registry.stage_type(checkpoint.card.architecture)
    assert issubclass(codec, LearnedCodec)
    codec(checkpoint=checkpoint.checked())
    return checkpoint


def checkpoint_of(model: nn.Module) -> Checkpoint:
    """A module's weights as they are now. Ones that were loaded and not changed keep their name."""
    if not isinstance(model, nn.Module):
        raise JicdError(f"the checkpoint must be a path or a module, not {type(model).__name__}.")
    model = _unwrapped(model)
    weights, architecture = _detached(model.state_dict()), _architecture_of(model)
    if not (isinstance(model, Network) and is_built_in(architecture)):
        return exported(Checkpoint(Card(_UNSAVED, architecture, {}), weights))
    card = Card(_UNSAVED, architecture, asdict(model.shape))
    if origin := model.origin:
        if unchanged := origin.recognise(weights):
            return unchanged
        history = copy.deepcopy(origin.card.history)
        card = replace(card, pixels_seen=origin.card.pixels_seen, history=history)
    return exported(Checkpoint(card, weights))


def save(model: nn.Module, path: PathLike, *, name: str | None = None, force: bool = False) -> None:
    """Write a module's weights as the checkpoint that `jicd.load` and `--checkpoint` read.

    Args:
        model: From `jicd.load`, tuned or not, on any device. It is left as it is. Any other
            module is saved for `jicd eval --codec NAME=module:Class --checkpoint NAME=PATH`.
        path: A `.safetensors` file.
        name: Stands in every file that these weights make: up to 11 letters, digits, dots or
            dashes. By default it is taken from `path`.
        force: Overwrite other weights at `path`. Files that they made can then not be decoded.

    Examples:
        >>> import jicd, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jicd.save(jicd.load("compact"), f"{folder}/mine.safetensors")
        ...     again = jicd.load(f"{folder}/mine.safetensors")
    """
    if not isinstance(model, nn.Module):
        raise JicdError(f"the model must be an nn.Module, not {type(model).__name__}.")
    if not isinstance(path, str | os.PathLike):
        raise JicdError(f"expected the path of a file, not {type(path).__name__}.")
    with about(path):
        checkpoint = checkpoint_of(model)
        card = replace(checkpoint.card, name=name_from(path) if name is None else str(name))
    data = replace(checkpoint, card=card).to_bytes()
    if os.path.isfile(path) and not force:
        if read_bytes(path) == data:
            return
        raise JicdError(f"{path}: exists already. Pass force=True to overwrite it.")
    write_bytes(path, data, force)


def name_from(path: PathLike) -> str:
    """A model's name, from that of its file."""
    return re.sub(r"[^A-Za-z0-9._-]", "-", Path(path).stem)[:MODEL_NAME_BYTES]


def _detached(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Copies on the CPU, since safetensors refuses tensors that share their memory."""
    for name, weight in weights.items():
        if not isinstance(weight, Tensor) or weight.is_meta:
            raise JicdError(f"its '{name}' is not a tensor with values.")
    return {name: weight.detach().to("cpu", copy=True) for name, weight in weights.items()}


def _unwrapped(model: nn.Module) -> nn.Module:
    """The module inside `torch.compile` and PyTorch's parallel wrappers."""
    if isinstance(model, nn.DataParallel | nn.parallel.DistributedDataParallel):
        return _unwrapped(model.module)
    inner = getattr(model, "_orig_mod", None)
    return model if inner is None else _unwrapped(inner)


def _architecture_of(model: nn.Module) -> str:
    if isinstance(model, Network):
        for name in filter(is_built_in, registry.REGISTRY):
            if type(model.shape) is registry.network_type(name).Config:
                return name
    return f"{type(model).__module__}:{type(model).__qualname__}"
