"""The layer through its three public functions."""

import hashlib
import math
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jicd.core.codec import Layout
from jicd.core.pixels import depth_of
from jicd.core.region import Region
from jicd.errors import JicdError
from jicd.layers import exact
from jicd.layers.exact import tiles


def layout_of(colour):
    return Layout(*colour.shape, depth_of(colour), colour.dtype.name)


def checked_size(colour, base=None, max_error=0):
    """The payload's bytes, once it has decoded to within the bound."""
    layout = layout_of(colour)
    payload = exact.encode(colour, base, layout, max_error)
    decoded = exact.decode(payload, base, layout)
    assert (decoded.shape, decoded.dtype) == (colour.shape, colour.dtype)
    assert np.abs(decoded.astype(int) - colour).max() <= max_error
    assert decoded.max() <= layout.peak
    return len(payload)


def picture(kind, shape, depth, rng):
    peak, (y, x, c) = 2**depth - 1, np.indices(shape)
    values = {
        "noise": lambda: rng.integers(0, peak + 1, shape),
        "flat": lambda: np.broadcast_to(rng.choice([0, peak, peak // 3], shape[2]), shape),
        "checkerboard": lambda: (x + y + c) % 2 * peak,
        "specks": lambda: np.where(rng.random(shape) < 0.02, rng.integers(peak + 1, size=shape), 9),
        "sparse": lambda: rng.choice(rng.integers(0, peak + 1, 7), shape),
        "clipped": lambda: rng.normal((x - 2) * peak / 20, peak / 10).clip(0, peak),
        "ramp": lambda: (x * 37 + y * 1001 + c) % (peak + 1),
    }[kind]()
    return values.astype(np.uint8 if depth == 8 and rng.random() < 0.8 else np.uint16)


KINDS = st.sampled_from(["noise", "flat", "checkerboard", "specks", "sparse", "clipped", "ramp"])
SIDES = st.one_of(st.integers(1, 4), st.integers(1, 48))


@settings(max_examples=250)
@given(
    kind=KINDS,
    base_kind=st.none() | KINDS,
    shape=st.tuples(SIDES, SIDES, st.sampled_from([1, 3])),
    depth=st.just(8) | st.integers(8, 16),
    max_error=st.integers(0, 4) | st.integers(0, 300) | st.integers(0, 65535),
    seed=st.integers(0, 999),
)
def test_no_sample_is_further_off_than_the_max_error(
    kind, base_kind, shape, depth, max_error, seed
):
    rng = np.random.default_rng(seed)
    colour = picture(kind, shape, depth, rng)
    base = base_kind and picture(base_kind, shape, depth, rng).astype(colour.dtype)
    checked_size(colour, base, max_error)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 3), (1, 1100, 3), (1100, 1, 1), (3, 512, 3)])
@pytest.mark.parametrize("max_error", [0, 2])
def test_the_smallest_and_thinnest_pictures_come_back(shape, max_error):
    rng = np.random.default_rng(0)
    checked_size(*(picture("noise", shape, 16, rng) for _ in range(2)), max_error)


@pytest.mark.parametrize(
    ("mean", "sigma", "max_error", "depth"),
    [
        (128, 25, 0, 8),
        (4, 25, 0, 8),
        (250, 25, 0, 8),
        (128, 25, 2, 8),
        (99, 1, 0, 8),
        (30000, 900, 0, 16),
    ],
)
def test_gaussian_noise_costs_little_more_than_its_entropy(mean, sigma, max_error, depth):
    peak, step, dtype = 2**depth - 1, 2 * max_error + 1, f"uint{depth}"
    values = np.random.default_rng(0).normal(mean, sigma, (256, 256, 1))
    colour = values.round().clip(0, peak).astype(dtype)
    edges = np.arange((mean + max_error) % step + 0.5, peak, step)
    entropy = stats.entropy(np.diff([0, *stats.norm.cdf(edges, mean, sigma), 1]), base=2)
    bits = 8 * checked_size(colour, np.full_like(colour, mean), max_error) / colour.size
    assert entropy - 0.03 < bits < entropy + 0.06


