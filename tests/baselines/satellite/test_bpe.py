import hashlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jicd
from jicd.baselines.satellite.bpe import blocks, codec, segment, words
from jicd.baselines.satellite.bpe.stages import Planes, code_planes
from jicd.baselines.wavelet.planes import to_pixels, to_planes, to_samples
from jicd.baselines.wavelet.transform import Pyramid
from jicd.core.codec import Coded, Layout, Options, Target
from jicd.registry import open_codec

FIGURE_3_2 = np.array(
    [
        [63, -34, 49, 10, 7, 13, -12, 7],
        [-31, 23, 14, -13, 3, 4, 6, -1],
        [15, 14, 3, -12, 5, 7, 3, 9],
        [-9, -7, -14, 8, 4, -2, 3, 2],
        [-5, 9, -1, 47, 4, 6, -2, 2],
        [3, 0, -3, 2, 3, -2, 0, 4],
        [2, -3, 6, -4, 3, 6, 3, 6],
        [5, 11, 5, 6, 0, 3, -4, 4],
    ]
)
PLANE_5 = {
    "types[P]": "100",
    "signs[P]": "1",
    "tranB": "1",
    "tranD": "110",
    "types[C0]": "1000",
    "signs[C0]": "0",
    "types[C1]": "0000",
    "tranG": "01",
    "tranH1": "0100",
    "types[H11]": "0100",
    "signs[H11]": "0",
}
"""As §3.2.2.3 prints them."""
PLANE_4 = {
    "types[P]": "11",
    "signs[P]": "10",
    "tranD": "0",
    "types[C0]": "000",
    "types[C1]": "0000",
    "tranG": "0",
    "tranH1": "000",
    "types[H11]": "000",
    "refinement of -34, 49 and 47": "010",
}
"""By the same rules."""


def bpe(**settings):
    return open_codec("bpe", Options(settings))


def layout_of(pixels, depth=8):
    return Layout(*pixels.shape, depth, pixels.dtype.name)


def transform(pixels, layout):
    return Pyramid(layout.height, layout.width, 3).forward(to_planes(pixels, layout))


def worked_block():
    return blocks.to_blocks(FIGURE_3_2[None].astype(float)).astype(np.int32)


def test_the_worked_block_gives_the_codewords_of_the_thesis():
    planes, stream = Planes.empty(6, 1), words.writer(100, plain=True)
    segment.slice_planes(worked_block().reshape(1, 64), planes)
    code_planes(stream, planes, 0)
    written = "".join(f"{byte:08b}" for byte in words.finish(stream))
    assert planes.depths.tolist() == [6]
    assert written.startswith("".join([*PLANE_5.values(), *PLANE_4.values()]))


def test_the_worked_block_comes_back_and_its_first_plane_is_figure_3_3():
    data = segment.encode(worked_block(), 1000)
    cuts = [segment.decode(data[:n], (1, 1, 1)).known for n in range(len(data) + 1)]
    pictures = [blocks.from_blocks(cut.astype(float), 8, 8)[0] for cut in cuts]
    assert (pictures[-1] == FIGURE_3_2).all()
    first = next(picture for picture in pictures if picture[4, 3])
    assert np.argwhere(abs(first) >= 32).tolist() == [[0, 0], [0, 1], [0, 2], [4, 3]]
    assert [first[0, 1], first[0, 2], first[4, 3]] == [-32, 32, 32]


@pytest.mark.parametrize("seed", range(6))
def test_every_cut_of_a_segment_bounds_each_coefficient_and_the_whole_is_exact(seed):
    rng = np.random.default_rng(seed)
    scales = 2.0 ** rng.uniform(-3, 3 * seed + 2, (2, 2, 2, 1))
    values = rng.laplace(0, scales, (2, 2, 2, 64)).astype(np.int32)
    values[..., 0] = rng.integers(-(2**21), 2**21, (2, 2, 2)) >> 4 * seed
    data, before = segment.encode(values, 10**6), np.inf
    for size in range(len(data) + 1):
        decoded = segment.decode(data[:size], (2, 2, 2))
        (lower, upper), estimates = decoded.bounds(), decoded.estimates()
        assert ((lower <= values - 0.5) & (values + 0.5 <= upper)).all()
        assert ((lower < estimates) & (estimates < upper)).all()
        assert (upper - lower <= before).all()
        before = upper - lower
    assert (estimates == values).all()
    assert (before == 1).all()


