"""Pictures of over 8 bits, through the tone curve and the default model."""

import io
import warnings

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import jicd
from jicd import JicdError

pytestmark = pytest.mark.filterwarnings("ignore:.*hot or dead")


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def coded(samples, **options):
    return jicd.decode(jicd.encode(samples, **options)).astype(float)


@pytest.fixture(scope="module")
def usual_error(cells):
    truth, noisy = cells
    error = rms(coded(noisy) - truth)
    assert error < rms(noisy - truth) / 3
    return error


@settings(max_examples=8)
@given(
    st.sampled_from(["u2", "i2", "i4", "f4"]),
    st.integers(0, 15000),
    st.integers(1, 25),
    st.integers(0, 4),
)
def test_an_offset_a_gain_and_hot_pixels_leave_the_error_elsewhere(
    cells, usual_error, dtype, offset, gain, hot
):
    truth, noisy = cells
    offset *= 1 if dtype == "u2" else -1
    samples = (noisy.astype(int) * gain + offset).astype(dtype)
    spots = tuple(np.random.default_rng(hot).integers(0, 96, (2, hot)))
    samples[spots] = 32767 if dtype == "i2" else 65535
    elsewhere = np.ones(truth.shape, bool)
    elsewhere[spots] = False
    error = rms(((coded(samples) - offset) / gain - truth)[elsewhere])
    assert error == pytest.approx(usual_error, rel=0.2)


@pytest.mark.parametrize("gain", [1e-30, 1e200])
def test_floats_of_any_magnitude_are_coded_alike(cells, gain):
    def error(gain):
        """Over four turns, since one file of 300 bytes is 5% better or worse by chance."""
        turned = ([np.rot90(each, turns) for each in cells] for turns in range(4))
        return rms([coded(noisy * gain) / gain - truth for truth, noisy in turned])

    assert error(gain) == pytest.approx(error(1), rel=0.05)


@pytest.mark.parametrize(("mark", "nodata"), [(np.nan, None), (-9999, -9999), (-3e38, None)])
def test_a_hole_is_exact_and_leaves_its_neighbours(cells, usual_error, mark, nodata):
    truth, noisy = cells
    samples, hole = noisy.astype(np.float32), np.hypot(*np.mgrid[-40:56, -50:46]) < 20
    samples[hole] = mark
    data = jicd.encode(samples, nodata=nodata, keep="noisy")
    for layer in ("noisy", "denoised"):
        decoded = jicd.decode(data, layer)
        np.testing.assert_array_equal(decoded[hole], samples[hole])
    rim = ~hole & (np.hypot(*np.mgrid[-40:56, -50:46]) < 23)
    assert rms((decoded - truth)[~hole]) < 1.2 * usual_error
    assert rms((decoded - truth)[rim]) < 2 * usual_error


@pytest.mark.parametrize(("share", "least_power"), [(0.001, 30), (0.007, 29), (0.03, 12)])
def test_wild_values_of_any_share_are_set_aside(cells, usual_error, share, least_power):
    (truth, noisy), rng = cells, np.random.default_rng(0)
    samples, wild = noisy.astype(np.float32), rng.random(truth.shape) < share
    samples[wild] = 10 ** rng.uniform(least_power, 30, wild.sum())
    decoded = coded(samples)
    np.testing.assert_array_equal(decoded[wild], samples[wild])
    assert rms((decoded - truth)[~wild]) < 1.3 * usual_error


