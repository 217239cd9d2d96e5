import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

import jicd
from jicd import JicdError
from jicd.core import container


@pytest.fixture(scope="module")
def layered(noisy):
    return jicd.encode(noisy, keep="noisy")


def test_the_base_layer_is_clean_and_the_second_gives_noise_back(layered, clean, noisy, psnr):
    base, whole = jicd.decode(layered, layer="denoised"), jicd.decode(layered)
    assert psnr(base, clean) > psnr(noisy, clean) + 8
    assert psnr(whole, noisy) > psnr(base, noisy) + 2


def test_a_stripped_file_is_the_file_that_was_never_given_a_second_layer(layered, noisy):
    stripped = container.pack(container.unpack(layered).stripped())
    assert stripped == jicd.encode(noisy)
    assert np.array_equal(jicd.decode(stripped), jicd.decode(layered, layer="denoised"))


def test_a_cut_second_layer_is_an_error_and_spares_the_base(layered):
    base = jicd.decode(layered[:-100], layer="denoised")
    assert np.array_equal(base, jicd.decode(layered, layer="denoised"))
    with pytest.raises(JicdError, match="'noisy' layer is damaged"):
        jicd.decode(layered[:-100])


def test_an_exact_file_gives_the_input_for_noisy_too(noisy):
    data = jicd.encode(noisy, keep="exact")
    assert np.array_equal(jicd.decode(data), noisy)
    assert np.array_equal(jicd.decode(data, layer="noisy"), noisy)


def test_a_max_error_implies_the_exact_layer(noisy):
    assert np.abs(jicd.decode(jicd.encode(noisy, max_error=3)) - noisy.astype(int)).max() == 3


@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 1), (33, 2, 2), (31, 65, 3), (64, 32, 4)])
@pytest.mark.parametrize(("dtype", "factor"), [("uint8", 1), ("uint16", 16), ("uint16", 257)])
def test_every_kind_of_picture_comes_back_as_its_kind(clean, psnr, shape, dtype, factor):
    planes = np.dstack([clean, clean[::-1, :, 0]]).astype(dtype) * np.array(factor, dtype)
    pixels = planes[: shape[0], : shape[1], : (*shape, 1)[2]].reshape(shape)
    data = jicd.encode(pixels, quality=7, keep="noisy")
    levels = 16 if pixels.size == 1 else 8  # A lone pixel is all corner, where the model is worst.
    for layer in ("denoised", "noisy"):
        decoded = jicd.decode(data, layer)
        assert (decoded.shape, decoded.dtype) == (shape, dtype)
        assert np.sqrt(np.mean((decoded - pixels.astype(float)) ** 2)) < levels * factor
        if shape[2:] in ((2,), (4,)):
            assert np.array_equal(decoded[..., -1], pixels[..., -1])


def test_views_and_fortran_order_code_like_their_copies(noisy):
    view = noisy[63::-1, :64, ::-1]
    assert jicd.encode(view) == jicd.encode(view.copy()) == jicd.encode(np.asfortranarray(view))


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_a_matrix_codes_like_its_array(noisy):
    assert jicd.encode(np.matrix(noisy[:32, :40, 0])) == jicd.encode(noisy[:32, :40, 0])


def test_a_misspelt_model_gets_a_suggestion():
    with pytest.raises(JicdError, match="Did you mean 'compact'"):
        jicd.load("compakt")


@pytest.mark.parametrize("bpp", [0.15, 0.5, 1.0])
def test_a_bpp_counts_the_whole_file(noisy, bpp):
    assert 8 * len(jicd.encode(noisy, bpp=bpp)) / (128 * 160) == pytest.approx(bpp, rel=0.03)


@pytest.mark.parametrize("noise_bpp", [0.25, 6, None])
def test_a_noise_bpp_counts_the_second_layer(noisy, noise_bpp):
    extra = len(jicd.encode(noisy, keep="noisy", noise_bpp=noise_bpp)) - len(jicd.encode(noisy))
    assert 8 * extra / (128 * 160) == pytest.approx(noise_bpp or 2, rel=0.03)


@pytest.mark.parametrize("left", [0, 32, 64, 96])
def test_a_low_noise_bpp_is_met_in_a_small_picture_too(noisy, left):
    part = noisy[:, left : left + 64]
    extra = len(jicd.encode(part, keep="noisy", noise_bpp=0.25)) - len(jicd.encode(part))
    assert extra == pytest.approx(256, rel=0.03)