@given(st.integers(1, 150), st.integers(1, 20), st.sampled_from([1, 3]), st.integers(4, 7))
def test_strips_give_the_bits_of_the_whole_transform(height, width, channels, rows):
    pixels = np.random.default_rng(0).integers(0, 65536, (height, width, channels), np.uint16)
    layout = layout_of(pixels, 16)
    strips = list(blocks.analyse(pixels, layout, rows))
    joined = blocks.from_blocks(np.concatenate(strips, axis=1).astype(float), height, width)
    assert (joined == np.rint(transform(pixels, layout))).all()
    coarse = Pyramid(height, width, 3).inverse(joined // 999 * 999)
    picture = blocks.synthesise((strip // 999 * 999.0 for strip in strips), layout)
    assert (picture == to_pixels(to_samples(coarse, layout), layout)).all()


@pytest.mark.parametrize("rows", [8, 48, None])
@pytest.mark.parametrize("size", [40, 133, 1000, 5000, 20000])
def test_the_budget_is_met_to_the_byte_and_the_intervals_hold(noisy, rows, size):
    coder, layout = bpe(segment_rows=rows), layout_of(noisy)
    coded = coder.encode(noisy, layout, Target(size=size))
    assert size - 1 <= len(coded.payload) <= size
    intervals, original = coder.intervals(coded, layout), transform(noisy, layout)
    assert ((intervals.lower <= original) & (original <= intervals.upper)).all()
    pyramid, coefficients = coder.coefficients(coded, layout)
    whole = coder.pixels(pyramid.inverse(coefficients), coded, layout)
    assert (bpe().decode(coded, layout) == whole).all()


def test_bytes_that_an_empty_half_cannot_use_go_to_the_other_whichever_is_first(noisy, psnr):
    pixels, scores = np.concatenate([noisy, np.zeros_like(noisy)]), []
    for picture in (pixels, pixels[::-1]):
        data = jicd.encode(picture, "bpe", bpp=3, settings={"segment_rows": 16})
        assert 0 <= 3 * 256 * 160 // 8 - len(data) <= 1
        scores.append(psnr(picture, jicd.decode(data)))
    assert scores[0] == pytest.approx(scores[1], abs=0.5)


def test_filling_with_zeros_cuts_magnitudes_and_is_worse(scene, psnr):
    pixels = scene[..., None]
    layout = layout_of(pixels, 12)
    ours, zeros = (
        bpe(fill=fill).encode(pixels, layout, Target(size=6400)) for fill in ("interval", "zeros")
    )
    details = abs(bpe().coefficients(zeros, layout)[1][0, 16:])
    assert (details <= abs(np.rint(transform(pixels, layout)))[0, 16:]).all()
    assert (details % 4 == 0).all()
    scores = [psnr(pixels, bpe().decode(coded, layout)) for coded in (ours, zeros)]
    assert scores[0] > scores[1] + 2


def test_on_pleiades_it_is_within_1_2_db_of_jpeg_2000(data, psnr):
    for path in sorted((data / "satellite").glob("*.tif")):
        pixels = jicd.read_image(path)[..., None]
        file, size = jicd.encode(pixels, "bpe", bpp=2.5), int(2.5 * pixels.size / 8)
        standard, layout = open_codec("jpeg2000"), layout_of(pixels, 12)
        theirs = standard.decode(standard.encode(pixels, layout, Target(size=size)), layout)
        assert len(file) <= size
        assert psnr(pixels, jicd.decode(file)) > psnr(pixels, theirs) - 1.2


def test_a_taller_scene_takes_no_more_working_memory(scene, monkeypatch):
    monkeypatch.setattr(codec, "_STRIP_BLOCKS", 320)
    peaks = []
    for copies in (1, 4, 32):
        pixels = np.tile(scene, (copies, 1))[..., None]
        layout = layout_of(pixels, 12)
        tracemalloc.start()
        bpe().decode(bpe().encode(pixels, layout, Target(1)), layout)
        peaks.append(tracemalloc.get_traced_memory()[1] - pixels.nbytes)
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 3), (70, 1), (2, 3, 4), (37, 50, 2), (3, 90)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_shape_and_depth_comes_back(shape, dtype):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)
    decoded = jicd.decode(jicd.encode(pixels, "bpe", quality=8))
    assert (decoded.shape, decoded.dtype) == (shape, dtype)
    assert (jicd.decode(jicd.encode(pixels, "bpe", keep="exact")) == pixels).all()


@pytest.mark.parametrize("shape", [(1, 1), (40, 56, 3)])
@pytest.mark.parametrize("value", [0, 77, 255])
def test_a_flat_picture_is_exact(shape, value):
    assert (jicd.decode(jicd.encode(np.full(shape, value, np.uint8), "bpe")) == value).all()


def test_the_whole_stream_of_a_full_range_checkerboard_is_within_one_level():
    pixels = (np.indices((40, 40, 3)).sum(axis=0) % 2 * 65535).astype(np.uint16)
    layout = layout_of(pixels, 16)
    decoded = bpe().decode(bpe().encode(pixels, layout, Target(size=10**12)), layout)
    assert abs(decoded - pixels.astype(int)).max() <= 1


def test_a_rate_past_the_whole_stream_is_refused_with_the_range(clean):
    with pytest.raises(jicd.JicdError, match=r"out of reach: the picture can take 0\.0\d+ to 1"):
        jicd.encode(clean, "bpe", bpp=23, settings={"segment_rows": 32})


@pytest.mark.filterwarnings("error")
def test_any_payload_gives_a_picture_or_an_error(noisy):
    layout, rng, outcomes = Layout(19, 35, 3), np.random.default_rng(0), set()
    payload = bpe(segment_rows=16).encode(noisy[:19, :35], layout, Target(size=900)).payload
    for trial in range(600):
        damaged = bytearray(payload[: rng.integers(900)] if trial % 6 == 0 else payload)
        for at in rng.integers(0, 60, rng.integers(4)):
            damaged[at : at + 1] = rng.bytes(1)
        if trial % 3 == 1:
            damaged[rng.integers(90) :] = [rng.bytes(999), b"\xff" * 999, bytes(999)][
                trial % 9 // 3
            ]
        try:
            outcomes.add(bpe().decode(Coded(bytes(damaged)), layout).shape)
        except jicd.JicdError:
            outcomes.add("error")
    assert outcomes == {layout.shape, "error"}


@pytest.mark.parametrize("rows", [0, -8, 12, 2**40])
def test_a_wrong_segment_height_is_named(clean, rows):
    with pytest.raises(jicd.JicdError, match="segment_rows must be a multiple of 8"):
        jicd.encode(clean, "bpe", settings={"segment_rows": rows})


GOLDEN = (
    "0002740b0600000001c191160d950000000007210a4906cad34c0e30f57d8ec2d631488669c2a6bc75256b33"
    "7fa4e0c2cf2270a8e392ba716701af7ca7924c0e6f02c4fa07eef726af6eb7b5e4b7c3162dc6e20e67d7eaaf"
    "e0ff1e5cc4bc54810b3a75c6eee0b177587db9a7221bcbd67749fc93752e39380a06000000019f1914000000"
    "000a4da059c406852c1a18d01820018a56c06606d5e4d8200930023f200003b1b1000c825471000063940800"
)


def test_a_stored_payload_decodes_to_the_same_bits_for_good():
    pixels = bpe().decode(Coded(bytes.fromhex(GOLDEN)), Layout(17, 22, 1, 12, "uint16"))
    assert hashlib.sha256(pixels.astype("<u2").tobytes()).hexdigest()[:16] == "751c7b63b0895177"
