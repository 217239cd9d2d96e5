import json

import numpy as np
import pytest
from scipy.stats import kstest, uniform

from jicd import JicdError
from jicd.noise import parse_noise
from jicd.noise.detector import Photons
from jicd.noise.independent import Practical

SPECS = [
    "awgn:25",
    "awgn:5-55",
    "poisson-gaussian:0.01,0.0004",
    "practical",
    "speckle:4",
    "demosaiced:10",
    "camera:6",
    "srgb:2",
    "sensor",
    "phone:20",
    "photons:5-40",
    "streaks:10",
    "stripes:10",
    "hot-pixels:10",
    "grain:5-20",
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


@pytest.mark.parametrize(("level", "read", "shot"), [(1, 0.0068354, 0.052), (2, 0.01572, 0.07886)])
def test_srgb_noise_has_its_variance_in_linear_light(level, read, shot):
    noisy = (160 + noise_on(160, f"srgb:{level}")) / 255
    light, mean = (((x + 0.055) / 1.055) ** 2.4 for x in (noisy, 160 / 255))
    assert light.mean() == pytest.approx(mean, rel=0.002)
    assert light.var() == pytest.approx(read**2 + shot**2 * mean, rel=0.02)


def test_photons_are_unbiased_and_their_noise_grows_with_the_light():
    scene = np.zeros((200, 400), np.uint8)
    scene[1:, :200], scene[1:, 200:] = 64, 192
    noises = [parse_noise("photons:8")(scene, np.random.default_rng(s)) for s in range(9)]
    dim, bright = np.split(np.array(noises, float)[:, 1:] - scene[1:], 2, axis=2)
    assert (dim.mean(), bright.mean()) == pytest.approx((0, 0), abs=0.05)
    assert np.median(dim.std(axis=(1, 2))) == pytest.approx(8, rel=0.05)
    assert bright.var() / dim.var() == pytest.approx(3, rel=0.08)


def test_photons_have_the_skew_of_a_count_or_of_an_emccd():
    scene = np.full((200, 200, 1), 0.25)
    scene[0, 0] = 0
    noises = [Photons(20, 20).apply(scene, np.random.default_rng(s)) - scene for s in range(30)]
    # Read noise has no third moment. That of a count is 0.25·gain², and an EMCCD's is 1.5 times it.
    moments = np.mean(np.power(noises, 3), axis=(1, 2, 3)) / (0.25 * (4 * (20 / 255) ** 2) ** 2)
    assert np.quantile(moments, [0.35, 0.85]) == pytest.approx([1, 1.5], rel=0.1)


def test_streaks_are_correlated_along_one_axis_only():
    fields = [noise_on(128, "streaks:10", seed, (96, 96)) for seed in range(12)]
    pairs = np.array([[neighbour_correlation(f), neighbour_correlation(f.T)] for f in fields])
    assert pairs.min(axis=1) == pytest.approx(0, abs=0.06)
    assert pairs.max(axis=1).min() > 0.1
    assert set(pairs.argmax(axis=1)) == {0, 1}


def test_stripes_move_whole_rows_or_columns():
    for seed in range(6):
        noise = noise_on(128, "stripes:10", seed, (900, 900))
        assert max(noise.mean(axis=0).std(), noise.mean(axis=1).std()) > 2 * 10 / np.sqrt(900)


def test_hot_pixels_are_few_and_far_above_the_noise():
    for seed in range(6):
        assert 5e-5 < np.mean(noise_on(60, "hot-pixels:4", seed) > 7 * 4) < 4e-3


def test_grain_is_strongest_in_the_mid_tones_and_larger_than_a_pixel():
    middle, dark = noise_on(128, "grain:10"), noise_on(15, "grain:10")
    assert middle.std() == pytest.approx(10, rel=0.02)
    assert dark.std() < 6
    assert neighbour_correlation(middle[..., 0]) > 0.1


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
    "spec",
    [
        *("awgn", "awgn:-3", "awgn:9-2", "awgn:nan", "speckle:0", "poisson-gaussian:1", "none:3"),
        *("srgb", "srgb:5", "srgb:1.5", "sensor:0", "photons:1e-30", "phone:9-2", "grain"),
    ],
)
def test_a_bad_spec_gets_an_example(spec):
    with pytest.raises(JicdError, match=f"Write it like {spec.split(':')[0]}"):
        parse_noise(spec)


def test_a_misspelt_noise_gets_a_suggestion():
    with pytest.raises(JicdError, match="Did you mean 'awgn'"):
        parse_noise("agwn:25")
