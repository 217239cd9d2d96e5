"""Codec checkpoints: what they hold, and their bytes.

A checkpoint is a safetensors file, so loading one runs no code. Its metadata says how to build
the network, and where the weights came from.
"""

import functools
import hashlib
import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import safetensors
from numpy.typing import NDArray

from jicd.core import packing
from jicd.core.container import MODEL_NAME_BYTES, ModelId
from jicd.core.files import PathLike, read_bytes
from jicd.errors import JicdError, about

if TYPE_CHECKING:
    import torch
    from torch import Tensor

FORMAT = 2
"""Format 2 adds the arithmetic and packing. A checkpoint with neither is written as format 1."""
FLOAT64, INT16 = "float64", "int16"
_FLOATS = {"F16": "<f2", "F32": "<f4", "F64": "<f8"}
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
    arithmetic: str = FLOAT64
    """In which a decoder sums its products. Each gives its own pixels: see docs/format.md."""

    def __post_init__(self) -> None:
        if self.arithmetic not in (FLOAT64, INT16):
            raise JicdError(f"it needs '{self.arithmetic}' arithmetic. Upgrade jicd to read it.")
        if not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{MODEL_NAME_BYTES}}}", self.name):
            raise JicdError(
                f"the name '{self.name}' must be 1 to {MODEL_NAME_BYTES} letters, digits, "
                "dots or dashes."
            )


class _Stored(Mapping[str, "Tensor"]):
    """The tensors of a file. PyTorch is imported only when one is asked for as a `Tensor`."""

    def __init__(self, data: bytes):
        self.data, self.records = data, dict(safetensors.deserialize(data))

    @functools.cached_property
    def _tensors(self) -> dict[str, "Tensor"]:
        import safetensors.torch
        import torch

        with torch.device("cpu"):  # Or else empty ones would go to the program's default device.
            return safetensors.torch.load(self.data)

    def __getitem__(self, name: str) -> "Tensor":
        return self._tensors[name]

    def __contains__(self, name: object) -> bool:
        return name in self.records

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self.records))

    def __len__(self) -> int:
        return len(self.records)


@dataclass(frozen=True)
class Checkpoint:
    card: Card
    weights: Mapping[str, "Tensor"]

    def __str__(self) -> str:
        return "the module given as checkpoint"

    @property
    def model(self) -> ModelId:
        """The identity that its files carry: its name, and the start of its weights' SHA-256."""
        digest = hashlib.sha256()
        for name in sorted(self.weights):
            digest.update(name.encode())
            digest.update(self._bytes_of(name))
        if self.card.arithmetic != FLOAT64:
            digest.update(self.card.arithmetic.encode())
        return ModelId(self.card.name, digest.digest()[:4])

    def _bytes_of(self, name: str) -> bytes:
        if isinstance(self.weights, _Stored):
            return bytes(self.weights.records[name]["data"])
        import torch

        return self.weights[name].cpu().flatten().view(torch.uint8).numpy().tobytes()

    def array(self, name: str) -> NDArray[Any]:
        """A weight as floats. One that a file stores as NumPy's own floats needs no PyTorch."""
        record = self.weights.records[name] if isinstance(self.weights, _Stored) else None
        if record and record["dtype"] in _FLOATS:
            return np.frombuffer(record["data"], _FLOATS[record["dtype"]]).reshape(record["shape"])
        return self.weights[name].detach().cpu().double().numpy()

    def checked(self) -> "Checkpoint":
        if not all(_is_finite(self.array(name)) for name in self.weights):
            raise JicdError("some of its weights are not finite.")
        return self

    def to_bytes(self, packed: Collection[str] = ()) -> bytes:
        """The float16 kernels that `packed` names are rounded to 8 bits."""
        import safetensors.torch

        fields = {"format": FORMAT, **asdict(self.card)}
        if packed:
            fields["packed"] = True
        elif self.card.arithmetic == FLOAT64:
            fields["format"] = 1
            del fields["arithmetic"]
        weights = {name: weight.contiguous() for name, weight in self.weights.items()}
        metadata = {"jicd": json.dumps(fields, sort_keys=True)}
        data = safetensors.torch.save(weights, metadata)
        return packing.packed(data, packed, metadata) if packed else data


def _is_finite(values: NDArray[Any]) -> bool:
    if values.dtype == np.float16:  # By its exponents, which is ten times as fast.
        return bool((values.view(np.uint16) & np.uint16(0x7C00)).max(initial=0) < 0x7C00)
    return bool(np.isfinite(values).all())


@dataclass(frozen=True)
class Origin:
    """What a network remembers of the checkpoint that it was loaded from."""

    card: Card
    model: ModelId
    types: Mapping[str, "torch.dtype"]

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "Origin":
        types = {name: weight.dtype for name, weight in checkpoint.weights.items()}
        return cls(checkpoint.card, checkpoint.model, types)

    def recognise(self, weights: Mapping[str, "Tensor"]) -> Checkpoint | None:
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
            weights = _Stored(data)
            header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
            fields = json.loads(header["__metadata__"]["jicd"])
            if fields.pop("format") > FORMAT:
                raise JicdError("a checkpoint from a newer jicd. Upgrade jicd to read it.")
            if fields.pop("packed", False):
                weights = _Stored(packing.unpacked(data))
            return Checkpoint(Card(**fields), weights).checked()
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise JicdError("not a jicd checkpoint, or a damaged one.") from error
