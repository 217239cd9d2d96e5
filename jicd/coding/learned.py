"""What all learned codecs share: their weights, their device, and pixels as tensors."""

import pkgutil
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from jicd import zoo
from jicd.codec import CODECS, Codec, Layout, Options
from jicd.errors import JicdError, about, unknown
from jicd.files import PathLike
from jicd.pixels import Pixels


class LearnedCodec(Codec):
    """A codec whose registry name is that of its architecture."""

    architecture: ClassVar[str]

    def __init__(self, options: Options | None = None, checkpoint: zoo.Checkpoint | None = None):
        """Reads the checkpoint that `options` names, unless it is given one."""
        super().__init__(options)
        self.device = find_device(self.options.device)
        checkpoint = checkpoint or self.read_checkpoint()
        with about(self.options.checkpoint or checkpoint.card.name):
            if checkpoint.card.architecture != self.architecture:
                raise JicdError(
                    f"holds a '{checkpoint.card.architecture}' model, "
                    f"and a '{self.architecture}' one is needed."
                )
            self.model = checkpoint.model
            self.prepare(checkpoint.network().requires_grad_(False).to(self.device))

    def read_checkpoint(self) -> zoo.Checkpoint:
        if self.options.checkpoint is None and self.architecture not in zoo.SHIPPED:
            raise JicdError(f"no '{self.architecture}' weights ship with jicd. Pass --checkpoint.")
        return zoo.read(self.options.checkpoint or self.architecture)

    def prepare(self, network: nn.Module) -> None:
        """Derive the integer networks. Weights that have none are a `JicdError`."""
        raise NotImplementedError

    @classmethod
    def module(cls, checkpoint: zoo.Checkpoint) -> nn.Module:
        """What `jicd.load` gives: the network, with `compress` and `decompress`."""
        return checkpoint.network()


def codec_type(checkpoint: zoo.Checkpoint) -> type[LearnedCodec]:
    name = checkpoint.card.architecture
    if name not in CODECS:
        raise unknown("architecture", name, CODECS)
    kind: type[LearnedCodec] = pkgutil.resolve_name(CODECS[name].path)
    return kind


def load_model(name_or_path: PathLike) -> nn.Module:
    checkpoint = zoo.read(name_or_path)
    with about(name_or_path):
        return codec_type(checkpoint).module(checkpoint)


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