@pytest.mark.parametrize(
    ("samples", "note"),
    [
        (np.random.default_rng(0).poisson(0.05, (48, 48)), "no noise could be measured"),
        (np.add(*np.mgrid[:48, :48]) // 20, "no noise could be measured"),
        (np.random.default_rng(0).poisson(np.tile([[900, 2000], [2000, 600]], (24, 24))), "mosaic"),
    ],
    ids=["sparse counts", "labels", "mosaic"],
)
def test_what_a_denoiser_would_spoil_is_noted_unless_it_is_kept(samples, note, recwarn):
    jicd.encode(samples.astype(np.uint16), keep="exact")
    assert not any(note in str(each.message) for each in recwarn)
    with pytest.warns(UserWarning, match=note):
        jicd.encode(samples.astype(np.uint16))


@pytest.mark.parametrize("shape", [(48, 48), (2, 48, 48)], ids=["picture", "stack"])
def test_labels_whose_file_is_kept_get_no_warning_that_they_changed(shape, tmp_path, recwarn):
    labels = (np.indices(shape).sum(axis=0) // 20).astype(np.uint16)
    tifffile.imwrite(tmp_path / "labels.tif", labels, compression="zlib")
    jicd.encode_file(tmp_path / "labels.tif", tmp_path / "kept.jicd", keep="original")
    assert not any("may have changed" in str(each.message) for each in recwarn)
    with pytest.warns(UserWarning, match="may have changed"):
        jicd.encode_file(tmp_path / "labels.tif", tmp_path / "denoised.jicd")


def test_spots_of_a_pixel_are_not_denoised_away():
    rng = np.random.default_rng(0)
    points = (rng.random((128, 128)) < 0.01) * rng.uniform(1000, 6000, (128, 128))
    truth = 10 + ndimage.gaussian_filter(points, 0.5)
    decoded = coded(rng.poisson(truth).astype(np.uint16))
    assert rms(decoded - truth) < truth.std() / 8


def test_samples_just_under_saturation_are_no_dead_pixels():
    mean = np.tile(np.linspace(1000, 5000, 192), (192, 1))
    pixels = np.minimum(np.random.default_rng(0).normal(mean, 2 * np.sqrt(mean)), 4095)
    with warnings.catch_warnings(action="error"):
        jicd.encode(pixels.astype(np.uint16))


def test_faint_stars_keep_their_flux_beside_one_a_thousand_times_as_bright():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:96, :96]
    centres = [(row, column) for row in range(12, 96, 24) for column in range(12, 96, 24)]
    peaks = [60000, *np.geomspace(120, 3000, 15)]
    stars = [
        peak * np.exp(-((y - r) ** 2 + (x - c) ** 2) / 4)
        for peak, (r, c) in zip(peaks, centres, strict=True)
    ]
    samples = np.rint(1000 + sum(stars) + rng.normal(0, 15, y.shape)).astype(np.uint16)
    decoded = coded(samples)
    boxes = [np.s_[r - 3 : r + 4, c - 3 : c + 4] for r, c in centres]
    kept = np.array([(decoded[box] - 1000).sum() / (samples[box] - 1000.0).sum() for box in boxes])
    assert kept.min() > 0.7
    assert np.median(kept) == pytest.approx(1, abs=0.1)


def test_a_hot_pixel_is_noted_and_comes_back_with_the_noise(cells):
    samples = cells[1].copy()
    samples[0, 7] = 60000
    with pytest.warns(UserWarning, match="hot or dead"):
        data = jicd.encode(samples, keep="noisy")
    assert jicd.decode(data)[0, 7] == 60000
    assert jicd.decode(data, "denoised")[0, 7] < 600
    assert jicd.strip(data) == jicd.encode(samples)


def test_an_ordinary_photograph_needs_no_curve(noisy, clean, psnr):
    data = jicd.encode(noisy.astype(np.uint16) * 257)
    assert "tone" not in jicd.info(data)["chunks"]
    assert len(data) < len(shallow := jicd.encode(noisy)) + 40
    assert psnr(jicd.decode(data) / 257, clean) >= psnr(jicd.decode(shallow), clean)


def test_info_gives_the_noise_and_the_quality_that_was_asked_for():
    samples = np.random.default_rng(0).normal(-5, 0.25, (64, 64)).astype(np.float32)
    facts = jicd.info(jicd.encode(samples, quality=3))
    assert facts["details"]["noise_sigma"] == pytest.approx(0.25, rel=0.06)
    assert (facts["quality"], facts["dtype"], facts["version"]) == (3, "float32", 2)


def test_a_range_overrules_the_curve_and_the_exact_layer_keeps_the_rest(cells):
    truth, noisy = cells
    with pytest.warns(UserWarning, match="outside 50 to 200 are clipped"):
        data = jicd.encode(noisy, value_range=(50, 200), keep="exact")
    denoised = jicd.decode(data, "denoised")
    assert denoised.max() == 200
    assert rms((denoised - truth)[truth < 150]) < 5
    np.testing.assert_array_equal(jicd.decode(data), noisy)


@pytest.mark.parametrize("max_error", [0, 3, "0.5sigma"])
def test_before_an_exact_layer_a_preview_takes_at_most_a_bit_per_sample(max_error):
    rng = np.random.default_rng(0)
    blocks = np.kron(rng.uniform(1000, 9000, (24, 24)), np.ones((4, 4)))
    samples = rng.normal(blocks, 20).astype(np.uint16)
    by_default, asked = (jicd.encode(samples, max_error=max_error, quality=q) for q in (None, 4))
    rates = [jicd.info(data)["layers"]["denoised"]["bpp"] for data in (by_default, asked)]
    assert rates[0] < 1.05 < rates[1]
    assert jicd.strip(asked) == jicd.encode(samples)


def test_a_rate_counts_the_curve_and_the_mask(cells):
    data = jicd.encode(np.where(cells[0] > 250, np.nan, cells[1]), bpp=1)
    assert 8 * len(data) / 96**2 == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"value_range": (5, 5)}, "two numbers, the lower first"),
        ({"value_range": "12"}, "two numbers"),
        ({"value_range": ("1", "2")}, "two numbers"),
        ({"value_range": (0, np.inf)}, "two numbers"),
        ({"nodata": -1}, "no uint16 sample can be"),
        ({"nodata": "0"}, "must be a number"),
        ({"max_error": 0.5}, "write such as 0.5sigma"),
        ({"max_error": "half"}, "such as 0.5sigma"),
        ({"axes": "ZYX"}, "do not fit the shape"),
        ({"axes": "yx"}, "capitals"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(cells, options, cause):
    with pytest.raises(JicdError, match=cause):
        jicd.encode(cells[1], "spiht", **options)


def test_a_faint_8_bit_picture_gets_a_note_whose_range_saves_it(recwarn):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:64, :64]
    truth = 5 + 4 * np.sin(x / 5) * np.cos(y / 4)
    counts = rng.poisson(truth).astype(np.uint8)
    with pytest.warns(UserWarning, match=f"Give --range 0,{counts.max()}"):
        jicd.encode(counts)
    assert rms(coded(counts, value_range=(0, counts.max())) - truth) < truth.std() / 2
    jicd.encode(counts, keep="exact")
    jicd.encode(rng.poisson(5, (64, 64)).astype(np.uint8))
    assert not any("--range" in str(each.message) for each in recwarn)


