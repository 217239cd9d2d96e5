"""What the encoder does about noise that should stay, and about a result that is wrong."""

import io

import numpy as np
import pytest
from PIL import Image

import jicd
from jicd import JicdError
from jicd.coding.decoder import Decoder
from jicd.coding.encoder import Encoder
from jicd.compact import fallback, plain
from jicd.core import container
from jicd.core.codec import Coded, Layout, Options
from jicd.core.fields import Reader
from jicd.core.region import Region
from jicd.core.request import Request
from jicd.noise import parse_noise
from jicd.registry import open_codec

PATCH = np.s_[40:88, 56:104]


def test_the_less_is_denoised_the_nearer_the_picture_is_to_its_input(clean, psnr):
    noisy = parse_noise("awgn:15")(clean, np.random.default_rng(0))
    files = [jicd.encode(noisy, quality=8, denoise=share) for share in (0, 0.5, 1)]
    plain, half, full = (psnr(jicd.decode(data), noisy) for data in files)
    assert plain > half > full
    assert plain >= full + 1.5
    assert files[2] == jicd.encode(noisy, quality=8)


@pytest.mark.parametrize(
    ("codec", "share", "cause"),
    [("compact", 1.5, "from 0 to 1"), ("compact", "all", "from 0 to 1"), ("spiht", 0, "cannot")],
)
def test_a_share_that_makes_no_sense_is_refused(noisy, codec, share, cause):
    with pytest.raises(JicdError, match=cause):
        jicd.encode(noisy, codec, denoise=share)


def with_patch(clean, colours):
    pixels = clean.copy()
    pixels[PATCH] = np.resize(colours, (48, 3))
    return pixels


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("quality", [4, 8])
def test_fine_columns_give_no_false_pattern_and_spare_their_surroundings(clean, psnr, quality):
    columns, flat = (
        jicd.decode(jicd.encode(with_patch(clean, colours), quality=quality))
        for colours in ([(255, 0, 0), (0, 255, 0)], (128, 128, 0))
    )
    outside = np.ones(clean.shape[:2], bool)
    outside[PATCH] = False
    assert psnr(columns[outside], clean[outside]) > psnr(flat[outside], clean[outside]) - 0.5
    # The columns may fade. But pairs of them are all one colour, so all else is invented.
    pairs = columns[PATCH].reshape(48, 24, 2, 3).mean(axis=2)[2:-2, 2:-2]
    assert np.sqrt(np.mean((pairs - (127.5, 127.5, 0)) ** 2)) < 7


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("spec", ["awgn:15", "awgn:70", "grain:30"])
def test_perfect_denoising_is_not_taken_for_invention(clean, spec, grey):
    clean = clean[..., 1:2] if grey else clean
    noisy = parse_noise(spec)(clean, np.random.default_rng(0))
    assert not fallback.wrong_cells(clean, noisy, Layout(*clean.shape), 8).any()


@pytest.mark.parametrize(
    "change", [np.resize([40, -40], 8)[:, None, None], np.array([60, -60, 0]), np.array(-70)]
)
def test_stripes_a_tint_or_a_shadow_in_one_cell_are_found(clean, change):
    faint = clean // 8 + 110
    spoilt = faint.astype(int)
    spoilt[64:72, 24:32] += change
    wrong = fallback.wrong_cells(spoilt.astype(np.uint8), faint, Layout(*clean.shape), 4)
    assert np.argwhere(wrong).tolist() == [[8, 3]]


def test_a_fault_that_no_fallback_mends_is_reported(noisy, monkeypatch):
    def always_one(decoded, *_):
        return np.arange(12).reshape(3, 4) == 6

    expected = jicd.encode(noisy[:24, :32])
    monkeypatch.setattr(fallback, "wrong_cells", always_one)
    with pytest.warns(UserWarning, match="false patterns .* 1 of its .* x = 16, y = 8"):
        assert jicd.encode(noisy[:24, :32]) == expected  # A blur that did not help is not kept.


@pytest.mark.parametrize("rate", [{"quality": 1}, {"quality": 8}, {"bpp": 4}])
def test_dithering_comes_back_as_near_as_from_a_jpeg_of_its_size(grown, clean, psnr, rate):
    picture = Image.fromarray(clean).convert("1").convert("L")
    pixels, options = np.array(picture), Options(checkpoint=grown)
    data = Encoder(options=options).encode(pixels, Request(denoise=0, **rate))
    file, decoder = container.unpack(data), Decoder(options)
    for quality in range(100, 0, -1):
        picture.save(jpeg := io.BytesIO(), "JPEG", quality=quality, optimize=True)
        if jpeg.tell() <= len(data):
            break
    assert psnr(whole := decoder.decode(file), pixels) >= psnr(np.array(Image.open(jpeg)), pixels)
    assert np.array_equal(decoder.decode(file, region=Region(5, 6, 7, 8)), whole[6:14, 5:12])


def test_on_dithering_each_step_in_quality_takes_little_more_than_its_half_bit(clean, psnr):
    pixels = np.array(Image.fromarray(clean[:96, :96]).convert("1").convert("L"))
    files = [jicd.encode(pixels, quality=quality, denoise=0) for quality in range(4, 9)]
    rates = np.array([8 * len(data) / pixels.size for data in files])
    decibels = np.array([psnr(jicd.decode(data), pixels) for data in files])
    assert (np.diff([rates, decibels]) > 0).all()
    assert decibels[-1] - decibels[0] > 5.5 * (rates[-1] - rates[0])  # An ideal coder gains 6.02.


def test_a_region_of_a_plain_coding_in_stages_is_that_of_the_whole():
    pixels = np.random.default_rng(0).choice(np.uint8([0, 255]), (16, 1100))
    data = jicd.encode(pixels, quality=8, denoise=0)
    stages = Reader(container.unpack(data).layer("denoised").removeprefix(plain.MARK))
    assert stages.sized()
    assert stages.remaining
    whole = jicd.decode(data)
    for x in (3, 1020, 1090):
        assert np.array_equal(jicd.decode(data, region=(x, 5, 9, 7)), whole[5:12, x : x + 9])


@pytest.mark.parametrize(("count", "cause"), [(0, "cut short"), (5, "damaged")])
def test_a_plain_coding_with_no_stage_or_too_many_is_refused(count, cause):
    with pytest.raises(JicdError, match=cause):
        open_codec("compact").decode(Coded(plain.MARK + bytes(count), 4), Layout(8, 8, 3))


def test_a_photograph_keeps_its_latent(grown, clean):
    data = Encoder(options=Options(checkpoint=grown)).encode(clean, Request(denoise=0))
    assert not container.unpack(data).layer("denoised").startswith(plain.MARK)
