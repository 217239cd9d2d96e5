import pytest
import torch

from jicd import JicdError
from jicd.compact.codebooks import NOISE, PICTURE
from jicd.entropy.prediction import Prediction
from jicd.entropy.sources import read_tile, write_tile
from jicd.entropy.trellis import TrellisRounding
from jicd.entropy.trellis_streams import TrellisReader, TrellisWriter

pytestmark = pytest.mark.parametrize("codebook", [PICTURE, NOISE])


def passes(log_scale):
    one = torch.ones_like(log_scale[:, :1])
    left = one * (torch.arange(one.shape[3]) < 7)
    channels = slice(0, log_scale.shape[1])
    return [Prediction(channels, mask, 0 * log_scale, one, log_scale) for mask in (left, 1 - left)]


@pytest.fixture
def latent():
    generator = torch.Generator().manual_seed(0)
    log_scale = torch.rand(1, 8, 16, 16, generator=generator, dtype=torch.float64) * 10 - 3
    return 2**log_scale * torch.randn(log_scale.shape, generator=generator), passes(log_scale)


def written(values, predictions, codebook):
    writer = TrellisWriter(values.numel(), codebook)
    lists = [writer.write(each.listed(values), each.listed(each.log_scale)) for each in predictions]
    indices = sum(map(Prediction.scatter, predictions, lists))
    return codebook.spacing * indices, writer.to_bytes()


def read(stream, predictions, codebook):
    reader = TrellisReader(stream, codebook)
    indices = sum(each.scatter(reader.read(each.listed(each.log_scale))) for each in predictions)
    reader.check_used_up()
    return codebook.spacing * indices


def test_indices_come_back_however_far_they_lie_from_their_tables(latent, codebook):
    values, predictions = latent
    values[0, :4, 0, 0] = torch.tensor([2046.0, -2047, 70_000, -1e7])
    indices, stream = written(values, predictions, codebook)
    assert read(stream, predictions, codebook).equal(indices)
    assert (indices - values).abs().max() < 3


def test_a_stream_has_the_bits_that_training_counts(latent, codebook):
    values, predictions = latent
    rounding = TrellisRounding(values, codebook)
    for prediction in predictions:
        rounding(prediction)
    bits = -rounding.likelihoods().log2().sum().item()
    assert len(written(values, predictions, codebook)[1]) == pytest.approx(bits / 8, abs=2)


@pytest.mark.parametrize("damage", [lambda s: s[:-9], lambda s: s + bytes(9), lambda s: b""])
def test_a_stream_of_the_wrong_length_is_an_error(latent, damage, codebook):
    values, predictions = latent
    stream = damage(written(values, predictions, codebook)[1])
    with pytest.raises(JicdError, match="damaged"):
        read(stream, predictions, codebook)


def test_only_a_reader_runs_the_model_past_its_last_point(latent, codebook):
    values, predictions = latent
    finished = []

    def model(side, indices):
        side(predictions[0])
        finished.append(sum(indices(prediction) for prediction in predictions))

    stream = write_tile(model, values, values, codebook)
    assert not finished
    read_tile(model, stream, codebook)
    assert finished[0].equal(written(values, predictions, codebook)[0])
