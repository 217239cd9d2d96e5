import json

import numpy as np
import pytest
import safetensors.numpy
import torch

import jicd
from jicd import JicdError, zoo
from jicd.core.checkpoint import Card, Checkpoint, read_checkpoint

CARD = Card("packed", "paper", {})


def through_a_file(weights, path):
    path.write_bytes(Checkpoint(CARD, weights).to_bytes(["k"]))
    return read_checkpoint(path).weights


@pytest.fixture
def kernel():
    """Its outputs, inputs and taps differ widely in size, and some of each are zero."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((64, 48, 3, 3))
    for shape in ((64, 1, 1, 1), (1, 48, 1, 1), (1, 1, 3, 3)):
        values *= 10 ** rng.uniform(-1, 0.5, shape)
    values[5] = values[:, 7] = values[:, :, 2, 1:] = 0
    return torch.from_numpy(values).half()


def test_a_kernel_takes_half_the_bytes_and_each_input_keeps_its_accuracy(kernel, tmp_path):
    found = through_a_file({"k": kernel}, tmp_path / "w")["k"]
    assert (tmp_path / "w").stat().st_size < 0.55 * 2 * kernel.numel()
    assert found.dtype == torch.float16
    assert not found[kernel == 0].any()
    error = (found - kernel).float()
    errors, sizes = (x.square().sum(dim=(0, 2, 3)).sqrt() for x in (error, kernel.float()))
    assert (errors <= 0.02 * sizes).all()
    assert error.sum(dim=(2, 3)).norm() < 0.3 * error.norm()


def test_other_tensors_are_kept_as_they_are(kernel, tmp_path):
    others = {"half": kernel[:3].clone(), "float": kernel.float(), "table": torch.arange(5).int()}
    found = dict(through_a_file({"k": kernel, **others}, tmp_path / "w"))
    del found["k"]
    torch.testing.assert_close(found, others, rtol=0, atol=0)


def test_a_packed_model_keeps_its_identity_through_a_module(noisy, tmp_path):
    torch.manual_seed(0)
    shape = {"width": 6, "enhancement": 2}
    state = zoo.build("paper", shape).state_dict()
    exported = zoo.exported(Checkpoint(Card("packed", "paper", shape), state))
    halved = {key: x.half() if x.ndim == 4 else x for key, x in exported.weights.items()}
    path = tmp_path / "w.safetensors"
    path.write_bytes(Checkpoint(exported.card, halved).to_bytes(["context_prediction.weight"]))
    assert "context_prediction.weight:taps" in safetensors.numpy.load_file(path)

    data = jicd.encode(noisy, "paper", checkpoint=path)
    assert jicd.encode(noisy, "paper", checkpoint=jicd.load(path)) == data
    assert jicd.decode(data, checkpoint=path).shape == noisy.shape


@pytest.mark.parametrize(
    "damage",
    [
        lambda tensors: tensors.pop("k"),
        lambda tensors: tensors.pop("k:inputs"),
        lambda tensors: tensors.update({"k:taps": tensors["k:taps"][:1]}),
        lambda tensors: tensors.update({"k": tensors["k"].ravel()}),
        lambda tensors: tensors["k:inputs"].fill(1e30),
    ],
)
def test_damaged_scales_are_refused(kernel, tmp_path, damage):
    data = Checkpoint(CARD, {"k": kernel}).to_bytes(["k"])
    metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])["__metadata__"]
    assert json.loads(metadata["jicd"])["format"] == 2  # Release 1 asks for an upgrade.
    tensors = {name: x.copy() for name, x in safetensors.numpy.load(data).items()}
    damage(tensors)
    safetensors.numpy.save_file(tensors, tmp_path / "w.safetensors", metadata)
    with pytest.raises(JicdError, match=r"w\.safetensors.*(damaged|not finite)"):
        read_checkpoint(tmp_path / "w.safetensors")
