import pytest
import torch
from pytorch_optimizer import SOAP

from jicd.training.soap import Soap


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    "shape", [(), (5,), (6, 4, 1, 1), (6, 4, 3, 3), (4, 6, 2, 3), (5, 3), (4, 3, 1)], ids=str
)
def test_the_steps_are_those_of_the_library(shape, count):
    def trained(kind):
        generator = torch.Generator().manual_seed(0)
        weights = [torch.nn.Parameter(torch.ones(shape, dtype=torch.float64)) for _ in range(count)]
        optimiser = kind(weights, lr=0.1, precondition_frequency=4)
        for _ in range(14):
            for weight in weights:
                weight.grad = torch.randn(shape, generator=generator, dtype=torch.float64)
            optimiser.step()
        return torch.stack(weights).detach()

    assert torch.allclose(trained(Soap), trained(SOAP), atol=1e-4)


def test_more_weights_of_one_shape_take_no_more_matrix_products():
    def products(count):
        weights = [torch.nn.Parameter(torch.ones(6, 4, 3, 3)) for _ in range(count)]
        for weight in weights:
            weight.grad = torch.rand_like(weight)
        (optimiser := Soap(weights)).step()
        with torch.profiler.profile() as profile:
            optimiser.step()
        return sum(event.name in ("aten::bmm", "aten::mm") for event in profile.events())

    assert 0 < products(1) == products(8)
