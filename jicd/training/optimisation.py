"""Optimisers and their learning-rate schedules."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, cast

import torch
from torch import nn
from torch.optim import Optimizer

from jicd.errors import JicdError
from jicd.training.soap import Soap


@dataclass
class Plateau:
    """Counts how often the mean training loss of an epoch has stopped falling.

    Its rule is that of PyTorch's `ReduceLROnPlateau`. Unlike that under Lightning, it keeps the
    running mean too, so a run that is resumed inside an epoch decides as an unbroken one would.
    """

    halvings: int = 0
    best: float = math.inf
    bad_epochs: int = 0
    total: float = 0.0
    count: int = 0

    def add(self, loss: float) -> None:
        if math.isfinite(loss):
            self.total, self.count = self.total + loss, self.count + 1

    def end_epoch(self, patience: int) -> None:
        if not self.count:
            return
        mean, self.total, self.count = self.total / self.count, 0.0, 0
        if mean < self.best * (1 - 1e-4):
            self.best, self.bad_epochs = mean, 0
        elif self.bad_epochs < patience:
            self.bad_epochs += 1
        else:
            self.halvings, self.bad_epochs = self.halvings + 1, 0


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
        patience: Halve the rate after more epochs than this without a new lowest training loss.
        clip: The largest gradient norm.
    """

    method: Literal["soap", "adam"] = "soap"
    rate: float = 1.5e-3
    betas: tuple[float, float] = (0.95, 0.99)
    weight_decay: float = 0.0
    warm_up: int = 0
    decay: tuple[int, int] | None = None
    patience: int | None = None
    clip: float = 1.0

    def __post_init__(self) -> None:
        rules = {
            "rate must be positive": 0 < self.rate < math.inf,
            "betas must be from 0 to under 1": all(0 <= beta < 1 for beta in self.betas),
            "weight_decay must not be negative": self.weight_decay >= 0,
            "warm_up must not be negative": self.warm_up >= 0,
            "decay must not end before it begins": not self.decay or self.decay[0] <= self.decay[1],
            "patience must not be negative": (self.patience or 0) >= 0,
            "clip must be positive": self.clip > 0,
        }
        for rule, holds in rules.items():
            if not holds:
                raise JicdError(f"model.optimisation.{rule}.")

    def rate_at(self, step: int, halvings: int = 0) -> float:
        share = min((step + 1) / (self.warm_up + 1), 1.0) * 0.5**halvings
        if self.decay:
            start, end = self.decay
            share *= min(max((end - step) / max(end - start, 1), 0.0), 1.0)
        return self.rate * share

    def is_shared(self, processes: int) -> bool:
        """SOAP's step is costly, so several processes each take a share of the parameters."""
        return self.method == "soap" and processes > 1

    def optimiser(self, parameters: Iterable[nn.Parameter], processes: int = 1) -> Optimizer:
        parameters = list(parameters)
        groups = [
            {"params": [p for p in parameters if p.ndim > 1], "weight_decay": self.weight_decay},
            {"params": [p for p in parameters if p.ndim <= 1], "weight_decay": 0.0},
        ]
        if self.method == "adam":
            return torch.optim.AdamW(groups, self.rate, self.betas)
        soap: dict[str, Any] = {"lr": self.rate, "betas": self.betas, "precondition_frequency": 30}
        if self.is_shared(processes):
            from torch.distributed.optim import ZeroRedundancyOptimizer

            return ZeroRedundancyOptimizer(groups, Soap, parameters_as_bucket_view=True, **soap)
        return cast(Optimizer, Soap(groups, **soap))
