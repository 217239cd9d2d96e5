"""Types, masks, bounds and axes hold for any shape and content."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import ndimage

import jicd
from jicd import JicdError
from jicd.layers.exact.rounding import rounded

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning:jicd"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TYPES = st.sampled_from(
    ["u1", "i1", "<u2", ">u2", "<i2", ">i2", "u4", "i4", "u8", "i8", "f2", "<f4", ">f4", "f8"]
)
SHAPES = st.tuples(st.integers(1, 24), st.integers(1, 24), st.integers(0, 4)).map(
    lambda s: s if s[2] else s[:2]
)


@st.composite
def pictures(draw):
    """Flat ones with a few odd samples, noise, or random bits."""
    dtype, shape, kind = np.dtype(draw(TYPES)), draw(SHAPES), draw(st.integers(0, 2))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    if kind == 0:
        return draw(arrays.arrays(dtype, shape))
    if kind == 1:
        return rng.normal(60, 9, shape).astype(dtype)
    return np.frombuffer(rng.bytes(np.prod(shape) * dtype.itemsize), dtype).reshape(shape)


def colours(pixels):
    return pixels[..., :-1] if pixels.shape[2:] in ((2,), (4,)) else pixels


@settings(max_examples=60)
@given(pictures(), st.sampled_from(["spiht", "compact", "spiht"]))
def test_exact_is_bit_for_bit_and_every_layer_has_the_type(pixels, codec):
    data = jicd.encode(pixels, codec, keep="exact")
    exact, denoised = jicd.decode(data), jicd.decode(data, "denoised")
    assert (exact.dtype, exact.shape, exact.tobytes()) == (
        pixels.dtype,
        pixels.shape,
        pixels.tobytes(),
    )
    assert (denoised.dtype, denoised.shape) == (pixels.dtype, pixels.shape)
    masked = ~np.isfinite(pixels)
    assert denoised[masked].tobytes() == pixels[masked].tobytes()
    assert np.isfinite(denoised[~masked]).all()


@settings(max_examples=40)
@given(pictures(), st.sampled_from([0, 1, 3, 60]), st.sampled_from([0, 58, 60]))
def test_a_bound_and_a_mask_hold_together(pixels, bound, nodata):
    data = jicd.encode(pixels, "spiht", max_error=bound, nodata=nodata)
    for layer in ("denoised", "exact"):
        decoded = jicd.decode(data, layer)
        np.testing.assert_array_equal(colours(decoded) == nodata, colours(pixels) == nodata)
    finite = np.isfinite(pixels)
    moved = [
        abs(a - b) for a, b in zip(decoded[finite].tolist(), pixels[finite].tolist(), strict=True)
    ]
    assert max(moved, default=0) <= bound


@pytest.mark.parametrize("codec", ["spiht", "compact"])
@pytest.mark.parametrize(
    ("value", "dtype"), [(np.nan, "f4"), (7, "u1"), (7, "i2"), (0, "u2"), (0.1, "f4")]
)
def test_flat_and_wholly_masked_pictures(codec, value, dtype):
    pixels = np.full((9, 20), value, dtype)
    for keep in ("denoised", "exact"):
        np.testing.assert_array_equal(
            jicd.decode(jicd.encode(pixels, codec, keep=keep, nodata=7)), pixels, strict=True
        )


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
def test_a_bound_in_sigmas_follows_the_noise_at_each_level(dtype):
    truth = np.tile(np.geomspace(400, 40000, 192), (128, 1))
    pixels = np.random.default_rng(0).normal(truth, np.sqrt(truth)).astype(dtype)
    data = jicd.encode(pixels, "spiht", max_error="0.5sigma")
    moved = np.abs(jicd.decode(data).astype(float) - pixels) / np.sqrt(pixels)
    assert moved.max() <= 0.5 * 1.1  # The noise is only estimated.
    assert min(moved[:, :24].max(), moved[:, -24:].max()) > 0.4
    assert jicd.info(data)["details"]["max_error"] == "0.5sigma"
    assert jicd.info(data)["layers"]["exact"]["bpp"] < 2.6  # A Gaussian in steps of σ takes 2.1.


def hard_scenes():
    """Mean counts in which differences between neighbours see more than noise."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:96, :96]
    stars = zip(*rng.uniform(0, 96, (2, 80)), 10 ** rng.uniform(2, 4.5, 80), strict=True)
    sky = 400 + 2 * x
    return {
        "mosaic": 5 * sky * np.array([[0.6, 1], [1, 0.5]])[y % 2, x % 2],
        "fringes": sky + 200 * np.sin(2.4 * x + 2.2 * y),
        "stars": 200 + sum(h * np.exp(-((y - r) ** 2 + (x - c) ** 2) / 1.6) for r, c, h in stars),
        "column": np.where(x == 40, rng.uniform(30000, 60000, x.shape), sky),
    }


