import contextlib
import io

import numpy as np
import pytest
from PIL import Image

from jicd import JicdError, bd_rate
from jicd.baselines import libavif
from jicd.core.codec import Coded, Layout, Options, Target
from jicd.core.pixels import depth_of
from jicd.registry import open_codec

LOSSY = ["jpeg", "jpeg2000", "webp", "avif", "jxl"]
QUICK = {"avif": {"speed": 8}, "jxl": {"effort": 3}}


def code(name, pixels, target=Target(), **settings):  # noqa: B008
    codec = open_codec(name, Options(QUICK.get(name, {}) | settings))
    layout = Layout(*pixels.shape, depth_of(pixels), pixels.dtype.name)
    coded = codec.encode(pixels, layout, target)
    decoder = codec if settings.get("pillow") else open_codec(name)
    return coded.payload, decoder.decode(coded, layout)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", LOSSY)
def test_size_and_psnr_rise_with_quality(name, channels, clean, psnr):
    pixels = clean[..., :channels]
    files = [code(name, pixels, Target(quality)) for quality in (1, 3, 5.5, 8)]
    sizes, qualities = [len(f) for f, _ in files], [psnr(pixels, back) for _, back in files]
    assert (sizes, qualities) == (sorted(set(sizes)), sorted(set(qualities)))
    assert qualities[0] < 30
    assert qualities[-1] > 37


@pytest.mark.parametrize("name", LOSSY)
def test_no_codec_shifts_the_colours(name, clean):
    error = code(name, clean, Target(8))[1] - clean.astype(float)
    assert np.abs(error.mean(axis=(0, 1))).max() < 0.3


def test_avif_needs_fewer_bytes_than_pillows(clean, psnr):
    def curve(**settings):
        files = [code("avif", clean, Target(quality), **settings) for quality in (2, 4, 6, 8)]
        return [len(file) for file, _ in files], [psnr(clean, back) for _, back in files]

    assert bd_rate(curve(pillow=True), curve()) < -3


def test_without_a_shared_libavif_pillow_codes_8_bits_and_the_version_says_so(clean, monkeypatch):
    asked, usual = code("avif", clean, pillow=True)[0], open_codec("avif").version
    monkeypatch.setattr(libavif, "is_available", lambda: False)
    assert code("avif", clean)[0] == asked
    assert open_codec("avif").version == usual.replace("YCgCo", "8 bits of YCbCr") != usual


@pytest.mark.parametrize(("channels", "bits", "stored"), [(1, 10, 10), (3, 11, 12), (1, 16, 12)])
def test_deep_avif_codes_as_well_as_shallow(channels, bits, stored, clean, psnr):
    pixels, gain = clean[:96, :96, :channels].copy(), (2**bits - 1) / 255
    pixels[0, 0] = 255
    deep = np.rint(pixels * gain).astype(np.uint16)

    def curve(given, gain):
        files = [code("avif", given, Target(quality)) for quality in (2, 4, 6)]
        return [len(file) for file, _ in files], [psnr(pixels, back / gain) for _, back in files]

    assert abs(bd_rate(curve(pixels, 1), curve(deep, gain))) < 5
    payload = code("avif", deep)[0]
    assert payload[payload.index(b"pixi") + 8 :][:2] == bytes([channels, stored])


def test_deep_avif_keeps_what_8_bits_would_lose():
    ramp = np.tile(np.arange(3000, 3064, dtype=np.uint16), (64, 1))[..., None]
    assert np.abs(code("avif", ramp, Target(9))[1] - ramp.astype(int)).max() <= 1


@pytest.mark.parametrize("name", LOSSY)
def test_a_size_is_met_or_the_nearest_is_given(name, clean):
    assert len(code(name, clean, Target(size=3000))[0]) == pytest.approx(3000, rel=0.04)
    assert len(code(name, clean, Target(size=0))[0]) < 1500


@pytest.mark.parametrize("name", [*LOSSY, "png"])
@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 7, 1), (3, 1, 1), (9, 4, 3)])
def test_any_shape_comes_back(name, shape):
    pixels = np.full(shape, 100, np.uint16)
    back = code(name, pixels, Target(size=5000))[1]
    assert (back.shape, back.dtype) == (shape, np.uint16)
    assert np.abs(back.astype(int) - 100).max() <= 3


@pytest.mark.parametrize(
    ("name", "channels", "bits"),
    [(n, c, 8) for n in ("png", "jxl", "webp", "jpeg2000") for c in (1, 3)]
    + [("png", 3, 16), ("jxl", 3, 16), ("jxl", 1, 12), ("jpeg2000", 1, 12)],
)
def test_lossless_modes_lose_nothing(name, channels, bits):
    dtype = np.uint8 if bits == 8 else np.uint16
    pixels = np.random.default_rng(0).integers(2**bits, size=(17, 23, channels), dtype=dtype)
    settings = {} if name == "png" else {"lossless": True}
    assert np.array_equal(code(name, pixels, **settings)[1], pixels)


@pytest.mark.parametrize(
    ("name", "usual"),
    [("jpeg", {"quality": 75}), ("jpeg2000", {"irreversible": True, "quality_layers": [16]})],
)
def test_the_settings_beat_those_that_pillow_starts_with(name, usual, clean, psnr):
    stream = io.BytesIO()
    Image.fromarray(clean).save(stream, name, **usual)
    payload, ours = code(name, clean, Target(size=stream.tell()))
    assert len(payload) <= 1.01 * stream.tell()
    assert psnr(clean, ours) > psnr(clean, np.array(Image.open(stream))) + 0.5


@pytest.mark.parametrize("name", [*LOSSY, "png"])
def test_any_payload_gives_the_right_shape_or_an_error(name, clean):
    rng, layout, codec = np.random.default_rng(0), Layout(24, 32, 3), open_codec(name)
    payload = code(name, clean[:24, :32])[0]
    for wrong in (b"", payload[:20], code(name, clean[:32, :24])[0]):
        with pytest.raises(JicdError, match="damaged"):
            codec.decode(Coded(wrong), layout)
    for _ in range(60):
        damaged = bytearray(payload)
        damaged[rng.integers(len(damaged))] = rng.integers(256)
        with contextlib.suppress(JicdError):
            assert codec.decode(Coded(bytes(damaged)), layout).shape == layout.shape