@pytest.mark.parametrize("count", [120, 1000])
def test_labels_that_fill_a_picture_are_not_taken_for_noise(count):
    seeds = np.zeros((128, 128), np.uint16)
    seeds[tuple(np.random.default_rng(0).integers(0, 128, (2, count)))] = np.arange(count) + 1
    labels = seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1])]
    with pytest.warns(UserWarning, match="Labels and sparse counts"):
        jicd.encode(labels)
    with pytest.warns(UserWarning, match="too little noise"):
        assert np.array_equal(coded(labels, max_error="0.5sigma"), labels)


def faint_scenes():
    """Mean counts, whose detail is at the places (16, 16), (16, 48) and so on."""
    y, x = np.mgrid[:128, :128] % 32 - 16
    spots, speck = np.exp(-(x**2 + y**2) / 3.4), np.pad(np.full((6, 6), 200), (0, 122))
    return {"spots": 5 + 14 * spots, "speck": 1 + 10 * spots + speck, "few": 0.2 + 6 * spots}


@pytest.mark.filterwarnings("ignore:.*sparse counts")
@pytest.mark.parametrize("name", list(faint_scenes()))
def test_sparse_faint_spots_of_8_bits_are_noted_in_a_picture_and_kept_in_a_stack(name):
    truth = faint_scenes()[name]
    counts = np.random.default_rng(0).poisson(truth).astype(np.uint8)
    green = counts[..., None] * np.array([0, 1, 0], np.uint8)
    for picture, options in ((counts, {}), (green, {}), (counts, {"nodata": 255})):
        with pytest.warns(UserWarning, match=r"Give --range 0,\d\d\."):
            jicd.encode(picture, **options)
    heights = coded(counts[None].repeat(2, 0), axes="ZYX")[0, 16::32, 16::32] - truth.min()
    assert heights.min() > (truth[16, 16] - truth.min()) / 3


