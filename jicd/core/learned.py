"""What all learned codecs share: their weights, their device, and pixels as tensors.

PyTorch is imported only where it is used, since some decoders need none.
"""

import functools
import os
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from jicd.core.checkpoint import Checkpoint, read_checkpoint
from jicd.core.codec import Codec, Layout, Options
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, about

if TYPE_CHECKING:
    import torch
    from torch import Tensor

    from jicd.core.network import Network


class LearnedCodec(Codec):
    architecture: ClassVar[str]
    network_type: ClassVar[type["Network"]]

    def __init__(self, options: Options | None = None, checkpoint: Checkpoint | None = None):
        """Reads the checkpoint that `options` names, unless it is given one."""
        super().__init__(options)
        if self.options.device != "cpu":
            find_device(self.options.device)
        if isinstance(self.options.checkpoint, Checkpoint):
            checkpoint = self.options.checkpoint
        checkpoint = checkpoint or self.read_checkpoint()
        self.source = str(self.options.checkpoint or checkpoint.card.name)
        """What an error calls its weights."""
        with about(self.source):
            if checkpoint.card.architecture != self.architecture:
                raise JicdError(
                    f"holds a '{checkpoint.card.architecture}' model, "
                    f"and a '{self.architecture}' one is needed."
                )
            self.model = checkpoint.model
            self.load(checkpoint)

    @functools.cached_property
    def device(self) -> "torch.device":
        return find_device(self.options.device)

    def load(self, checkpoint: Checkpoint) -> None:
        network = self.network_type.from_checkpoint(checkpoint)
        self.prepare(network.requires_grad_(False).to(self.device))

    def read_checkpoint(self) -> Checkpoint:
        if self.options.checkpoint is None:
            raise JicdError(f"no '{self.architecture}' weights ship with jicd. Pass --checkpoint.")
        return read_checkpoint(str(self.options.checkpoint))

    def prepare(self, network: Any) -> None:
        """Derive the integer networks. Weights that have none are a `JicdError`."""
        raise NotImplementedError


def find_device(name: str) -> "torch.device":
    """The device, once it has done a little work of the kind that a codec will give it."""
    import torch

    _survive_forks()
    try:
        device = torch.device(name)
        (torch.ones(1, dtype=torch.float64, device=device) + 1).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
        raise JicdError(
            f"the device '{name}' cannot be used: {cause or type(error).__name__}. "
            "Try --device cpu."
        ) from error
    return device


@functools.cache
def _survive_forks() -> None:
    """A forked process lacks its parent's OpenMP threads, and would wait for them for ever."""
    import torch

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=functools.partial(torch.set_num_threads, 1))


def as_batch(x: NDArray[Any], device: "torch.device") -> "Tensor":
    """(H, W, C) as (1, C, H, W). On the CPU they share their memory."""
    import torch

    return torch.from_numpy(x).to(device)[None].permute(0, 3, 1, 2)


def as_array(x: "Tensor") -> NDArray[np.float32]:
    """Undo `as_batch`, in float32."""
    return np.asarray(x.squeeze(0).permute(1, 2, 0).float().cpu())


def to_tensor(colour: Pixels, layout: Layout, device: "torch.device") -> "Tensor":
    """(1, 3, H, W) in 0–1, as float32. Grey becomes three equal planes."""
    x = colour.astype(np.float32, order="C") / np.float32(layout.peak)
    return as_batch(x if x.shape[2] == 3 else x.repeat(3, axis=2), device)


def to_pixels(x: "Tensor", layout: Layout) -> Pixels:
    """Undo `to_tensor`, with rounding. Grey is the mean of the three planes."""
    planes = x[0].permute(1, 2, 0)
    if layout.channels == 1:
        planes = (planes[..., :1] + planes[..., 1:2] + planes[..., 2:]) * (1 / 3)
    samples = (planes * layout.peak).nan_to_num_().round_().clamp_(0, layout.peak)
    return samples.cpu().numpy().astype(layout.dtype)
