import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image, ImageDraw

import jicd
from jicd.compact import base_coder, base_decoder, fallback, noise_decoder, patterns
from jicd.core.codec import Layout, Target
from jicd.noise import parse_noise
from jicd.registry import open_codec

GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture(scope="module")
def model():
    return jicd.load("compact").requires_grad_(False)


def as_pixels(x):
    return (x[0].permute(1, 2, 0) * 255).round().clamp(0, 255).numpy()


@pytest.mark.parametrize("quality", [1, 4, 8])
def test_a_file_has_the_rate_and_the_quality_of_the_float_model(model, psnr, quality, as_batch):
    """Over four draws of the noise, since one differs by 0.02 dB and 0.5% by chance."""
    clean = skimage.data.astronaut()[:256, 100:356]
    sizes, losses = [], []
    for seed in range(4):
        noisy = parse_noise("awgn:15")(clean, np.random.default_rng(seed))
        estimate, data = model(as_batch(noisy), quality), jicd.encode(noisy, quality=quality)
        bits = -sum(part.log2().sum().item() for part in estimate["likelihoods"].values())
        sizes.append((len(data) - 46) / (bits / 8))
        losses.append(psnr(as_pixels(estimate["x_hat"]), clean) - psnr(jicd.decode(data), clean))
    assert np.mean(sizes) == pytest.approx(1, rel=0.01)
    assert np.mean(losses) < 0.05


def test_compress_and_decompress_agree_with_files_and_need_no_update(model, noisy, as_batch):
    pictures = [noisy[:50, :70], noisy[50:100, :70]]
    coded = model.compress(torch.cat([as_batch(picture) for picture in pictures]), quality=5)
    x_hat = model.decompress(coded["strings"], coded["shape"])["x_hat"]
    for picture, decoded in zip(pictures, x_hat, strict=True):
        expected = jicd.decode(jicd.encode(picture, quality=5))
        assert np.abs(as_pixels(decoded[None]) - expected).mean() < 0.05


