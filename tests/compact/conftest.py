from dataclasses import asdict

import pytest
import torch

from jicd import zoo
from jicd.core.checkpoint import Card, Checkpoint


@pytest.fixture(scope="session")
def grown():
    """`compact-1` with the parts that `compact-2` adds, none of them silent, as an export."""
    shape = {"detour": 40, "detour_depths": [1, 1], "synthesis_depths": [3, 2]}
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(0)
        network = zoo.build("compact", {"base": shape})
        network.start_from(zoo.read("compact-1").weights)
        for weight in network.base.parameters():
            if weight.ndim == 4 and not weight.any():
                weight.normal_(0, 1e-3)
    card = Card("grown", "compact", asdict(network.shape))
    return zoo.exported(Checkpoint(card, network.state_dict()))