@pytest.mark.parametrize("name", list(hard_scenes()))
def test_fine_detail_does_not_widen_a_bound_in_sigmas(name):
    truth = hard_scenes()[name]
    pixels = np.random.default_rng(0).normal(truth, np.sqrt(truth)).astype("f4")
    moved = np.abs(jicd.decode(jicd.encode(pixels, "spiht", max_error="0.5sigma")) - pixels)
    in_sigmas = (moved / np.sqrt(truth))[truth < 30000 if name == "column" else ...]
    assert 0.35 < in_sigmas.max() < 0.65


@pytest.mark.parametrize(
    ("width", "share", "background", "sign"),
    [(0.5, 0.003, 10, 1), (0.5, 0.03, 10, 1), (0.6, 0.005, 3000, -1)],
    ids=["sharp", "dense", "dark"],
)
def test_spots_of_a_pixel_do_not_widen_a_bound_in_sigmas(width, share, background, sign):
    rng = np.random.default_rng(0)
    points = (rng.random((192, 192)) < share) * rng.uniform(1000, 6000, (192, 192))
    truth = np.maximum(background + sign * ndimage.gaussian_filter(points, width), 10)
    pixels = (4 * rng.poisson(truth)).astype("f4")
    moved = np.abs(jicd.decode(jicd.encode(pixels, "spiht", max_error="0.5sigma")) - pixels)
    assert 0.3 < (moved / 4 / np.sqrt(truth)).max() < 0.75


@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("shape", ["edge", "strip", "most", "ramp"])
def test_a_bound_in_sigmas_holds_where_noise_varies_with_place_alone(shape, dtype):
    x = np.tile(np.arange(192), (128, 1))
    quiet = {"edge": x < 40, "strip": abs(x - 101) < 18, "most": x < 160, "ramp": 1 - x / 191}
    sigmas = 40 - 35 * quiet[shape]
    pixels = np.random.default_rng(0).normal(0, sigmas).round(2 * (dtype == "f4")).astype(dtype)
    moved = np.abs(jicd.decode(jicd.encode(pixels, "spiht", max_error="0.5sigma")) - pixels)
    assert 0.35 < (moved / sigmas).max() < 0.75


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("fill", ["constant", "rows", "columns", "ramp"])
def test_padding_is_no_quiet_area(fill, dtype):
    pixels = np.random.default_rng(0).normal(1000, 20, (192, 192))
    ramp = np.add.outer(np.arange(40) * 0.73, np.arange(40) * 0.41) + 980
    fills = {"constant": 1000, "rows": pixels[40, :40], "columns": pixels[:40, 40:41], "ramp": ramp}
    pixels[:40, :40] = fills[fill]
    pixels = pixels.astype(dtype)
    moved = np.abs(jicd.decode(jicd.encode(pixels, "spiht", max_error="0.5sigma")) - 1.0 * pixels)
    assert moved[abs(pixels - 1000.0) < 10].max() >= 4


def test_lone_points_are_no_noise():
    rng = np.random.default_rng(0)
    pixels = np.where(rng.random((128, 128)) < 0.01, rng.integers(50, 3000, (128, 128)), 0)
    decoded = jicd.decode(jicd.encode(pixels, "spiht", max_error="0.5sigma"))
    np.testing.assert_array_equal(decoded, pixels)


def test_noise_is_measured_between_many_holes_and_zeros_stay():
    rng = np.random.default_rng(0)
    pixels = np.where(rng.random((96, 96)) < 0.3, np.nan, rng.normal(1, 10, (96, 96)))
    pixels[0, :9] = 0
    decoded = jicd.decode(jicd.encode(pixels, "spiht", max_error="0.5sigma"))
    assert 3.5 < np.nanmax(np.abs(decoded - pixels)) < 5.5
    assert not decoded[0, :9].any()


