import pickle
from dataclasses import replace

import pytest
import safetensors.torch
import torch

import jicd
from jicd import JicdError, registry, zoo


@pytest.fixture(scope="module")
def shipped():
    return zoo.read("compact-1")


def test_the_shipped_model_is_small_and_says_where_it_came_from(shipped):
    assert registry.locate("compact-1").stat().st_size <= 8_000_000
    assert shipped.card.name == "compact-1"
    assert shipped.card.pixels_seen == sum(run["pixels_seen"] for run in shipped.card.history) > 0
    assert all(run["commit"] and run["config"]["data"]["noise"] for run in shipped.card.history)


def test_loading_leaves_the_callers_random_state_alone():
    before = torch.get_rng_state()
    jicd.load("compact")
    assert torch.equal(torch.get_rng_state(), before)


def test_a_pickle_is_refused_without_being_run(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "a.safetensors").write_bytes(pickle.dumps(Marker()))
    torch.save(Marker(), tmp_path / "last.ckpt")
    with pytest.raises(JicdError, match=r"a\.safetensors: not a jicd checkpoint"):
        jicd.load(tmp_path / "a.safetensors")
    with pytest.raises(JicdError, match="jicd export"):
        jicd.load(tmp_path / "last.ckpt")
    assert not (tmp_path / "ran").exists()


def changed(checkpoint, name, factor):
    return replace(
        checkpoint, weights={**checkpoint.weights, name: checkpoint.weights[name] * factor}
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda c: c.to_bytes()[:-9], "a damaged one"),
        (lambda c: safetensors.torch.save({"w": torch.ones(1)}), "not a jicd checkpoint"),
        (lambda c: c.to_bytes().replace(b'format\\": 1', b'format\\": 3'), "newer jicd"),
        (lambda c: changed(c, "base.position", torch.nan).to_bytes(), "not finite"),
        (lambda c: changed(c, "base.g_s.out.weight", 3e4).to_bytes(), "too large"),
        (lambda c: replace(c, card=replace(c.card, shape={"base": {"side": 4}})).to_bytes(), "fit"),
        (lambda c: c.to_bytes().replace(b'"compact-1', b'"compact 1'), "the name"),
    ],
)
def test_a_bad_checkpoint_is_named_with_its_cause(tmp_path, shipped, noisy, make, cause):
    (tmp_path / "bad").write_bytes(make(shipped))
    with pytest.raises(JicdError, match=f"bad: .*{cause}"):
        jicd.encode(noisy, checkpoint=tmp_path / "bad")


def test_weights_in_bfloat16_code_files(tmp_path, shipped, noisy):
    weights = {name: weight.bfloat16() for name, weight in shipped.weights.items()}
    (tmp_path / "half").write_bytes(replace(shipped, weights=weights).to_bytes())
    data = jicd.encode(noisy, checkpoint=tmp_path / "half")
    assert jicd.decode(data, checkpoint=tmp_path / "half").shape == noisy.shape


def test_a_file_names_the_model_that_it_needs(tmp_path, shipped, noisy):
    other = replace(changed(shipped, "base.position", 2), card=replace(shipped.card, name="mine"))
    (tmp_path / "mine").write_bytes(other.to_bytes())
    data = jicd.encode(noisy, checkpoint=tmp_path / "mine")
    assert jicd.decode(data, checkpoint=tmp_path / "mine").shape == noisy.shape
    with pytest.raises(JicdError, match=r"made with the model mine \(.*not compact-"):
        jicd.decode(data)
