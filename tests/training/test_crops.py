import numpy as np
import pytest
import torch

from jicd import JicdError
from jicd.training.crops import Augmentation, Crops, NoiseMixture
from jicd.training.drawings import fill_page
from jicd.training.scenes import granulate, grow_filaments

FLAT = [torch.full((3, 40, 40), 100, dtype=torch.uint8)]


def test_an_example_depends_on_its_index_and_the_seed_alone(clean):
    def noisy(index, seed=0):
        pictures = [torch.from_numpy(clean.copy()).permute(2, 0, 1)]
        augmentation = Augmentation(
            rescale=0.5,
            recolour=0.5,
            grey=0.5,
            draw_on=0.5,
            page=0.2,
            enlarge=0.5,
            darken=0.5,
            fluoresce=0.5,
            spots=0.5,
            filaments=0.5,
        )
        return Crops(pictures, 32, NoiseMixture({"practical": 1}), augmentation, seed)[index][
            "noisy"
        ]

    assert all(noisy(index).equal(noisy(index)) for index in range(8))
    assert not noisy(0).equal(noisy(1))
    assert not noisy(0).equal(noisy(0, seed=1))


def test_each_crop_gets_fresh_noise_that_is_clipped_and_rounded():
    crops = Crops(FLAT, 32, NoiseMixture({"awgn:90": 1}), Augmentation(), 0)
    first, second = (crops[index]["noisy"].flatten() * 255 for index in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.06
    assert (first.min(), first.max()) == (0, 255)
    assert torch.allclose(first, first.round(), atol=1e-4)


def test_noises_come_in_their_shares_and_grey_crops_have_grey_noise():
    crops = Crops(FLAT, 8, NoiseMixture({"none": 1, "awgn:20": 3}), Augmentation(grey=1), 0)
    examples = [crops[index] for index in range(400)]
    untouched = np.mean([each["noisy"].equal(each["clean"]) for each in examples])
    assert untouched == pytest.approx(0.25, abs=0.06)
    assert all(each["noisy"][0].equal(each["noisy"][2]) for each in examples)


@pytest.mark.parametrize("shade", [0, 100, 255])
def test_a_neutral_shade_is_kept_when_a_crop_is_made_grey(shade):
    flat = [torch.full((3, 8, 8), shade, dtype=torch.uint8)]
    crops = Crops(flat, 8, NoiseMixture({"none": 1}), Augmentation(grey=1), 0)
    assert crops[0]["clean"].eq(shade / 255).all()


def test_a_tint_gives_a_neutral_shade_strong_colours_of_every_hue():
    crops = Crops(FLAT, 8, NoiseMixture({"none": 1}), Augmentation(tint=1), 0)
    colours = np.array([crops[index]["clean"][:, 0, 0].numpy() for index in range(60)])
    assert (colours.min(axis=1) < 0.51 * colours.max(axis=1)).all()
    assert len({tuple(colour.argsort()) for colour in colours}) == 6


def test_every_batch_covers_the_range_of_rates():
    crops = Crops(FLAT, 8, NoiseMixture({"none": 1}), Augmentation(), 0)
    for first in (0, 8000, 8_000_000):
        draws = sorted(crops[index]["draw"].item() for index in range(first, first + 8))
        assert np.diff([0, *draws, 1]).max() < 0.15


def test_a_mixture_of_nothing_is_refused():
    with pytest.raises(JicdError, match="positive share"):
        NoiseMixture({"none": 0})


@pytest.mark.parametrize(("size", "grey"), [(8, 0), (32, 0), (32, 1)])
def test_marks_are_part_of_the_clean_crop_in_their_share(size, grey):
    augmentation = Augmentation(grey=grey, draw_on=0.5)
    crops = Crops(FLAT, size, NoiseMixture({"none": 1}), augmentation, 0)
    examples = [crops[index] for index in range(200)]
    marked = np.mean([not each["clean"].eq(100 / 255).all() for each in examples])
    assert marked == pytest.approx(0.5, abs=0.1)
    assert all(each["noisy"].equal(each["clean"]) for each in examples)
    assert all(each["clean"][0].equal(each["clean"][2]) for each in examples) == bool(grey)
    assert FLAT[0].eq(100).all()


def test_a_noise_can_have_its_own_augmentation():
    mixture, own = NoiseMixture({"none": 1, "awgn:9": 1}), {"awgn:9": Augmentation(darken=1)}
    for index in range(20):
        crop = Crops(FLAT, 8, mixture, Augmentation(), 0, own)[index]
        assert crop["clean"].eq(100 / 255).all() == crop["noisy"].equal(crop["clean"])


def test_emitters_keep_the_light_and_have_no_detail_finer_than_the_lens():
    scene = np.full((64, 64, 1), 90, np.uint8)
    scene[0, 0] = 10
    for seed in range(5):
        grains = granulate(scene, np.random.default_rng(seed)).astype(float)
        assert grains.mean() == pytest.approx(90, rel=0.1)
        assert 0 < np.diff(grains, axis=0).std() < 0.75 * grains.std()


def test_filaments_grow_only_where_the_scene_is_lit_and_are_blurred():
    scene = np.full((64, 192, 3), 10, np.uint8)
    scene[:, :64] = 90
    for seed in range(5):
        fibres = grow_filaments(scene, np.random.default_rng(seed)).astype(float)
        lit = fibres[:, :48]
        assert lit.std() > 5
        assert np.diff(lit, axis=0).std() < 0.75 * lit.std()
        assert (fibres[:, 128:] == 10).all()


@pytest.mark.parametrize("level", [0, 100, 255])
def test_a_flat_scene_grows_no_filaments(level):
    scene = np.full((8, 8, 1), level, np.uint8)
    assert (grow_filaments(scene, np.random.default_rng(0)) == level).all()


def test_a_border_is_flat_and_free_of_noise():
    crops = Crops(FLAT, 32, NoiseMixture({"awgn:50": 1}), Augmentation(border=1), 0)
    for index in range(10):
        clean, noisy = crops[index]["clean"], crops[index]["noisy"]
        same = (clean == noisy).all(dim=0)
        assert 32 <= same.sum() < 0.7 * 32**2
        assert (clean[:, same] == clean[:, same].median()).float().mean() > 0.95


def test_spots_are_part_of_the_clean_crop_and_wider_than_a_hot_pixel():
    crops = Crops(FLAT, 40, NoiseMixture({"none": 1}), Augmentation(grey=1, spots=1), 0)
    for index in range(20):
        plane = crops[index]["clean"][0].numpy()
        excess = np.sort((plane - plane.min()).ravel())
        assert excess[-2] > 0.2 * excess[-1] > 0


def test_enlarged_crops_are_softer_and_detailed_ones_rougher(clean):
    def roughness(augmentation):
        photograph = torch.from_numpy(clean.copy()).permute(2, 0, 1)
        crops = Crops([photograph, 0 * photograph], 64, NoiseMixture({"none": 1}), augmentation, 0)
        return np.mean([crops[index]["clean"].diff(dim=2).abs().mean() for index in range(99)])

    assert roughness(Augmentation(enlarge=1)) < 0.6 * roughness(Augmentation())
    assert roughness(Augmentation(detailed=1)) > 1.4 * roughness(Augmentation())


def test_a_page_has_ink_in_every_quarter():
    grey, rng = np.full((64, 64, 3), 128, np.uint8), np.random.default_rng(0)
    pages = np.array([fill_page(grey, rng) for _ in range(20)]).reshape(20, 2, 32, 2, 32, 3)
    contrasts = np.ptp(pages, axis=(2, 4)).max(axis=-1).min(axis=(1, 2))
    assert np.median(contrasts) > 100
