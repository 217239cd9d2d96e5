"""The Python names of release 1's manual."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from compressai.models import CompressionModel
from PIL import Image

import jicd
import jicd.instrument
from jicd.baselines import coset

SETTINGS = {
    "spiht": [{"arithmetic": False}],
    "yu": [{"arithmetic": False}, {"sigma": 5}, {"threshold": "hard"}, {"scale": 0.1}],
    "yu-sar": [{"arithmetic": False}, {"sigma": 5}, {"threshold": "hard"}, {"scale": 0.1}],
    "carlavan": [
        *({"sigma": 5}, {"levels": 1}, {"chain": "board"}, {"chain": "hybrid"}),
        *({"allocation": "joint"}, {"allocation": "disjoint"}),
    ],
    "bpe": [{"segment_rows": 8}, {"fill": "zeros"}],
    "cnes": [{"op": 65}, {"threshold": 0}, {"fill": "zeros"}, {"segment_rows": 8}],
    "dithered": [
        *({"op": 65}, {"threshold": 0}, {"seed": 0}),
        *({"restorer": name} for name in ("forward", "stein", "packet", "none")),
    ],
    "sensing": [{"basis": "wavelet"}, {"op": "none"}, {"step": 1}, {"seed": 1}],
}
DEFAULTS = {
    "spiht": {"arithmetic": True},
    "yu": {"arithmetic": True, "threshold": "soft", "scale": 0.35},
    "yu-sar": {"arithmetic": True, "threshold": "soft", "scale": 0.5},
    "carlavan": {"chain": "ground", "allocation": "all-rate", "levels": 5},
    "bpe": {"fill": "interval"},
    "cnes": {"op": 62, "threshold": 1.3, "fill": "interval"},
    "dithered": {"op": 62, "restorer": "shearlet", "threshold": 1.9, "seed": 1},
    "sensing": {"basis": "noiselet", "op": 62, "seed": 0},
}


def bpp(data, pixels):
    return 8 * len(data) / (pixels.shape[0] * pixels.shape[1])


def batch(pixels):
    return torch.from_numpy(pixels).permute(2, 0, 1)[None] / 255


def test_importing_jicd_does_not_import_pytorch(tmp_path):
    program = "import sys, jicd; jicd.JicdError; print('torch' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.strip() == "False"


def test_the_base_is_denoised_and_the_second_layer_gives_the_noise_back(photo, night, decibels):
    data = jicd.encode(night, codec="compact", quality=4, keep="noisy", device="cpu")
    clean, grainy = jicd.decode(data, layer="denoised", device="cpu"), jicd.decode(data)
    assert isinstance(data, bytes)
    assert data.startswith(b"JICD")
    assert decibels(clean, photo) > decibels(night, photo) + 5
    assert decibels(grainy, night) > decibels(clean, night) + 1
    assert np.array_equal(jicd.decode(data, "noisy"), grainy)


def test_quality_and_rates_set_the_size(night):
    low, usual, high = (jicd.encode(night, quality=quality) for quality in (1, 4, 7.5))
    assert len(low) < len(usual) < len(high)
    assert jicd.encode(night) == usual
    base, both = jicd.encode(night, bpp=0.8), jicd.encode(night, bpp=0.8, noise_bpp=3)
    assert bpp(base, night) == pytest.approx(0.8, rel=0.03)
    assert bpp(both, night) - bpp(base, night) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 16)])
@pytest.mark.parametrize("channels", [None, 1, 2, 3, 4])
def test_every_kind_of_array_comes_back(night, channels, dtype, scale):
    planes = np.dstack([night, night[..., 0] & 0xC0])[:19, :21].astype(dtype) * scale
    pixels = planes[..., 0] if channels is None else planes[..., :channels]
    data = jicd.encode(pixels, keep="exact")
    exact, base = jicd.decode(data, layer="exact"), jicd.decode(data, layer="denoised")
    assert (exact.dtype, base.dtype, base.shape) == (dtype, dtype, pixels.shape)
    assert np.array_equal(exact, pixels)
    if channels in (2, 4):
        assert np.array_equal(base[..., -1], pixels[..., -1])


def test_max_error_bounds_every_sample(night):
    data = jicd.encode(night, "spiht", max_error=2)
    assert np.abs(jicd.decode(data).astype(int) - night).max() == 2
    assert np.array_equal(jicd.decode(data, "noisy"), jicd.decode(data, "exact"))


@pytest.mark.parametrize("codec", SETTINGS)
def test_each_setting_has_its_default_and_an_effect(codec, night):
    pixels = night[:40, :40, 1]
    usual = jicd.encode(pixels, codec, quality=7)
    assert jicd.encode(pixels, codec, quality=7, settings=DEFAULTS[codec]) == usual
    for settings in SETTINGS[codec]:
        data = jicd.encode(pixels, codec, quality=7, settings=settings)
        assert data != usual, settings
        assert jicd.decode(data).shape == pixels.shape


@pytest.mark.parametrize("codec", SETTINGS)
def test_each_classical_codec_meets_a_rate(codec, photo):
    assert bpp(jicd.encode(photo, codec, bpp=2), photo) == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(
    "arguments",
    [
        {"codec": "no-such-codec"},
        {"quality": 9},
        {"quality": 4, "bpp": 1},
        {"codec": "spiht", "bpp": 1e-4},
        {"keep": "everything"},
        {"codec": "yu", "settings": {"no_such_setting": 1}},
        {"checkpoint": "missing.safetensors"},
    ],
    ids=str,
)
def test_a_wrong_argument_is_a_jicd_error_of_one_line(night, arguments):
    with pytest.raises(jicd.JicdError, match=r"\A.+\Z"):
        jicd.encode(night, **arguments)


def test_a_wrong_file_is_a_jicd_error(night, tmp_path):
    data = jicd.encode(night, "spiht")
    flipped = data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]
    for wrong in (b"", b"not a picture", data[:-1], flipped, data[:4] + b"\xff" + data[5:]):
        with pytest.raises(jicd.JicdError):
            jicd.decode(wrong)
    with pytest.raises(jicd.JicdError, match="exact"):
        jicd.decode(data, layer="exact")
    with pytest.raises(jicd.JicdError, match=r"missing\.png"):
        jicd.read_image(tmp_path / "missing.png")


def test_read_image_gives_upright_rgb_and_unscaled_samples(photo, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(photo).save(tmp_path / "turned.png", exif=exif)
    assert np.array_equal(jicd.read_image(tmp_path / "turned.png"), np.rot90(photo, -1))

    palette = Image.fromarray(photo).quantize(16)
    palette.save(tmp_path / "palette.png")
    assert np.array_equal(jicd.read_image(str(tmp_path / "palette.png")), palette.convert("RGB"))

    for dtype in (np.uint16, np.int32, np.float32):
        counts = photo[..., 0].astype(dtype) * 16
        Image.fromarray(counts).save(tmp_path / "counts.tif")
        read = jicd.read_image(path=tmp_path / "counts.tif")
        assert read.dtype == np.uint16
        assert np.array_equal(read, counts)


def test_the_shipped_network_has_compressais_methods(photo, night):
    model, x = jicd.load("compact"), batch(night[:61, :75])
    assert isinstance(model, torch.nn.Module)
    assert not model.training
    with torch.no_grad():
        out = model(x, quality=4)
    estimated_bits = sum(-part.log2().sum() for part in out["likelihoods"].values())
    coded = model.compress(x, quality=4)
    x_hat = model.decompress(coded["strings"], coded["shape"])["x_hat"]
    assert x_hat.shape == out["x_hat"].shape == x.shape
    bits = 8 * sum(len(string) for strings in coded["strings"] for string in strings)
    assert bits == pytest.approx(float(estimated_bits), rel=0.25)
    clean = batch(photo[:61, :75])
    assert (x_hat - clean).square().mean() < (x - clean).square().mean() / 3


@pytest.mark.parametrize(
    ("name", "pictures", "likelihoods"),
    [
        ("paper", ["x_hat", "x_hat_noisy"], {"z", "y", "y_noisy"}),
        ("cheng2020", ["x_hat"], {"z", "y"}),
    ],
)
def test_a_fixed_rate_network_has_a_string_for_each_layer(
    name, pictures, likelihoods, weights, night
):
    model, x = jicd.load(str(weights / f"{name}.safetensors")), batch(night[:50, :70])
    assert isinstance(model, CompressionModel)
    with torch.no_grad():
        out = model(x)
    assert out["likelihoods"].keys() == likelihoods
    coded = model.compress(x)
    assert [len(payloads) for payloads in coded["strings"]] == [1] * len(pictures)
    decoded = model.decompress(coded["strings"], coded["shape"])
    assert all(out[key].shape == decoded[key].shape == x.shape for key in pictures)
    base = model.decompress(coded["strings"][:1], coded["shape"])
    assert "x_hat_noisy" not in base
    assert torch.equal(base["x_hat"], decoded["x_hat"])


@pytest.mark.parametrize("name", ["compact", "paper", "cheng2020"])
def test_a_checkpoint_of_release_1_still_encodes(name, weights, night):
    checkpoint = weights / f"{name}.safetensors"
    data = jicd.encode(night, name, checkpoint=checkpoint, keep="exact")
    assert np.array_equal(jicd.decode(data, checkpoint=checkpoint), night)
    if name != "compact":
        with pytest.raises(jicd.JicdError):
            jicd.encode(night, name, checkpoint=checkpoint, quality=3)


def test_a_burst_is_captured_coded_and_decoded(photo, decibels):
    frames = coset.capture(photo[..., 1], seed=0)
    assert (frames.shape, frames.dtype) == ((8, 32, 40), np.uint8)
    assert decibels(coset.decode(coset.encode(frames, bpp=1)), frames) > 35
    poor = coset.encode(frames, bpp=1, first="jpeg", jpeg_quality=50, allocation="gradient")
    assert len(poor) < len(coset.encode(frames))

    sharp = coset.capture(photo, seed=1, blurs=np.ones((2, 1, 1)), noise_variance=0)
    assert np.array_equal(sharp, [photo[::2, ::2]] * 2)
    for first in ("huffman", "raw"):
        data = coset.encode(sharp, bpp=8, first=first, allocation="even", blurs=[0.6, 1])
        assert np.array_equal(coset.decode(data), sharp)


def test_a_burst_can_be_given_better_blurs_later(photo, decibels):
    frames = coset.capture(photo[..., 1], blurs=[0.6, 2])
    data = coset.encode(frames, bpp=0, blurs=[0.6, 0.7])
    corrected = coset.decode(data, blurs=[0.6, 2])
    assert decibels(corrected, frames) > decibels(coset.decode(data), frames) + 3


@pytest.mark.parametrize(("op", "ratio"), [(61, 100), (62, 100), (63, 150), (66, 150)])
def test_the_instrument_has_the_thesis_signal_to_noise_ratio(op, ratio):
    scene = np.full((128, 128), 1074, np.uint16)
    observed = jicd.instrument.Instrument(op)(scene, np.random.default_rng(0))
    assert observed.dtype == np.uint16
    assert observed.mean() / observed.std() == pytest.approx(ratio, rel=0.03)


def test_the_instruments_reference_is_the_scene_under_the_target_mtf():
    wave = np.tile(1000 * np.cos(2 * np.pi * 0.25 * (np.arange(64) + 0.5)), (8, 1))
    reference = jicd.instrument.Instrument(62).reference(np.rint(2000 + wave).astype(np.uint16))
    assert np.abs(reference - (2000 + np.exp(-4.82 * 0.25**2) * wave)).max() <= 1
    with pytest.raises(jicd.JicdError):
        jicd.instrument.Instrument(60)
