import pytest
import torch

from jicd import JicdError
from jicd.training import data
from jicd.training.data import NoisyPictures, split


def test_a_fifth_at_most_is_set_aside_and_never_trained_on(pictures):
    training, validation = split([pictures], 12)
    assert len(validation) == 1
    assert sorted(training + validation) == sorted(pictures.iterdir())
    assert split([pictures], 0)[1] == []


def test_crops_are_the_same_whether_pictures_are_kept_or_read_again(pictures, monkeypatch):
    reads, read = [], data.read_image
    monkeypatch.setattr(data, "read_image", lambda path: reads.append(path) or read(path))

    def epoch(memory):
        reads.clear()
        module = NoisyPictures(
            str(pictures), "awgn:25", 64, 4, batches_per_epoch=3, memory_gib=memory
        )
        return list(module.train_dataloader()), len(reads)

    (kept, few), (read_again, many) = epoch(1), epoch(0)
    assert (few, many) == (4, 4 + 12)
    torch.testing.assert_close(kept, read_again, rtol=0, atol=0)
    assert kept[0]["clean"].shape == (4, 3, 64, 64)
    assert not torch.equal(kept[0]["noisy"], kept[1]["noisy"])


@pytest.mark.parametrize("key", ["crop", "batch_size", "batches_per_epoch", "workers", "seed"])
def test_negative_settings_are_named(pictures, key):
    with pytest.raises(JicdError, match=f"data.{key} must be at least"):
        NoisyPictures(str(pictures), "none", **{key: -1})
