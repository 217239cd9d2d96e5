import pytest
import torch
from pytorch_optimizer import SOAP

from jicd.training.soap import Soap


@pytest.mark.parametrize("shape", [(5,), (6, 4, 1, 1), (6, 4, 3, 3), (4, 6, 2, 3), (5, 3)], ids=str)
def test_the_steps_are_those_of_the_library(shape):
    def trained(kind):
        generator = torch.Generator().manual_seed(0)
        weight = torch.nn.Parameter(torch.zeros(shape, dtype=torch.float64))
        optimiser = kind([weight], lr=0.1, precondition_frequency=4)
        for _ in range(14):
            weight.grad = torch.randn(shape, generator=generator, dtype=torch.float64)
            optimiser.step()
        return weight.detach()

    assert torch.allclose(trained(Soap), trained(SOAP), atol=1e-4)