def test_a_quality_far_past_the_trained_ones_still_gives_the_picture(clean, psnr):
    """Deep pictures with faint noise ask for these, and so does a high `bpp`."""
    faint = (clean[:64, :64, 1:2] // 4 + 80).astype(np.uint16) * 257
    codec, layout = open_codec("compact"), Layout(64, 64, 1, 16, "uint16")
    top, beyond = (codec.encode(faint, layout, Target(quality)) for quality in (8, 16))
    assert not beyond.notes
    top, beyond = (psnr(codec.decode(each, layout), faint, 65535) for each in (top, beyond))
    assert beyond > top - 1


ROW, COLUMN, CHANNEL = np.indices((64, 64, 3))
COLOURED_CHECKERBOARD = (ROW + COLUMN + CHANNEL) % 2
EXTREMES = {
    "black": np.zeros((64, 64, 3), np.uint8),
    "white": np.full((64, 64, 3), 255, np.uint8),
    "checkerboard": (255 * COLOURED_CHECKERBOARD).astype(np.uint8),
    "squares": (255 * ((np.indices((64, 64)) // 8).sum(axis=0) % 2)).astype(np.uint8),
    "pure noise": np.random.default_rng(0).integers(0, 256, (64, 64, 3), dtype=np.uint8),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_pictures_decode_to_what_the_network_makes_of_them(
    model, name, as_batch, monkeypatch
):
    monkeypatch.setattr(fallback, "TOLERANCE", np.inf)  # The module has no fallback.
    monkeypatch.setattr(patterns, "_LEAST_CONTRAST", np.inf)
    pixels = EXTREMES[name]
    data = jicd.encode(pixels, quality=8, keep="noisy")
    base, whole = (jicd.decode(data, layer).astype(float) for layer in ("denoised", "noisy"))
    if pixels.ndim == 3:
        assert np.abs(base - as_pixels(model(as_batch(pixels), 8)["x_hat"])).mean() < 2
    assert np.mean((whole - pixels) ** 2) <= np.mean((base - pixels) ** 2) + 0.1


FINE_PATTERNS = {
    "checkerboard": (ROW + COLUMN) % 2,
    "coloured checkerboard": COLOURED_CHECKERBOARD,
    "lines": ROW % 2,
    "coloured lines": (COLUMN + CHANNEL) % 2,
    "dots": ROW * COLUMN % 2,
    "a patch": np.where((ROW < 24) & (COLUMN < 24), (ROW + COLUMN) % 2, 0.4),
}


@pytest.mark.parametrize("name", FINE_PATTERNS)
def test_patterns_as_fine_as_pixels_keep_their_shade_in_few_bytes(name):
    pixels = (255 * FINE_PATTERNS[name]).astype(np.uint8)
    data = jicd.encode(pixels, quality=8)
    error = jicd.decode(data) - pixels.astype(float)
    assert np.abs(error.reshape(8, 8, 8, 8, 3).mean(axis=(1, 3))).mean() < 8
    assert np.sqrt(np.mean(error**2)) < pixels.std()  # Which is the error of a flat picture.
    assert len(data) < pixels.size / 6


def test_sharp_text_is_not_taken_for_divergence_and_blurred():
    page = Image.new("RGB", (64, 64), "white")
    pen = ImageDraw.Draw(page)
    pen.fontmode = "1"
    pen.multiline_text((0, 0), "The quick brown\n" * 6, fill="black", spacing=0)
    pixels = np.array(page)
    assert np.abs(jicd.decode(jicd.encode(pixels, quality=8)) - pixels.astype(float)).mean() < 20


@pytest.mark.parametrize("side", [1, 2, 5, 12, 40])
@pytest.mark.parametrize("shade", [10, 170])
def test_the_noisy_layer_is_never_further_from_the_input_than_the_base(side, shade):
    flat = np.full((side, side, 3), shade, np.uint8)
    for pixels in (flat, parse_noise("awgn:3")(flat, np.random.default_rng(0))):
        data = jicd.encode(pixels, keep="noisy")
        base, whole = (jicd.decode(data, layer).astype(int) for layer in ("denoised", "noisy"))
        assert np.square(whole - pixels).sum() <= np.square(base - pixels).sum()


def test_tiles_leave_no_seam(clean, noisy, psnr, monkeypatch):
    def both_layers():
        """Over eight draws of the noise, since one differs by 0.2 dB by chance."""
        draws = [jicd.encode(jicd.add_noise(clean, "awgn:25", seed=seed)) for seed in range(8)]
        seams = np.s_[:, [62, 63, 64, 65, 126, 127, 128, 129]]
        at_seams = np.mean([psnr(jicd.decode(data)[seams], clean[seams]) for data in draws])
        return at_seams, psnr(jicd.decode(jicd.encode(noisy, keep="noisy")), noisy)

    base, whole = both_layers()
    monkeypatch.setattr(base_decoder, "CODING_TILE", 8)
    monkeypatch.setattr(base_coder, "ANALYSIS_TILE", 8)
    monkeypatch.setattr(noise_decoder, "TILE", 64)
    tiled_base, tiled_whole = both_layers()
    assert tiled_base > base - 0.3
    assert tiled_whole > whole - 0.3


def test_noise_does_not_survive_at_a_padded_edge():
    noisy = parse_noise("awgn:40")(np.full((100, 100, 3), 128, np.uint8), np.random.default_rng(0))
    error = jicd.decode(jicd.encode(noisy)) - 128.0
    assert error[-1].std() < 8
    assert error[:, -1].std() < 8


def test_one_more_row_and_column_cost_little_more(noisy):
    even, odd = (len(jicd.encode(noisy[:side, :side], quality=6)) for side in (96, 97))
    assert odd < 1.25 * even  # 13² positions against 12², and not the 16² of the padded picture.


@pytest.mark.parametrize("size", [(1, 1), (8, 24), (24, 8), (9, 1025)])
@pytest.mark.parametrize("keep", ["denoised", "noisy"])
def test_a_tile_of_one_row_or_column_comes_back(size, keep):
    pixels = np.full((*size, 3), (200, 120, 60), np.uint8)
    decoded = jicd.decode(jicd.encode(pixels, quality=8, keep=keep))
    assert np.abs(decoded - pixels.astype(int)).mean() <= 4


@pytest.mark.parametrize("colour", [(30, 60, 220), (10, 200, 10)])
@pytest.mark.parametrize("size", [(1, 1), (8, 8), (8, 24)])
def test_a_tiny_picture_keeps_a_strong_colour(size, colour):
    pixels = np.full((*size, 3), colour, np.uint8)
    assert np.abs(jicd.decode(jicd.encode(pixels, quality=8)) - pixels.astype(int)).mean() <= 4


def test_one_more_row_and_column_cost_the_noisy_layer_little(noisy, psnr):
    even, odd = (
        psnr(jicd.decode(jicd.encode(part, keep="noisy", noise_bpp=4)), part)
        for part in (noisy[:96, :96], noisy[:97, :97])
    )
    assert odd > even - 1.2  # 13² blocks against 12². With 16², it would lose 2.5 dB.


def test_a_picture_wider_than_a_tile_comes_back(clean, psnr):
    strip = np.tile(clean[:20], (1, 7, 1))
    assert psnr(jicd.decode(jicd.encode(strip, keep="noisy"))[:, 1000:], strip[:, 1000:]) > 33


DECODE_GOLDEN = """
import hashlib, json, pathlib, sys, torch, jicd
torch.set_num_threads(int(sys.argv[2]))
found = {}
for path in pathlib.Path(sys.argv[1]).glob("*.jicd"):
    layers = [jicd.decode(path.read_bytes(), layer) for layer in ("denoised", None)]
    found[path.name] = [hashlib.sha256(pixels.tobytes()).hexdigest() for pixels in layers]
print(json.dumps(found))
"""


@pytest.mark.parametrize(("threads", "reduced"), [(1, False), (2, False), (2, True)])
def test_committed_files_decode_to_their_pixels_on_any_machine(
    reduced_instructions, threads, reduced
):
    found = subprocess.check_output(
        [sys.executable, "-c", DECODE_GOLDEN, GOLDEN, str(threads)],
        env=reduced_instructions if reduced else None,
    )
    expected = json.loads((GOLDEN / "pixels.json").read_text())
    assert len(expected) >= 3
    assert json.loads(found) == expected


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_a_gpu_decodes_to_the_same_pixels():
    for name, (_, richest) in json.loads((GOLDEN / "pixels.json").read_text()).items():
        pixels = jicd.decode((GOLDEN / name).read_bytes(), device="cuda")
        assert hashlib.sha256(pixels.tobytes()).hexdigest() == richest