def scanned_page(paper, ink, grain, shading=0):
    page = paper + np.tile(np.linspace(0, shading, 192), (192, 1))
    page[100:102, 50:90] = ink
    noisy = np.random.default_rng(0).normal(ndimage.gaussian_filter(page, 0.8), grain)
    Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8)).save(file := io.BytesIO(), "JPEG")
    return np.array(Image.open(file))


@pytest.mark.parametrize(
    "kind", [(255, 0, 0), (235, 15, 3), (235, 15, 3, 8), (235, 235, 3), (10, 230, 3), (10, 10, 3)]
)
def test_the_grain_of_a_nearly_empty_page_is_no_faint_detail(kind):
    page = scanned_page(*kind)
    with warnings.catch_warnings(action="error"):
        alone = jicd.encode(page)
        assert len(jicd.encode(np.stack([page, page]), axes="ZYX")) < 3 * len(alone)


def test_bright_marks_on_a_shaded_dark_page_are_not_given_up_for_its_grain():
    page = scanned_page(10, 230, 3, 12)
    with pytest.warns(UserWarning, match="That clips the few brighter samples"):
        decoded = coded(np.stack([page, page]), axes="ZYX")
    assert rms((decoded[0] - page)[page > 100]) < 20


def test_an_8_bit_mask_of_zeros_and_ones_is_not_erased_in_silence():
    mask = (np.hypot(*np.mgrid[-32:32, -32:32]) < 12).astype(np.uint8)
    with pytest.warns(UserWarning, match="Give --range 0,1"):
        jicd.encode(mask)
    with pytest.warns(UserWarning, match="Labels and sparse counts"):
        decoded = coded(np.stack([mask, mask]), axes="ZYX")
    assert (decoded == mask).mean() > 0.99


def test_a_faint_plane_of_an_8_bit_stack_is_stretched_beside_a_bright_one():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:64, :64]
    truth = np.multiply.outer([20, 1], 5 + 4 * np.sin(x / 5) * np.cos(y / 4))
    with warnings.catch_warnings(action="error"):
        decoded = coded(rng.poisson(truth).astype(np.uint8), axes="CYX")
    for plane, scene in zip(decoded, truth, strict=True):
        assert rms(plane - scene) < scene.std() / 3


@pytest.mark.parametrize(
    ("quiet", "named"),
    [
        ([1], "plane 2 of 8: "),
        ([0, 2], "planes 1 and 3 of 8: "),
        (range(7), "planes 1, 2, 3, 4 and 3 more of 8: "),
        (range(8), "every plane: "),
    ],
)
def test_a_note_on_a_stack_names_its_planes(quiet, named):
    sigmas = np.where(np.isin(range(8), quiet), 1, 30)[:, None, None]
    stack = np.random.default_rng(0).normal(1000, sigmas, (8, 32, 32)).astype(np.uint16)
    with pytest.warns(UserWarning, match=f"{named}it has too little noise"):
        jicd.encode(stack, "spiht", axes="ZYX", max_error="0.5sigma")


def test_a_bound_in_sigma_that_changes_nothing_says_so(cells):
    truth, noisy = cells
    faint = np.rint(truth / 2 + (noisy - truth) / 15).astype(np.uint8)
    with pytest.warns(UserWarning, match="too little noise for 0.5sigma"):
        assert np.array_equal(coded(faint, max_error="0.5sigma"), faint)
    with warnings.catch_warnings(action="error"):
        assert not np.array_equal(coded(noisy, max_error="0.5sigma"), noisy)
