import numpy as np
import pytest
import torch

from jicd import JicdError
from jicd.training.optimisation import Optimisation, Plateau


def test_plateaus_are_those_of_pytorch():
    optimiser = torch.optim.SGD([torch.zeros(1, requires_grad=True)], lr=1.0)
    theirs = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.5, patience=2, eps=0)
    ours, schedule = Plateau(), Optimisation(rate=1.0)
    for losses in np.random.default_rng(0).random((40, 3)) + np.linspace(2, 1, 40)[:, None]:
        for loss in losses:
            ours.add(loss)
        ours.end_epoch(patience=2)
        theirs.step(losses.mean())
        assert schedule.rate_at(0, ours.halvings) == optimiser.param_groups[0]["lr"]
    assert ours.halvings > 2


def test_the_rate_rises_stays_and_falls():
    schedule = Optimisation(rate=2.0, warm_up=3, decay=(10, 20))
    assert [schedule.rate_at(step) for step in (0, 3, 10, 15, 20, 99)] == [0.5, 2, 2, 1, 0, 0]


@pytest.mark.parametrize(
    "wrong", [{"rate": 0}, {"betas": (0.9, 1)}, {"decay": (5, 2)}, {"clip": 0}, {"warm_up": -1}]
)
def test_impossible_settings_are_named(wrong):
    with pytest.raises(JicdError, match=f"optimisation.{next(iter(wrong))} must"):
        Optimisation(**wrong)