def test_a_bound_that_needs_too_many_levels_still_clears_low_bits():
    values = np.random.default_rng(0).uniform(0, 3000, 80_000)
    moved = rounded(values, lambda each: np.full(len(each), 0.001))
    assert np.abs(moved - values).max() <= 0.001
    assert not (moved * 512 % 1).any()


def test_the_mask_of_a_masked_array_is_noted():
    with pytest.warns(UserWarning, match="its mask is left out"):
        jicd.encode(np.ma.masked_less(np.eye(8), 1), "spiht")


def test_info_is_json_with_an_infinite_no_data_value():
    facts = jicd.info(jicd.encode(np.eye(8), "spiht", nodata=-np.inf))
    assert json.loads(json.dumps(facts, allow_nan=False))["details"]["nodata"] == "-inf"


def test_a_bound_in_sigmas_moves_nothing_where_there_is_no_noise():
    ramp = np.add.outer(np.arange(40) * 7, np.arange(50) * 3).astype(np.uint16)
    np.testing.assert_array_equal(jicd.decode(jicd.encode(ramp, "spiht", max_error="2sigma")), ramp)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: x.astype("f4"),
        lambda x: x.astype("f4").astype("f8"),
        lambda x: np.maximum(x - 100, 0).astype("f4"),
    ],
)
def test_floats_cost_little_more_than_their_entropy(make):
    """At 100 a float32 has steps of 2⁻¹⁷, so noise of σ = 1 holds 17 + 2.05 bits."""
    pixels = make(np.random.default_rng(0).normal(100, 1, (128, 128)))
    data = jicd.encode(pixels, "spiht", keep="exact")
    assert jicd.decode(data).tobytes() == pixels.tobytes()
    assert jicd.info(data)["layers"]["exact"]["bpp"] < 19.5


@pytest.mark.parametrize(
    ("axes", "shape", "planes"),
    [
        ("ZYX", (3, 8, 9), 3),
        ("TCYX", (2, 2, 8, 9), 4),
        ("YXS", (8, 9, 4), 4),
        ("YXC", (8, 9, 3), 3),
        ("TYXS", (2, 8, 9, 3), 2),
        ("XZY", (8, 2, 9), 2),
        ("ZYX", (1, 8, 9), 1),
    ],
)
def test_any_axes_come_back(axes, shape, planes):
    stack = np.random.default_rng(0).integers(-99, 99, shape).astype(">i2")
    data = jicd.encode(stack, "spiht", axes=axes, keep="exact")
    np.testing.assert_array_equal(jicd.decode(data), stack, strict=True)
    facts = jicd.info(data)
    assert (facts["axes"], tuple(facts["shape"]), facts["frames"]) == (axes, shape, planes)
    assert jicd.strip(data) == jicd.encode(stack, "spiht", axes=axes)


def test_a_stack_meets_its_rate_although_a_plane_is_blank(cells):
    stack = np.stack([0 * cells[1], cells[1], cells[1].T])
    data = jicd.encode(stack, axes="TYX", bpp=0.8, noise_bpp=1.5)
    assert 8 * len(jicd.strip(data)) / stack.size == pytest.approx(0.8, rel=0.03)
    assert jicd.info(data)["layers"]["noisy"]["bpp"] == pytest.approx(1.5, rel=0.03)
    errors = [
        np.abs(jicd.decode(data, layer) - stack.astype(int)).mean()
        for layer in ("noisy", "denoised")
    ]
    assert errors[0] < errors[1] / 2


def test_a_cut_stack_keeps_its_base(cells):
    data = jicd.encode(np.stack([cells[1]] * 2), "spiht", axes="ZYX", keep="exact")
    assert jicd.decode(data[:-5], "denoised").shape == (2, 96, 96)
    with pytest.raises(JicdError, match="'exact' layer is damaged"):
        jicd.decode(data[:-5])


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (np.zeros((4, 4), complex), "integers or floats"),
        (np.zeros((4, 4), bool), "integers or floats"),
        (np.zeros((4, 9, 9), "u1"), "axes='ZYX'"),
    ],
)
def test_other_arrays_are_refused(pixels, cause):
    with pytest.raises(JicdError, match=cause):
        jicd.encode(pixels, "spiht")
