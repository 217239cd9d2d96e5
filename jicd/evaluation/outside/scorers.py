"""Metrics that are not measured on every run: LPIPS, and the user's own."""

import contextlib
import functools
import math
import numbers
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from jicd.core import plugins
from jicd.core.pixels import Pixels, as_planes, from_planes
from jicd.errors import JicdError
from jicd.evaluation.outside.models import private_copy
from jicd.evaluation.outside.parcel import Parcel

_LPIPS_SIDE = 32
"""The shortest side that AlexNet takes."""


@dataclass(frozen=True)
class Scorer:
    key: str
    """Of its value among the measures."""
    parcel: Parcel

    def __call__(self, decoded: Pixels, reference: Pixels, peak: int) -> float:
        with plugins.blamed(f"the metric {self.parcel.name}"), torch.no_grad():
            function = _opened(self.parcel)
            if isinstance(function, nn.Module):
                value = function(_tensor(decoded, peak), _tensor(reference, peak))
            else:
                axes = 2 if decoded.shape[2] == 1 else 3
                pair = (from_planes(each, axes).copy() for each in (decoded, reference))
                value = plugins.call(function, *pair, peak=peak)
            return float(value) if function is lpips else _number(value)


@functools.lru_cache(maxsize=8)
def _opened(parcel: Parcel) -> Any:
    return private_copy(parcel.open(), torch.device("cpu"))


def _tensor(pixels: Pixels, peak: int) -> Tensor:
    return torch.from_numpy(as_planes(pixels) / peak).float().permute(2, 0, 1)[None].contiguous()


def _number(value: Any) -> float:
    if isinstance(value, np.ndarray | Tensor):
        if math.prod(value.shape) != 1:
            raise JicdError(f"it must return one number, not the shape {tuple(value.shape)}.")
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise JicdError(f"it must return a number, not {type(value).__name__}.")
    if math.isnan(value):
        raise JicdError("it returned NaN.")
    return float(value)


def stated_direction(function: Any) -> bool | None:
    """Whether lower is better, if it says so as deepinv's or torchmetrics' metrics do."""
    for name in ("lower_is_better", "lower_better", "higher_is_better"):
        if isinstance(stated := getattr(function, name, None), bool):
            return stated == name.startswith("lower")
    return None


def lpips(decoded: Pixels, reference: Pixels, peak: int) -> float:
    """LPIPS 0.1 on AlexNet (Zhang et al. 2018). NaN for a side under 32 pixels."""
    if min(decoded.shape[:2]) < _LPIPS_SIDE:
        return math.nan
    pair = (_tensor(each, peak).expand(-1, 3, -1, -1) for each in (decoded, reference))
    network = lpips_network()
    network.reset()
    return float(network(*pair))


@functools.cache
def lpips_network() -> Any:
    """torchmetrics ships the linear layers, and torchvision downloads AlexNet."""
    from torchmetrics.image.lpip import LearnedPerceptualImagePatchSimilarity
    from torchvision.models import AlexNet_Weights

    try:
        with (
            contextlib.redirect_stdout(sys.stderr),
            warnings.catch_warnings(action="ignore"),
            torch.random.fork_rng(devices=[]),
        ):
            return LearnedPerceptualImagePatchSimilarity("alex", normalize=True)
    except Exception as error:  # A damaged download raises nearly any kind.
        cause = str(getattr(error, "reason", error)).partition("\n")[0][:200]
        raise JicdError(
            f"LPIPS cannot get AlexNet's weights ({cause}). Put {AlexNet_Weights.DEFAULT.url} "
            f"in {torch.hub.get_dir()}/checkpoints."
        ) from error
