"""Strong patterns as fine as the pixels, which are stored beside the latent."""

import zlib

import numpy as np
import pytest

import jicd
from jicd import JicdError
from jicd.compact import patterns
from jicd.core import container
from jicd.core.codec import Coded, Layout
from jicd.core.fields import sized, varint
from jicd.registry import open_codec

PATCH = np.s_[37:88, 51:104]
COLOURS = {
    "two": [(255, 0, 0), (0, 255, 0)],
    "four": [(200, 60, 90), (200, 60, 90), (60, 120, 200), (60, 120, 200)],
    "faint": [(170, 100, 128), (100, 170, 128)],
}


@pytest.fixture(scope="module")
def striped(clean):
    def make(name="two"):
        pixels = clean.copy()
        pixels[PATCH] = np.resize(COLOURS[name], (53, 3))
        return pixels

    return make


def has_patterns(data):
    return container.unpack(data).layer("denoised").startswith(patterns.MARK)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("noise", "least"), [("none", 26), ("awgn:15", 23)])
@pytest.mark.parametrize("name", COLOURS)
def test_coloured_columns_come_back_without_their_noise(striped, psnr, name, noise, least):
    pixels = striped(name)
    decoded = jicd.decode(jicd.encode(jicd.add_noise(pixels, noise)))
    inside = np.s_[48:80, 64:96]
    assert psnr(decoded[inside], pixels[inside]) > least  # A flat patch has 8 to 19 dB.


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(
    "spec", ["awgn:80", "grain:40", "streaks:50", "stripes:60", "sensor:24", "demosaiced:40"]
)
def test_no_noise_is_taken_for_a_pattern(clean, spec, grey):
    clean = np.tile(clean[..., 1:2] if grey else clean, (2, 2, 1))
    for seed in range(3):
        noisy = jicd.add_noise(clean, spec, seed=seed)
        assert not patterns.pattern_cells(noisy, clean, Layout(*clean.shape)).any()


@pytest.mark.parametrize(("tint", "is_repaired"), [(20, True), (5, False)])
def test_a_tint_is_repaired_inside_a_pattern_and_nowhere_else(striped, tint, is_repaired):
    pixels = striped("four")
    tinted = (pixels + np.array([tint, 0, -tint])).clip(0, 255).astype(np.uint8)
    layout = Layout(*pixels.shape)
    patterned = patterns.pattern_cells(pixels, None, layout)
    cells = patterns.cells_to_repair(pixels, tinted, patterned, layout)
    assert patterned[5:11, 7:13].all()
    assert np.array_equal(cells, patterned & is_repaired)


def test_a_rate_counts_the_patterns(striped):
    data = jicd.encode(pixels := striped(), bpp=1.5)
    assert has_patterns(data)
    assert 8 * len(data) / pixels[..., 0].size == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
def test_regions_and_second_layers_agree_with_the_whole(striped, scale):
    data = jicd.encode(pixels := striped()[:85, :99] * scale, keep="exact")
    assert has_patterns(data)
    assert np.array_equal(jicd.decode(data), pixels)
    whole = jicd.decode(data, "denoised")
    for x, y, w, h in [(0, 0, 9, 9), (53, 41, 19, 22), (60, 80, 39, 5)]:
        part = jicd.decode(data, "denoised", region=(x, y, w, h))
        assert np.array_equal(part, whole[y : y + h, x : x + w])


def test_compact_1_writes_only_what_release_1_reads(striped):
    assert not has_patterns(jicd.encode(striped(), "compact-1"))


@pytest.mark.parametrize(
    ("step", "count", "gap", "cells"),
    [(0, 1, 0, 1), (2**40, 1, 0, 1), (9, 0, 0, 0), (9, 2**40, 0, 1), (9, 1, 4, 1), (9, 1, 0, 2)],
)
def test_a_forged_list_is_refused(step, count, gap, cells):
    packed = zlib.compress((gap.to_bytes(4, "little") + bytes(128)) * cells)
    payload = patterns.MARK + varint(step) + varint(count) + sized(packed) + bytes(20)
    with pytest.raises(JicdError, match="patterns is damaged"):
        open_codec("compact").decode(Coded(payload, 4), Layout(16, 16, 1))