@pytest.mark.parametrize("depth", [8, 12, 16])
def test_random_samples_grow_by_under_two_per_cent(depth):
    colour = picture("noise", (128, 128, 3), depth, np.random.default_rng(0))
    assert checked_size(colour) < 1.02 * colour.size * depth / 8


def test_the_base_is_used(clean):
    """Given a base that is off by at most one, a sample is one of three."""
    near = clean + np.random.default_rng(0).integers(-1, 2, clean.shape)
    assert 8 * checked_size(near.clip(0, 255).astype(np.uint8), clean) / clean.size < 2.2


def test_a_photograph_takes_less_than_in_jpeg_xl_or_jpeg_ls(clean, noisy):
    for colour in (clean, noisy):
        assert checked_size(colour) < len(
            imagecodecs.jpegxl_encode(colour, lossless=True, effort=7)
        )
        assert checked_size(colour, None, 2) < len(imagecodecs.jpegls_encode(colour, level=2))


def test_a_flat_picture_takes_next_to_nothing():
    colour = np.full((200, 300, 3), 77, np.uint8)
    assert checked_size(colour) < 60
    colour[50:120, 80:200] = 255, 0, 130
    assert checked_size(colour) < 300


def test_repeated_shapes_beat_png_and_still_repeat_under_a_max_error():
    rng = np.random.default_rng(0)
    glyphs = np.full((6, 12, 12), 255, np.uint8)
    glyphs[:, 3:9, 3:8] = rng.integers(0, 256, (6, 6, 5))
    page = np.block([[glyphs[i] for i in row] for row in rng.integers(0, 6, (16, 16))])[..., None]
    lossless = checked_size(page)
    assert lossless < len(imagecodecs.png_encode(page[..., 0], level=9))
    assert checked_size(page, None, 2) < 1.15 * lossless


@pytest.mark.parametrize("factor", [16, 257])
def test_a_picture_that_was_scaled_up_to_more_bits_costs_no_more(noisy, clean, factor):
    wide = [pixels.astype(np.uint16) * factor for pixels in (noisy, clean)]
    assert checked_size(*wide) < 1.005 * checked_size(noisy, clean)


def test_grey_in_three_channels_costs_little_more_than_in_one(noisy):
    grey = noisy[..., :1]
    assert checked_size(np.repeat(grey, 3, axis=2)) < 1.05 * checked_size(grey)


def test_tiles_cover_a_picture_once_and_stay_small():
    for height, width in [(1, 1), (512, 512), (513, 513), (3000, 1025), (300_000, 1), (2, 5000)]:
        covered = np.zeros((height, width), np.uint8)
        for tile in tiles.tiles_of(Layout(height, width, 1)):
            covered[tile] += 1
            assert covered[tile].shape[1] <= 512
            assert 0 < covered[tile].size <= 512 * 512
        assert (covered == 1).all()


def test_the_bytes_do_not_depend_on_the_number_of_threads(noisy, monkeypatch):
    colour = np.tile(noisy[:12], (1, 13, 1))
    payloads = set()
    for cores in (1, 2, 5):
        monkeypatch.setattr("jicd.core.threads.cores", lambda cores=cores: cores)
        payloads.add(payload := exact.encode(colour, None, layout_of(colour), 0))
        assert np.array_equal(exact.decode(payload, None, layout_of(colour)), colour)
    assert len(payloads) == 1


DIGEST = """
import hashlib, numpy as np, skimage.data
from jicd.core.codec import Layout
from jicd.core.region import Region
from jicd.layers import exact
photograph, digest = skimage.data.astronaut()[60:200, 150:290], hashlib.sha256()
deep = photograph[:40, :, :1].astype(np.uint16) * 250 + photograph[40:80, :, 1:2]
for colour, base, depth, max_error in [
    (photograph, photograph & 248, 8, 0), (photograph, None, 8, 2), (deep, deep & 65280, 16, 0)
]:
    layout = Layout(*colour.shape, depth, colour.dtype.name)
    digest.update(payload := exact.encode(colour, base, layout, max_error))
    exact.decode(payload, base, layout)
print(digest.hexdigest())
"""


