import io
import struct
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from jicd import JicdError
from jicd.baselines.coset import capture, decode, describe, encode, payload
from jicd.core import container
from jicd.core.container import Container, Header


def mse(a, b):
    return np.mean((a.astype(float) - b) ** 2)


@pytest.mark.parametrize("allocation", ["gradient", "even"])
@pytest.mark.parametrize(("first", "quality"), [("raw", None), ("jpeg", None), ("jpeg", 70)])
def test_distortion_never_rises_by_two_per_cent(frames, first, quality, allocation):
    choices = {"first": first, "jpeg_quality": quality, "allocation": allocation}
    rates = (0, 0.1, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    errors = [mse(decode(encode(frames[:4], bpp, **choices))[1:], frames[1:4]) for bpp in rates]
    assert (errors[1:] <= 1.02 * np.minimum.accumulate(errors)[:-1]).all()
    assert errors[0] > 0
    assert errors[-1] == 0


def test_gradient_allocation_beats_even_allocation(frames):
    by_gradient = mse(decode(encode(frames, 1)), frames)
    assert by_gradient < 0.8 * mse(decode(encode(frames, 1, allocation="even")), frames)


@pytest.mark.parametrize("bpp", [0, 0.013, 1, 2.7, 8])
def test_the_rate_is_the_coset_bits_of_the_other_frames(frames, bpp):
    added = len(encode(frames, bpp)) - len(encode(frames, 0))
    assert added == pytest.approx(bpp * frames[1:].size / 8, abs=10)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 9), (3, 9, 1), (12, 5, 7), (2, 6, 5, 3)])
@pytest.mark.parametrize("first", ["jpeg", "huffman", "raw"])
def test_any_frames_come_back_in_their_shape_and_exactly_at_eight_bits(shape, first):
    frames = np.random.default_rng(0).choice(np.array([0, 1, 127, 254, 255], np.uint8), shape)
    rough, exact = (decode(encode(frames, bpp, first=first)) for bpp in (1.3, 8))
    assert (rough.shape, rough.dtype) == (shape, np.uint8)
    start = 1 if first == "jpeg" else 0
    assert np.array_equal(exact[start:], frames[start:])


@pytest.mark.parametrize("value", [0, 77, 255])
@pytest.mark.parametrize("bpp", [0, 1, 3])
def test_a_flat_scene_is_exact_at_any_rate(value, bpp):
    frames = np.full((3, 20, 20), value, np.uint8)
    assert np.array_equal(decode(encode(frames, bpp)), frames)


def test_the_first_frame_is_an_ordinary_jpeg_file(frames):
    data = encode(frames, 1, jpeg_quality=80)
    stream = io.BytesIO()
    Image.fromarray(frames[0]).save(stream, "JPEG", quality=80, optimize=True)
    assert stream.getvalue() in data
    assert np.array_equal(decode(data)[0], Image.open(stream))


def test_huffman_coding_is_near_the_entropy_of_the_differences(frames):
    _, counts = np.unique(np.diff(frames[0].astype(int)), return_counts=True)
    entropy = -np.sum(counts * np.log2(counts / counts.sum())) / 8
    assert entropy < describe(encode(frames, first="huffman"))["first_frame_bytes"] < 1.06 * entropy


def test_blurs_travel_in_the_file_and_the_decoder_may_correct_them(clean):
    blurs = [0.7, np.array([[0, 0, 0.2, 0.3, 0.5]]), 3]
    frames = capture(clean[..., 1], blurs=blurs)
    with_blurs, without = encode(frames, 0, blurs=blurs), encode(frames, 0)
    assert describe(with_blurs)["blurs"] == "0.7, 5×1 kernel, 3"
    assert mse(decode(with_blurs), frames) < 0.2 * mse(decode(without), frames)
    assert np.array_equal(decode(without, blurs=blurs), decode(with_blurs))


def test_each_colour_is_coded_as_a_grey_burst(clean):
    frames = capture(clean[:48, :48], blurs=[0.6, 0.8])
    decoded = decode(encode(frames, 1))
    for colour in range(3):
        assert np.array_equal(decoded[..., colour], decode(encode(frames[..., colour], 1)))


