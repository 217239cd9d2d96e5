import numpy as np
import pytest
import torch
from PIL import Image

from jicd import JicdError
from jicd.training.crops import Augmentation
from jicd.training.data import NoisyPictures
from jicd.training.folders import split


def write_pair(root, clean, noisy, name="a.png"):
    for side, pixels in (("clean", clean), ("noisy", noisy)):
        (root / side).mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(root / side / name)
    return str(root)


def test_a_fifth_at_most_is_set_aside_and_never_trained_on(pictures):
    training, validation = split([pictures], 12)
    assert len(validation) == 1
    assert sorted(training + validation) == sorted(pictures.iterdir())
    assert split([pictures], 0)[1] == []


@pytest.mark.parametrize("part", [np.s_[:], np.s_[..., 1], np.s_[:9, :20]])
def test_a_pair_is_cropped_and_flipped_alike_and_not_changed_otherwise(tmp_path, clean, part):
    for name in ("a.png", "b.png"):
        write_pair(tmp_path, clean[part], 255 - clean[part], name)
    varied = Augmentation(rescale=1, recolour=1, darken=1, draw_on=1, detailed=0.5)
    data = NoisyPictures(str(tmp_path), "paired", 32, 6, varied, validation_crop=48)
    for batch in (next(iter(data.train_dataloader())), next(iter(data.val_dataloader()))):
        torch.testing.assert_close(batch["noisy"], 1 - batch["clean"])
        assert batch["clean"].shape[1] == 3
        assert np.isin((batch["clean"] * 255).round(), clean[part]).all()


def test_a_deep_pair_has_one_white(tmp_path):
    target = np.full((8, 8), 1000, np.uint16)
    (shot := target.copy())[0, 0] = 1030
    crop = NoisyPictures(write_pair(tmp_path, target, shot), "paired", 8).crops[0]
    assert crop["clean"].median() == crop["noisy"].median() == pytest.approx(1000 / 2047, abs=0.004)


def test_pairs_mix_with_noise_that_is_added_to_their_targets(tmp_path):
    root = write_pair(tmp_path, *(np.full((8, 8, 3), level, np.uint8) for level in (51, 102)))
    crops = NoisyPictures(root, {"paired": 1, "none": 1}, 8).crops
    found = {
        tuple(round(crops[i][key].mean().item(), 2) for key in ("clean", "noisy"))
        for i in range(12)
    }
    assert found == {(0.2, 0.2), (0.2, 0.4)}


@pytest.mark.parametrize("roots", [["set"], ["."], ["set/noisy", "set/clean"]])
def test_a_folder_of_pairs_is_refused_unless_it_is_paired(tmp_path, clean, noisy, roots):
    write_pair(tmp_path / "set", clean, noisy)
    with pytest.raises(JicdError, match=r"set: holds noisy/ and clean/.*--data.noise paired"):
        NoisyPictures([str(tmp_path / root) for root in roots], "awgn:25")
    assert len(NoisyPictures(str(tmp_path / "set/clean"), "awgn:25").training_sources) == 1


def test_pairs_that_do_not_match_are_named(tmp_path, clean, pictures):
    with pytest.raises(JicdError, match="needs the folders noisy/ and clean/"):
        NoisyPictures(str(pictures), "paired")
    root = write_pair(tmp_path, clean, clean[1:])
    with pytest.raises(JicdError, match=r"a.png: .* differ: 128×160×3 uint8 and 127×160×3"):
        NoisyPictures(root, "paired").train_dataloader()
    Image.fromarray(clean).save(tmp_path / "noisy/b.png")
    with pytest.raises(JicdError, match=r"b.png: clean/ has no picture of this name"):
        NoisyPictures(root, "paired")
