"""What holds for all four wavelet codecs."""

import hashlib
import json
import zlib

import numpy as np
import pytest
from PIL import Image

import jicd
from jicd.core import container
from jicd.core.codec import Coded, Layout, Target
from jicd.noise import parse_noise
from jicd.registry import open_codec

CODECS = ["spiht", "yu", "yu-sar", "carlavan"]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 3), (70, 1), (2, 3, 4), (37, 50, 2), (3, 90)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_shape_and_depth_comes_back(codec, shape, dtype):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)
    decoded = jicd.decode(jicd.encode(pixels, codec, quality=8))
    assert (decoded.shape, decoded.dtype) == (shape, dtype)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("value", [0, 77, 255])
def test_a_flat_picture_is_exact(codec, value):
    pixels = np.full((40, 56, 3), value, np.uint8)
    assert (jicd.decode(jicd.encode(pixels, codec, quality=8)) == value).all()


@pytest.mark.parametrize("codec", CODECS)
def test_a_full_range_checkerboard_survives_if_it_is_not_noise(codec):
    pixels = (np.indices((64, 64)).sum(axis=0) % 2 * 65535).astype(np.uint16)
    settings = {} if codec == "spiht" else {"sigma": 0}
    data = jicd.encode(pixels, codec, quality=8, settings=settings)
    assert np.abs(jicd.decode(data) - pixels.astype(int)).max() < 65535 / 30


@pytest.mark.parametrize("codec", ["yu", "carlavan"])
@pytest.mark.parametrize("factor", [1, 16])
def test_noise_of_unknown_sigma_is_removed_at_any_depth(clean, noisy, psnr, codec, factor):
    pixels = noisy if factor == 1 else noisy.astype(np.uint16) * factor
    files = [jicd.encode(pixels, name, bpp=3) for name in (codec, "spiht")]
    assert 8 * len(files[0]) / (128 * 160) == pytest.approx(3, rel=0.01)
    ours, plain = (psnr(clean, jicd.decode(file) / factor) for file in files)
    assert ours > plain + 3.5


@pytest.mark.parametrize("codec", ["yu", "carlavan"])
def test_on_the_classics_they_gain_3_5_db_over_spiht(data, psnr, codec):
    gains, noise = [], parse_noise("awgn:25")
    for path in sorted((data / "classics").glob("*.png")):
        noisy = noise(clean := jicd.read_image(path), np.random.default_rng(1))
        ours, plain = (jicd.decode(jicd.encode(noisy, c, bpp=1)) for c in (codec, "spiht"))
        gains.append(psnr(clean, ours) - psnr(clean, plain))
    assert np.mean(gains) > 3.5


@pytest.mark.parametrize("codec", ["yu", "yu-sar"])
def test_a_rate_beyond_what_survives_thresholding_buys_a_better_picture(clean, noisy, psnr, codec):
    settings = {"threshold": "hard"}
    whole = jicd.encode(noisy, codec, quality=8, settings=settings)
    larger = jicd.encode(noisy, codec, bpp=4, settings=settings)
    assert 1.5 * len(whole) < len(larger) == 4 * 128 * 160 / 8
    # The added bytes are no padding. The first ones hold runs of zeros, as `whole` does too.
    added = larger[len(whole) :]
    assert len(zlib.compress(added)) > 0.99 * len(added)
    assert psnr(clean, jicd.decode(larger)) > psnr(clean, jicd.decode(whole))