def test_the_bytes_are_as_documented():
    frames = np.array([[[10, 20], [30, 40]], [[9, 22], [31, 40]]], np.uint8)
    data = encode(frames, 2, first="raw", allocation="even", blurs=[0.5, 1])
    file, first = container.unpack(data), bytes([10, 20, 30, 40])
    assert file.header == Header(codec=8, width=2, height=2, channels=0, frames=2)
    assert file.layer("denoised") == b"".join(
        [
            bytes([2, 0, 1, 8]),
            struct.pack("<BBfBBf", 0, 0, 0.5, 0, 0, 1),
            struct.pack("<IB", zlib.crc32(first), 4) + first,
            bytes([0b00_11_10_01]),
        ]
    )
    assert describe(data) == {
        "first_frame": "raw",
        "first_frame_bytes": 4,
        "coset_bpp": 2,
        "coset_bytes": 1,
        "allocation": "even",
        "blurs": "0.5, 1",
    }


GREY = np.zeros((4, 6), np.uint8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frames": [GREY, GREY[:3]]}, "frame 2 is 6×3 grey, but frame 1 is 6×4 grey"),
        ({"frames": GREY}, r"shaped \(K, H, W\)"),
        ({"frames": []}, "from 1 to 256 frames, not 0"),
        ({"frames": [GREY] * 257}, "from 1 to 256 frames, not 257"),
        ({"frames": "burst.tif"}, "NumPy array, not str"),
        ({"frames": [[[0]]]}, "NumPy array, not list"),
        ({"frames": [GREY.astype(np.uint16)]}, "8 bits"),
        ({"frames": np.zeros((2, 4, 4, 4), np.uint8)}, "no alpha"),
        ({"frames": np.zeros((2, 0, 4), np.uint8)}, r"shaped \(0, 4\)"),
        ({"frames": np.zeros((1, 1, 65501), np.uint8)}, "--first huffman"),
        ({"frames": np.broadcast_to(np.uint8(0), (2, 2**15, 2**15))}, "over the limit"),
        *(({"bpp": bpp}, "from 0 to 8") for bpp in (-0.1, 8.1, np.nan, "1", None, 10**400)),
        *(({"jpeg_quality": quality}, "from 1 to 100") for quality in (0, 101, 50.5)),
        ({"first": "hufman"}, "Did you mean 'huffman'"),
        ({"first": "raw", "jpeg_quality": 90}, "goes with --first jpeg"),
        ({"allocation": "random"}, "unknown allocation"),
        ({"blurs": [1, 2, 3]}, "one blur for each frame: 2, not 3"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(JicdError, match=message):
        encode(**{"frames": [GREY, GREY]} | arguments)


def test_a_picture_is_not_taken_for_a_burst():
    with pytest.raises(JicdError, match="jicd decode"):
        decode(container.pack(Container(Header(4, 8, 8, 0), {"denoised": b""})))


def test_a_first_frame_that_decodes_otherwise_is_an_error_not_garbage(frames):
    burst, other = (payload.unpack(encode(frames, 2, jpeg_quality=q)) for q in (100, 99))
    channel = replace(burst.channels[0], first=other.channels[0].first)
    with pytest.raises(JicdError, match="pixels that the encoder had"):
        decode(payload.pack(replace(burst, channels=[channel])))


@pytest.mark.parametrize("first", ["jpeg", "huffman", "raw"])
def test_a_small_file_cannot_claim_huge_frames(first):
    burst = payload.unpack(encode([GREY], 0, first=first))
    (channel,) = burst.channels
    claim = channel.first.replace(struct.pack(">HH", 4, 6), struct.pack(">HH", 30000, 30000))
    huge = replace(burst, shape=(30000, 30000), channels=[replace(channel, first=claim)])
    with pytest.raises(JicdError, match="first frame is damaged"):
        decode(payload.pack(huge))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", ["jpeg", "huffman", "raw"])
def test_any_payload_gives_frames_or_an_error(frames, first):
    blurs = [0.6, np.ones((3, 3)) / 9]
    file = container.unpack(encode(frames[:2, :8, :8], 2.5, first=first, blurs=blurs))
    whole, rng = file.layer("denoised"), np.random.default_rng(0)
    cases = [whole[:length] for length in range(len(whole))] + [whole + b"\0", rng.bytes(300)]
    for position in [*range(len(whole)), *rng.integers(50, size=100)]:
        cases.append(whole[:position] + rng.bytes(1) + whole[position + 1 :])
    shapes = []
    for case in cases:
        try:
            shapes.append(decode(container.pack(Container(file.header, {"denoised": case}))).shape)
        except JicdError:
            continue
    assert set(shapes) == {(2, 8, 8)}
    assert len(shapes) < len(cases) - len(whole)


def test_encoding_and_describing_import_nothing_heavy():
    program = (
        "import sys, numpy; from jicd.baselines import coset;"
        "coset.describe(coset.encode(numpy.zeros((2, 8, 8), 'uint8')));"
        "print(sorted({'scipy', 'numba', 'torch'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
