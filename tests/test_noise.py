import json

import numpy as np
import pytest
from scipy.stats import kstest, uniform

from jicd import JicdError
from jicd.noise import Practical, parse_noise

SPECS = [
    "awgn:25",
    "awgn:5-55",
    "poisson-gaussian:0.01,0.0004",
    "practical",
    "speckle:4",
    "demosaiced:10",
    "camera:6",
]


def noise_on(level, spec, seed=0, shape=(300, 300, 3), dtype=np.uint8):
    flat = np.full(shape, level, dtype)
    return parse_noise(spec)(flat, np.random.default_rng(seed)) - flat.astype(float)


def neighbour_correlation(plane):
    return np.corrcoef(plane[:, 1:].ravel(), plane[:, :-1].ravel())[0, 1]


def test_white_noise_has_its_variance_and_no_correlation():
    noise = noise_on(128, "awgn:25")
    assert noise.mean() == pytest.approx(0, abs=0.15)
    assert noise.var() == pytest.approx(25**2 + 1 / 12, rel=0.01)
    assert neighbour_correlation(noise[..., 0]) == pytest.approx(0, abs=0.01)


def test_noise_on_black_is_a_clipped_gaussian():
    assert noise_on(0, "awgn:25").mean() == pytest.approx(25 / np.sqrt(2 * np.pi), rel=0.01)


def test_a_range_draws_one_sigma_for_each_picture():
    sigmas = [noise_on(128, "awgn:5-35", seed, (64, 64)).std() for seed in range(200)]
    assert kstest(sigmas, uniform(5, 30).cdf).pvalue > 0.01


@pytest.mark.parametrize("level", [60, 150])
def test_poisson_gaussian_variance_is_a_x_plus_b(level):
    noise = noise_on(level, "poisson-gaussian:0.01,0.0004") / 255
    variance = 0.01 * level / 255 + 0.0004
    assert noise.var() == pytest.approx(variance, rel=0.015)
    assert np.mean(noise**3) == pytest.approx(0.01**2 * level / 255, rel=0.2)


def test_speckle_has_unit_mean_and_a_variance_of_one_over_its_looks():
    ratio = 1 + noise_on(40, "speckle:4") / 40
    assert (ratio.mean(), ratio.var()) == pytest.approx((1, 1 / 4), rel=0.015)


def test_demosaiced_noise_has_the_correlation_of_bilinear_interpolation():
    noise = noise_on(128, "demosaiced:10")
    assert noise.std(axis=(0, 1)) == pytest.approx([10, 10, 10], rel=0.02)
    assert neighbour_correlation(noise[..., 0]) == pytest.approx(2 / 3, abs=0.015)
    assert neighbour_correlation(noise[..., 1]) == pytest.approx(2 / 5, abs=0.015)


def test_the_bayer_mosaic_starts_at_any_of_its_four_sites():
    def red_site(seed):
        red = noise_on(128, "demosaiced:10", seed, (32, 32, 3))[..., 0]
        return red.reshape(16, 2, 16, 2).var(axis=(0, 2)).argmax()

    assert {red_site(seed) for seed in range(24)} == {0, 1, 2, 3}


def test_the_jpeg_blocks_of_camera_noise_keep_to_no_grid():
    fields = np.array([noise_on(90, "camera:2", seed, (32, 33, 3)) for seed in range(200)])
    steps = np.diff(fields.mean(axis=3), axis=2).reshape(200, 32, 4, 8).var(axis=(0, 1, 2))
    assert steps.max() < 1.1 * steps.min()


def test_camera_noise_is_smoother_in_chroma_than_in_luma():
    fields = [noise_on(90, "camera:8", seed, (96, 96, 3)) for seed in range(20)]
    luma = np.median([neighbour_correlation(field.mean(axis=2)) for field in fields])
    chroma = np.median([neighbour_correlation(field[..., 0] - field[..., 2]) for field in fields])
    assert 0.5 < luma < 0.7
    assert 0.8 < chroma < 0.97
    assert np.median([field.std() for field in fields]) == pytest.approx(8, rel=0.15)


def test_practical_parameters_follow_the_published_quantiles(data):
    published = json.loads((data / "practical-noise-quantiles.json").read_text())
    rng = np.random.default_rng(0)
    for index, colour in enumerate("RGB"):
        draws = [Practical.draw(index, rng) for _ in range(3000)]
        assert min(draw.b for draw in draws) > 0
        for percentile in (10, 50, 90):
            below = np.mean([draw.a < published[colour]["a"][percentile] for draw in draws])
            assert below == pytest.approx(percentile / 100, abs=0.03)


def test_practical_noise_has_the_variance_of_the_parameters_that_it_drew():
    drawn = Practical.draw(1, np.random.default_rng(3))
    noise = noise_on(128, "practical", seed=3, shape=(400, 400))
    assert noise.var() == pytest.approx(255**2 * (drawn.a * 128 / 255 + drawn.b) + 1 / 12, rel=0.02)


def test_sigma_grows_with_the_range_in_use():
    assert noise_on(2100, "awgn:10", dtype=np.uint16).std() == pytest.approx(4095 / 25.5, rel=0.01)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("shape", [(1, 1), (9, 7), (9, 7, 1), (9, 7, 2), (1, 1, 3), (9, 7, 4)])
def test_the_seed_decides_and_shape_type_and_alpha_are_kept(spec, shape):
    pixels = np.full(shape, 100, np.uint8)
    first, *others = (parse_noise(spec)(pixels, np.random.default_rng(s)) for s in (1, 1, 2, 3))
    assert (first.shape, first.dtype) == (shape, np.uint8)
    assert [np.array_equal(first, other) for other in others] != [True, True, True]
    assert np.array_equal(first, others[0])
    if shape[2:] in ((2,), (4,)):
        assert (first[..., -1] == 100).all()


@pytest.mark.parametrize("spec", ["camera:1", "demosaiced:1", "awgn:1"])
def test_weak_noise_keeps_the_fine_levels_of_a_deep_picture(spec):
    deep = np.random.default_rng(0).integers(20000, 40000, (32, 32, 3), dtype=np.uint16)
    for seed in range(6):
        assert len(np.unique(parse_noise(spec)(deep, np.random.default_rng(seed)))) > 1000


def test_none_changes_nothing(clean):
    assert np.array_equal(parse_noise("none")(clean, np.random.default_rng(0)), clean)


@pytest.mark.parametrize(
    "spec", ["awgn", "awgn:-3", "awgn:9-2", "awgn:nan", "speckle:0", "poisson-gaussian:1", "none:3"]
)
def test_a_bad_spec_gets_an_example(spec):
    with pytest.raises(JicdError, match=f"Write it like {spec.split(':')[0]}"):
        parse_noise(spec)


def test_a_misspelt_noise_gets_a_suggestion():
    with pytest.raises(JicdError, match="Did you mean 'awgn'"):
        parse_noise("agwn:25")