@pytest.mark.parametrize("reduced", [False, True])
def test_method_one_gives_the_same_bytes_with_any_instruction_set(reduced, reduced_instructions):
    """If this fails after a change to the model, old files no longer decode."""
    environment = reduced_instructions if reduced else None
    run = subprocess.run(
        [sys.executable, "-c", DIGEST], env=environment, capture_output=True, text=True
    )
    assert (
        run.stdout.strip() == "5322e3c161d8771f1688657f743bdf33eb09ffc18d9c1b5a97cda8231c750094"
    ), run.stderr


def test_the_summary_holds_the_bound_and_the_hash_of_the_decoded_samples(noisy):
    colour = noisy[:20, :30].astype(np.uint16) * 16 + 3
    payload = exact.encode(colour, None, layout_of(colour), 300)
    samples = exact.decode(payload, None, layout_of(colour)).astype("<u2").tobytes()
    assert exact.summary(payload) == exact.Summary(300, hashlib.sha256(samples).hexdigest())


def test_the_summary_imports_neither_numba_nor_torch():
    code = (
        "import sys; from jicd.layers import exact; exact.summary(bytes([1, 0] + [7] * 32));"
        "sys.exit('numba' in sys.modules or 'torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_wrong_hash_a_wrong_base_and_a_new_method_are_errors(noisy, clean):
    colour, base = noisy[:20, :30], clean[:20, :30]
    layout = layout_of(colour)
    payload = exact.encode(colour, base, layout, 0)
    with pytest.raises(JicdError, match="SHA-256 does not match"):
        exact.decode(payload[:2] + bytes(32) + payload[34:], base, layout)
    with pytest.raises(JicdError, match="damaged"):
        exact.decode(payload, base ^ 1, layout)
    with pytest.raises(JicdError, match=r"method 3.*Upgrade jicd"):
        exact.summary(b"\3" + payload[1:])


def test_a_short_payload_for_a_vast_picture_is_refused_before_it_is_decoded(noisy):
    payload = exact.encode(noisy[:4, :4], None, Layout(4, 4, 3), 0)
    with pytest.raises(JicdError, match="has 1 tiles, and needs 4096"):
        exact.decode(payload, None, Layout(2**15, 2**15, 3))


@pytest.mark.parametrize(("kind", "depth"), [("clipped", 8), ("sparse", 16), ("noise", 16)])
def test_a_damaged_payload_is_an_error_or_the_right_picture(kind, depth):
    rng = np.random.default_rng(0)
    colour, base = (picture(kind, (12, 14, 3), depth, rng) for _ in range(2))
    layout, base = layout_of(colour), base.astype(colour.dtype)
    payload, refused = exact.encode(colour, base, layout, 0), 0
    for attempt in range(150):
        at = int(rng.integers(len(payload) if attempt % 2 else min(len(payload), 120)))
        damaged = [
            payload[:at],
            payload[:at] + bytes([payload[at] ^ 1 << rng.integers(8)]) + payload[at + 1 :],
            payload[:at] + rng.bytes(len(payload) - at),
            payload[:at].ljust(len(payload), b"\xff"),
            payload + rng.bytes(math.isqrt(at) + 1),
        ][attempt % 5]
        try:
            assert np.array_equal(exact.decode(damaged, base, layout), colour)
        except JicdError:
            refused += 1
    assert refused > 140


@pytest.mark.parametrize("with_base", [False, True])
def test_a_region_needs_only_its_own_tiles(monkeypatch, with_base):
    monkeypatch.setattr("jicd.layers.exact.tiles.TILE_PIXELS", 512 * 4)
    colour = np.random.default_rng(0).integers(90, 110, (11, 1100, 1), np.uint8)
    layout, base = Layout(*colour.shape), colour // 4 * 4
    payload = exact.encode(colour, base if with_base else None, layout, 0)
    for region, needed in [
        (Region(0, 0, 1, 1), (0, 0, 366, 3)),
        (Region(700, 6, 400, 2), (366, 3, 734, 8)),
        (Region(1, 1, 1098, 9), (0, 0, 1100, 11)),
    ]:
        assert exact.base_region(layout, region) == needed
        part = base[Region(*needed).window] if with_base else None
        found = exact.decode(payload, part, layout, region)
        assert np.array_equal(found, colour[region.window])