def test_a_bpp_out_of_reach_is_refused_with_the_range(noisy):
    with pytest.raises(JicdError, match=r"0.01 bpp is out of reach: .* 0\.\d+ to [\d.]+ bpp"):
        jicd.encode(noisy[:64, :64], bpp=0.01)


def test_size_rises_with_quality(noisy):
    sizes = [len(jicd.encode(noisy, quality=quality)) for quality in (1, 2.5, 4, 4.2, 6, 8)]
    assert sizes == sorted(set(sizes))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"quality": 9}, "from 1 to 8"),
        ({"quality": "4"}, "must be a number"),
        ({"bpp": float("nan")}, "must be a number"),
        ({"quality": 4, "bpp": 1}, "not both"),
        ({"keep": "noise"}, "Did you mean 'noisy'"),
        ({"keep": "exact", "noise_bpp": 1}, "goes with --keep noisy"),
        ({"keep": "denoised", "max_error": 1}, "goes with --keep exact"),
        ({"max_error": 0.5}, "whole number"),
        ({"codec": "compakt"}, "Did you mean 'compact'"),
        ({"codec": "avif"}, "only for `jicd eval`"),
        ({"codec": "spiht", "keep": "noisy"}, "Use --keep exact"),
        ({"codec": "paper", "quality": 7}, "whole qualities 1 to 6"),
        ({"settings": {"sigma": 3}}, "unknown setting 'sigma'"),
        ({"codec": None}, "unknown codec"),
        ({"codec": "spiht", "checkpoint": "a.safetensors"}, "spiht has no weights"),
        ({"checkpoint": 3}, "must be a path"),
        ({"settings": "sigma=3"}, "must be a dict"),
        ({"device": "abacus"}, "device 'abacus'"),
        ({"checkpoint": "missing.safetensors"}, "missing.safetensors: cannot read"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(noisy, arguments, cause):
    with pytest.raises(JicdError, match=cause):
        jicd.encode(noisy, **arguments)


@pytest.mark.parametrize(
    "pixels",
    [[[1]], *(np.zeros(shape, "uint8") for shape in [4, (0, 4), (3, 9, 9)])],
)
def test_what_is_not_a_picture_is_refused(pixels):
    with pytest.raises(JicdError, match="pixels must be"):
        jicd.encode(pixels)


def test_damage_behind_repaired_checksums_gives_a_picture_or_a_clear_error(noisy):
    file = container.unpack(jicd.encode(np.dstack([noisy, noisy[..., 0]])[:32, :32], keep="noisy"))
    rng, outcomes = np.random.default_rng(0), set()
    for trial in range(60):
        name = ["alpha", "denoised", "noisy"][trial % 3]
        payload = bytearray(file.chunks[name])
        payload[rng.integers(min(len(payload), 2 + trial))] = rng.integers(256)
        payload = payload[: rng.integers(len(payload))] if trial % 4 == 0 else payload
        header = replace(file.header, quality=rng.uniform(-32, 32) if trial % 5 == 0 else 4)
        data = container.pack(container.Container(header, {**file.chunks, name: bytes(payload)}))
        try:
            outcomes.add(jicd.decode(data, "noisy" if trial % 2 else "denoised").shape)
        except JicdError:
            outcomes.add("refused")
    assert outcomes == {(32, 32, 4), "refused"}


def test_a_size_that_the_payload_cannot_fill_is_refused_before_decoding(layered):
    file = container.unpack(layered)
    vast = replace(file, header=replace(file.header, width=2**15, height=2**15))
    with pytest.raises(JicdError, match="list of tiles"):
        jicd.decode(container.pack(vast))


def test_coding_with_compact_imports_no_compressai():
    program = (
        "import sys, numpy, jicd\n"
        "assert 'torch' not in sys.modules\n"
        "jicd.decode(jicd.encode(numpy.zeros((8, 8), 'uint8'), keep='noisy'))\n"
        "print(*{'torch', 'compressai', 'lightning'} & set(sys.modules))"
    )
    found = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert found.splitlines() == ["torch"]


def test_a_module_in_place_of_a_codecs_name_is_refused_in_one_line(noisy):
    with pytest.raises(JicdError, match=r"^unknown codec: expected a name, not Sequential\. .*\.$"):
        jicd.encode(noisy, torch.nn.Sequential(torch.nn.ReLU()))
