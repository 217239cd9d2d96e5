"""What the network of a learned codec is."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from jicd.core.batches import clipped
from jicd.core.checkpoint import FLOAT64, Checkpoint, Origin
from jicd.core.settings import from_mapping
from jicd.errors import JicdError


class Network(nn.Module):
    """Training, export and loading know a model only through this."""

    Config: ClassVar[type]
    """The frozen dataclass of its widths and depths, which configs and checkpoints call `shape`."""
    shape: Any
    origin: Origin | None = None
    _range_checked = False

    @classmethod
    def build(cls, shape: Mapping[str, Any]) -> Self:
        """Untrained. `shape` holds what differs from the defaults of `Config`."""
        return cls(from_mapping(cls.Config, shape))

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> Self:
        """In float32, on the CPU and in evaluation mode. The caller's random state is kept."""
        with torch.random.fork_rng(devices=[]), _usual_defaults():
            network = cls.build(checkpoint.card.shape)
        network.load_weights(checkpoint.weights)
        network.origin = Origin.of(checkpoint)
        return network.eval()

    def checked(self, x: Tensor) -> Tensor:
        """`x` as `forward` takes it. Training waits for the range of its first batch alone."""
        if torch.compiler.is_compiling():
            return clipped(x, check_range=False)
        x = clipped(x, check_range=not (self.training and self._range_checked))
        self._range_checked = self.training
        return x

    def load_weights(self, weights: Mapping[str, Tensor]) -> None:
        try:
            self.load_state_dict(weights)
        except RuntimeError as error:
            detail = " ".join(str(error).split()[5:25])
            raise JicdError(f"the weights do not fit the network: {detail}…") from error

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take the weights from which training begins. Some networks take a smaller one's."""
        self.load_weights(weights)

    def exported_weights(self) -> dict[str, Tensor]:
        """What a codec checkpoint holds."""
        return self.state_dict()

    @classmethod
    def exported_arithmetic(cls, shape: Mapping[str, Any]) -> str:
        """The `Card.arithmetic` that an export of this shape gets."""
        return FLOAT64


@contextmanager
def _usual_defaults() -> Iterator[None]:
    """A program's own default type would round the weights, and the fixed transforms too."""
    chosen = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.device("cpu"), torch.autocast("cpu", enabled=False):
            yield
    finally:
        torch.set_default_dtype(chosen)


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """For coding: no gradients, and no autocast that the calling program has switched on."""
    with torch.inference_mode(), torch.autocast(device.type, enabled=False):
        yield


def mirror(x: Tensor, multiple: int) -> Tensor:
    """Pad by reflection. Repeated noise would make streaks, which a denoiser keeps."""
    if not (x.shape[2] % multiple or x.shape[3] % multiple):
        return x
    for axis in (2, 3):
        length, period = x.shape[axis], max(2 * x.shape[axis] - 2, 1)
        phase = torch.arange(length + -length % multiple, device=x.device) % period
        x = x.index_select(axis, torch.minimum(phase, period - phase))
    return x.contiguous(memory_format=torch.channels_last)
