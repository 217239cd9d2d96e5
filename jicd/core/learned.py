"""What all learned codecs share: their weights, their device, and pixels as tensors."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from jicd.core.checkpoint import Checkpoint, read_checkpoint
from jicd.core.codec import Codec, Layout, Options
from jicd.core.network import Network
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, about


class LearnedCodec(Codec):
    architecture: ClassVar[str]
    network_type: ClassVar[type[Network]]

    def __init__(self, options: Options | None = None, checkpoint: Checkpoint | None = None):
        """Reads the checkpoint that `options` names, unless it is given one."""
        super().__init__(options)
        self.device = find_device(self.options.device)
        if isinstance(self.options.checkpoint, Checkpoint):
            checkpoint = self.options.checkpoint
        checkpoint = checkpoint or self.read_checkpoint()
        with about(self.options.checkpoint or checkpoint.card.name):
            if checkpoint.card.architecture != self.architecture:
                raise JicdError(
                    f"holds a '{checkpoint.card.architecture}' model, "
                    f"and a '{self.architecture}' one is needed."
                )
            self.model = checkpoint.model
            network = self.network_type.from_checkpoint(checkpoint)
            self.prepare(network.requires_grad_(False).to(self.device))

    def read_checkpoint(self) -> Checkpoint:
        if self.options.checkpoint is None:
            raise JicdError(f"no '{self.architecture}' weights ship with jicd. Pass --checkpoint.")
        return read_checkpoint(str(self.options.checkpoint))

    def prepare(self, network: Any) -> None:
        """Derive the integer networks. Weights that have none are a `JicdError`."""
        raise NotImplementedError


def find_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.float64, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise JicdError(
            f"the device '{name}' is not there, or lacks float64. Try --device cpu."
        ) from error
    return device


def to_tensor(colour: Pixels, layout: Layout, device: torch.device) -> Tensor:
    """(1, 3, H, W) in 0–1, as float32. Grey becomes three equal planes."""
    x = torch.from_numpy(colour.astype(np.float32) / np.float32(layout.peak)).to(device)
    return x.expand(-1, -1, 3).contiguous()[None].permute(0, 3, 1, 2)


def to_pixels(x: Tensor, layout: Layout) -> Pixels:
    """Undo `to_tensor`, with rounding. Grey is the mean of the three planes."""
    planes = x[0].permute(1, 2, 0)
    if layout.channels == 1:
        planes = (planes[..., :1] + planes[..., 1:2] + planes[..., 2:]) * (1 / 3)
    samples = (planes * layout.peak).nan_to_num_().round_().clamp_(0, layout.peak)
    return samples.cpu().numpy().astype(layout.dtype)
