"""Optimisers and their learning-rate schedules."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import torch
from pytorch_optimizer import SOAP
from torch import nn


@dataclass(frozen=True)
class Optimisation:
    """The rate warms up, stays level, and then falls to zero, so a run can be lengthened.

    Args:
        method: SOAP (Vyas et al. 2024) needs far fewer steps than Adam, and each costs more.
        rate: The level learning rate.
        betas: Of the first and second moments.
        weight_decay: Decoupled, on weights but not on biases and per-channel values.
        warm_up: Steps over which the rate rises.
        decay: The steps at which the fall begins and ends; none keeps the rate level.
        clip: The largest gradient norm.
    """

    method: Literal["soap", "adam"] = "soap"
    rate: float = 1.5e-3
    betas: tuple[float, float] = (0.95, 0.99)
    weight_decay: float = 0.0
    warm_up: int = 0
    decay: tuple[int, int] | None = None
    clip: float = 1.0

    def rate_at(self, step: int) -> float:
        share = min((step + 1) / (self.warm_up + 1), 1.0)
        if self.decay:
            start, end = self.decay
            share *= min(max((end - step) / max(end - start, 1), 0.0), 1.0)
        return self.rate * share

    def optimiser(self, parameters: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
        parameters = list(parameters)
        groups = [
            {"params": [p for p in parameters if p.ndim > 1], "weight_decay": self.weight_decay},
            {"params": [p for p in parameters if p.ndim <= 1], "weight_decay": 0.0},
        ]
        if self.method == "adam":
            return torch.optim.AdamW(groups, self.rate, self.betas)
        soap: torch.optim.Optimizer = SOAP(groups, self.rate, self.betas, precondition_frequency=30)
        return soap
