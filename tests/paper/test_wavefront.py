import numpy as np
import pytest
import torch

from jicd.paper.network import Paper, PaperConfig
from jicd.paper.wavefront import Wavefront, fronts


@pytest.mark.parametrize(("height", "width"), [(1, 1), (5, 1), (4, 2), (6, 11)])
def test_each_position_comes_once_and_after_its_context(height, width):
    found = list(fronts(height, width))
    assert sorted(np.concatenate(found)) == list(range(height * width))
    when = {divmod(place, width): index for index, front in enumerate(found) for place in front}
    for (row, column), index in when.items():
        for (other_row, other_column), other in when.items():
            near = abs(other_row - row) <= 2 and abs(other_column - column) <= 2
            assert not (near and (other_row, other_column) < (row, column)) or other < index


def test_a_kodak_picture_takes_141_fronts():
    assert len(list(fronts(32, 48))) == 141


@torch.no_grad()
def test_fronts_predict_what_the_masked_convolution_does():
    torch.manual_seed(0)
    layer = Paper(PaperConfig(8, 3)).layers()[0]
    hyperprior, symbols = torch.randn(1, 16, 5, 9), torch.randint(-9, 9, (45, 5))
    predicted = torch.empty(45, 10, dtype=torch.float64)

    def source(places, means, scales):
        predicted[places] = torch.cat([scales, means], dim=1)
        return symbols[places]

    y_hat = Wavefront(layer)(hyperprior.double(), source).float()
    expected = layer.entropy_parameters(torch.cat([hyperprior, layer.context_prediction(y_hat)], 1))
    torch.testing.assert_close(predicted.float(), expected[0].flatten(1).T, atol=1e-3, rtol=0)
    assert torch.equal(y_hat[0].flatten(1).T, (symbols + predicted[:, 5:]).float())


def test_nothing_stays_on_the_cpu():
    wavefront = Wavefront(Paper(PaperConfig(8, 3)).to("meta").layers()[1])
    hyperprior = torch.empty(1, 16, 2, 4, dtype=torch.float64, device="meta")
    y_hat = wavefront(hyperprior, lambda places, means, scales: means + places[:, None])
    assert (y_hat.shape, y_hat.device.type) == ((1, 3, 2, 4), "meta")
