import io

import numpy as np
import pytest
import skimage.data
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import jicd
from jicd.baselines.wavelet import arithmetic
from jicd.baselines.wavelet.partitioning import CONTEXTS, code_planes
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.spiht import Spiht
from jicd.baselines.wavelet.transform import Pyramid
from jicd.baselines.wavelet.trees import Forest
from jicd.core.codec import Coded, Layout, Options, Target

SHAPIRO_1993 = [
    [63, -34, 49, 10, 7, 13, -12, 7],
    [-31, 23, 14, -13, 3, 4, 6, -1],
    [15, 14, 3, -12, 5, -7, 3, 9],
    [-9, -7, -14, 8, 4, -2, 3, 2],
    [-5, 9, -1, 47, 4, 6, -2, 2],
    [3, 0, -3, 2, 3, -2, 0, 4],
    [2, -3, 6, -4, 3, 6, 3, 6],
    [5, 11, 5, 6, 0, 3, -4, 4],
]


def test_the_first_pass_over_shapiros_example_follows_the_papers_algorithm():
    forest = Forest(Pyramid(8, 8, levels=3), 1)
    values, coder = np.zeros(forest.size, np.int32), arithmetic.writer(99, CONTEXTS, plain=True)
    for _, nodes, part in forest.pairs(values, np.array([SHAPIRO_1993])):
        nodes[:] = part
    code_planes(coder, forest, 6, values)
    bits = "".join(f"{byte:08b}" for byte in arithmetic.finish(coder))
    roots, d_sets, l_sets, deeper = (
        "1+ 1- 0 0",
        "1 1+ 0 0 0  1 0 0 0 0  0",
        "0 1",
        "0 1 0 1+ 0 0 0 0",
    )
    expected = (roots + d_sets + l_sets + deeper).replace("+", "0").replace("-", "1")
    assert bits[:29] == expected.replace(" ", "")


@given(st.integers(1, 45), st.integers(1, 45), st.sampled_from([1, 3]), st.sampled_from([8, 16]))
def test_the_whole_stream_of_any_size_and_depth_loses_nothing(height, width, channels, depth):
    layout = Layout(height, width, channels, depth, f"uint{depth}")
    pixels = np.random.default_rng(0).integers(0, 1 << depth, layout.shape, layout.dtype)
    coded = Spiht().encode(pixels, layout, Target(size=10**5))
    assert (Spiht().decode(coded, layout) == pixels).all()


@pytest.mark.parametrize("adaptive", [True, False])
def test_every_prefix_is_the_smaller_stream_and_narrows_the_true_intervals(clean, adaptive):
    pixels, layout = clean[40:62, 50:76], Layout(22, 26, 3)
    codec = Spiht(Options({"arithmetic": adaptive}))
    stream, widths = codec.encode(pixels, layout, Target(size=160)).payload, [np.inf]
    assert len(stream) == 160
    for size in range(161):
        prefix = Coded(stream[:size])
        assert size % 16 or codec.encode(pixels, layout, Target(size=size)) == prefix
        bounds = codec.intervals(prefix, layout)
        truth = bounds.pyramid.forward(to_planes(pixels, layout))
        for values in (truth, codec.coefficients(prefix, layout)[1]):
            assert ((bounds.lower <= values) & (values <= bounds.upper)).all()
        widths.append(bounds.upper - bounds.lower)
        assert (widths[-1] <= widths[-2]).all()
    assert widths[-1].max() < 5 * widths[-1].min()  # One bit plane, and a sign.


@pytest.mark.parametrize("bpp", [0.25, 1])
def test_it_matches_jpeg_2000_at_the_exact_rate_and_the_plain_stream_is_behind(psnr, bpp):
    picture, theirs = skimage.data.camera(), io.BytesIO()
    options = {"irreversible": True, "no_jp2": True, "quality_layers": [8 / bpp]}
    Image.fromarray(picture).save(theirs, "JPEG2000", **options)
    data = jicd.encode(picture, "spiht", bpp=bpp)
    plain = jicd.encode(picture, "spiht", bpp=bpp, settings={"arithmetic": "false"})
    assert len(data) == len(plain) == bpp * picture.size / 8
    ours = psnr(picture, jicd.decode(data))
    assert ours > psnr(picture, np.asarray(Image.open(theirs))) - 0.2
    assert 0.2 < ours - psnr(picture, jicd.decode(plain)) < 1.5


def test_a_cut_file_is_still_an_error(clean):
    with pytest.raises(jicd.JicdError, match="cut short"):
        jicd.decode(jicd.encode(clean, "spiht", bpp=1)[:-1])
