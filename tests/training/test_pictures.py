import shutil

import numpy as np
import pytest
import torch
from PIL import Image

from jicd import JicdError
from jicd.training import pictures as store
from jicd.training.data import NoisyPictures


@pytest.fixture
def epoch(pictures, tmp_path, monkeypatch):
    """Three batches of four pictures, and how many files were decoded for them."""
    reads, read = [], store.read_pixels
    monkeypatch.setattr(store, "read_pixels", lambda path: reads.append(path) or read(path))
    root = shutil.copytree(pictures, tmp_path / "pictures")

    def run(memory):
        reads.clear()
        settings = {"batches_per_epoch": 3, "memory_gib": memory, "cache": str(tmp_path / "cache")}
        batches = list(NoisyPictures(str(root), "awgn:25", 64, 4, **settings).train_dataloader())
        return batches, len(reads)

    return run


@pytest.mark.parametrize("memory", [0, 70_000 / 2**30])
def test_pictures_beyond_memory_are_decoded_once_for_all_runs(epoch, tmp_path, memory):
    kept, reads = epoch(1)
    assert (reads, (tmp_path / "cache").exists()) == (4, False)
    assert kept[0]["clean"].shape == (4, 3, 64, 64)
    assert not torch.equal(kept[0]["noisy"], kept[1]["noisy"])
    for expected in (4, 0):
        mapped, reads = epoch(memory)
        assert reads == expected
        torch.testing.assert_close(mapped, kept, rtol=0, atol=0)


def test_a_changed_picture_replaces_its_copy(epoch, tmp_path):
    epoch(0)
    for path in (tmp_path / "pictures").iterdir():
        Image.fromarray(np.full((70, 70), 51, np.uint8)).save(path)
    assert all((batch["clean"] == 0.2).all() for batch in epoch(0)[0])
    assert len(list(tmp_path.glob("cache/*/*"))) == 4


@pytest.mark.parametrize("length", [0, 40, 500])
def test_a_copy_that_was_cut_short_is_made_anew(epoch, tmp_path, length):
    whole, _ = epoch(0)
    path = next(tmp_path.glob("cache/*/*"))
    path.write_bytes(path.read_bytes()[:length])
    again, reads = epoch(0)
    assert reads == 1
    torch.testing.assert_close(again, whole, rtol=0, atol=0)


@pytest.mark.parametrize("cause", ["not a directory", "nearly full"])
def test_without_a_cache_training_goes_on_and_says_so(epoch, tmp_path, capsys, monkeypatch, cause):
    if cause == "nearly full":
        monkeypatch.setattr(store, "_SPARE_BYTES", 2**80)
    else:
        (tmp_path / "cache").touch()
    slow, reads = epoch(0)
    assert reads == 4 + 12
    assert capsys.readouterr().err.count(cause) == 1
    torch.testing.assert_close(slow, epoch(1)[0], rtol=0, atol=0)


def test_a_damaged_picture_is_named_before_training(tmp_path):
    (tmp_path / "bad.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    with pytest.raises(JicdError, match=r"bad\.png"):
        NoisyPictures(str(tmp_path), "none").train_dataloader()
