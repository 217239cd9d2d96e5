import numpy as np
import pytest
import torch

import jicd
from jicd import JicdError, registry, zoo
from jicd.coding import opening
from jicd.core.checkpoint import Card, Checkpoint
from jicd.paper.linear_start import start_linear
from jicd.paper.rescaled import Rescaled, plain_weights


@pytest.fixture(scope="module")
def rungs(clean, as_batch):
    """Untrained block transforms, whose step halves from each to the next."""
    torch.manual_seed(0)
    shape, files = {"width": 6, "enhancement": 1}, {}
    start_linear(network := Rescaled(zoo.build("paper", shape)), as_batch(clean), 1e-5)
    for quality in range(1, 7):
        network.refine(2, layers=2)
        card = Card(f"paper-1-q{quality}", "paper", shape)
        exported = zoo.exported(Checkpoint(card, plain_weights(network.state_dict())))
        files[f"{card.name}.safetensors"] = exported.to_bytes()
    return files


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Stands for the shipped weights."""
    (tmp_path / "shipped").mkdir()
    monkeypatch.setattr(registry, "CHECKPOINTS", tmp_path / "shipped")
    opening.open_default.cache_clear()
    yield tmp_path / "shipped"
    opening.open_default.cache_clear()


@pytest.fixture
def ladder(folder, rungs):
    for name, data in rungs.items():
        (folder / name).write_bytes(data)
    return folder


def test_without_weights_it_asks_for_a_checkpoint(folder, noisy):
    for call in (lambda: jicd.encode(noisy, "paper"), lambda: jicd.load("paper", quality=2)):
        with pytest.raises(JicdError, match="no 'paper' weights ship with jicd"):
            call()


@pytest.mark.parametrize(("quality", "rung"), [(1, 1), (None, 4), (6.0, 6)])
def test_a_quality_is_its_rung_in_both_layers(ladder, noisy, quality, rung):
    path = ladder / f"paper-1-q{rung}.safetensors"
    shipped = jicd.encode(noisy, "paper", quality=quality, keep="noisy")
    named = jicd.encode(noisy, "paper", checkpoint=path, keep="noisy")
    for layer in ("denoised", "noisy"):
        assert np.array_equal(
            jicd.decode(shipped, layer), jicd.decode(named, layer, checkpoint=path)
        )
    loaded = jicd.load("paper", quality=quality).state_dict()
    torch.testing.assert_close(loaded, jicd.load(path).state_dict())
    with pytest.raises(JicdError, match=f"paper-1-q{rung}.*--checkpoint"):
        jicd.decode(named)


def test_a_bpp_finds_the_rung_that_has_it(ladder, noisy):
    data = jicd.encode(noisy, "paper", quality=2)
    assert jicd.encode(noisy, "paper", bpp=8 * len(data) / noisy[..., 0].size) == data


@pytest.mark.parametrize("quality", [2.5, 7])
def test_other_qualities_are_refused(ladder, noisy, quality):
    with pytest.raises(JicdError, match=f"whole qualities 1 to 6, not {quality}"):
        jicd.encode(noisy, "paper", quality=quality)
    with pytest.raises(JicdError, match="whole qualities 1 to 6"):
        jicd.load("paper", quality=quality)
    with pytest.raises(JicdError, match="only 'paper' is loaded by quality"):
        jicd.load("compact", quality=quality)
    with pytest.raises(JicdError, match="Give no noise bpp"):
        jicd.encode(noisy, "paper", noise_bpp=1)


def test_a_file_of_another_ladder_is_refused(ladder, rungs, noisy):
    data = jicd.encode(noisy, "paper", quality=6)
    (ladder / "paper-1-q6.safetensors").write_bytes(rungs["paper-1-q5.safetensors"])
    opening.open_default.cache_clear()
    with pytest.raises(JicdError, match="made with the model paper-1"):
        jicd.decode(data)


@pytest.mark.parametrize("keep", ["denoised", "noisy"])
def test_evaluation_sweeps_the_six_rungs(ladder, clean, keep):
    results = jicd.evaluate(
        {"a": clean[:64, :64]}, "awgn:25", ["paper"], keep=keep, metrics=["psnr"]
    )
    assert results.to_pandas()["point"].nunique() == 6