@pytest.mark.parametrize("codec", CODECS)
def test_a_rate_that_a_flat_picture_cannot_fill_is_refused_with_the_range(codec):
    with pytest.raises(jicd.JicdError, match=r"out of reach: .* to 0\.\d+ bpp"):
        jicd.encode(np.full((64, 64), 90, np.uint8), codec, bpp=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_pictures_with_odd_statistics_are_coded(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(1, 70, 2), rng.choice([1, 3]))
    spikes, ramp = rng.random(shape) < 10 ** rng.uniform(-3, 0), np.indices(shape).sum(axis=0)
    pixels = [spikes * 65535, spikes * 1, ramp, (ramp > 30) * 4095 + spikes][seed % 4]
    allocation = ["joint", "disjoint", "all-rate"][seed % 3]
    for codec, settings in (("carlavan", {"allocation": allocation}), ("yu-sar", {})):
        settings |= {"sigma": 0} if seed % 8 < 4 else {}
        data = jicd.encode(pixels.astype(np.uint16), codec, quality=8, settings=settings)
        assert jicd.decode(data).shape == shape


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CODECS)
def test_any_payload_gives_a_picture_or_an_error(noisy, name):
    codec, layout, rng = open_codec(name), Layout(19, 35, 3), np.random.default_rng(0)
    payload, pictures = codec.encode(noisy[:19, :35], layout, Target(size=300)).payload, 0
    for trial in range(150):
        damaged = bytearray(payload[: rng.integers(300)] if trial % 3 == 0 else payload)
        for at in rng.integers(0, 80, rng.integers(4)):
            damaged[at : at + 1] = rng.bytes(1)
        if trial % 3 == 1:
            damaged[rng.integers(90) :] = rng.choice([rng.bytes(999), b"\xff" * 999])
        try:
            pixels = codec.decode(Coded(bytes(damaged)), layout)
        except jicd.JicdError:
            continue
        assert (pixels.shape, pixels.dtype) == (layout.shape, np.uint8)
        pictures += 1
    assert pictures > 0


@pytest.mark.parametrize(
    ("codec", "setting", "message"),
    [
        ("yu", {"sigma": -1}, "sigma must be from 0"),
        ("yu-sar", {"scale": -1}, "scale must be from 0"),
        ("yu", {"threshold": "firm"}, "one of soft, hard"),
        ("carlavan", {"sigma": 1e200}, "sigma must be from 0"),
        ("carlavan", {"levels": 0}, "levels must be from 1 to 7"),
        ("carlavan", {"chain": "space"}, "one of ground, board, hybrid"),
    ],
)
def test_a_wrong_setting_is_named(noisy, codec, setting, message):
    with pytest.raises(jicd.JicdError, match=message):
        jicd.encode(noisy, codec, settings=setting)


GOLDEN = {
    "spiht": (
        "1636a8005876bc9eb9fd63d5ff6be5d011252b43ba0f3cdfb34e2010625299fe2bede63e09fe57e8",
        "d9904b055c2f34de",
    ),
    "carlavan": (
        "013e042a4766799e4664dbcd444517f46a1700941600b617ab4f1600321600c917c0851600061600"
        "e61600ae15008a1500e7ace2e449124dc8f107194a87b4e71b4078a62694d7720a6f15796101360b",
        "ca5109e065997d9f",
    ),
}


@pytest.mark.parametrize("name", GOLDEN)
def test_a_stored_payload_decodes_to_the_same_bits_for_good(name):
    payload, digest = GOLDEN[name]
    codec = open_codec(name)
    pixels = codec.decode(Coded(bytes.fromhex(payload)), Layout(17, 22, 3, 16, "uint16"))
    assert codec.reproducible
    assert hashlib.sha256(pixels.astype("<u2").tobytes()).hexdigest()[:16] == digest


def test_the_exact_layer_builds_on_them(noisy):
    data = jicd.encode(noisy[:40, :40], "carlavan", keep="exact")
    assert container.unpack(data).layers == ["denoised", "exact"]
    assert (jicd.decode(data) == noisy[:40, :40]).all()


def test_they_run_in_eval(cli, clean, tmp_path):
    (tmp_path / "pictures").mkdir()
    Image.fromarray(clean).save(tmp_path / "pictures" / "face.png")
    codecs = [word for codec in CODECS for word in ("--codec", codec)]
    done = cli(
        "eval",
        "--data",
        "pictures",
        "--noise",
        "speckle:16",
        *codecs,
        "--bpp",
        "0.5,1",
        "-o",
        "out",
    )
    assert done.status == 0, done.err
    for codec in CODECS:
        results = json.loads((tmp_path / "out" / f"{codec}.json").read_text())["results"]
        assert results["bpp"] == pytest.approx([0.5, 1], rel=0.03)
        assert min(results["psnr-rgb"]) > 21
