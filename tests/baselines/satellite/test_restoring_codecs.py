"""`cnes` and `dithered` through encode, decode and eval."""

import json

import numpy as np
import pytest

import jicd
from jicd.core.codec import Coded, Layout, Target
from jicd.images import Picture, write_picture
from jicd.noise.instrument import Instrument
from jicd.registry import open_codec

CODECS = ["cnes", "dithered"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 3), (70, 1), (2, 3, 4), (37, 50, 2)])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint8(200), np.uint16(900), np.uint16(65535)])
def test_a_flat_picture_of_any_shape_and_depth_comes_back(codec, shape, value):
    decoded = jicd.decode(jicd.encode(np.full(shape, value), codec, quality=8))
    assert (decoded.shape, decoded.dtype) == (shape, value.dtype)
    assert (
        np.abs(decoded - float(value)).max()
        <= max(value, 255 if value.itemsize == 1 else 4095) / 500
    )


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("factor", [1, 16, 257])
def test_colour_of_any_depth_is_restored(clean, psnr, codec, factor):
    scene = clean if factor == 1 else clean.astype(np.uint16) * factor
    observed, goal = (
        Instrument(62)(scene, np.random.default_rng(0)),
        Instrument(62).reference(scene),
    )
    data = jicd.encode(observed, codec, bpp=8)
    assert 8 * len(data) / (128 * 160) == pytest.approx(8, rel=0.01)
    assert psnr(goal, jicd.decode(data)) > psnr(goal, observed) + 4


@pytest.mark.parametrize("codec", CODECS)
def test_the_exact_layer_gives_back_what_the_instrument_saw(observed, codec):
    assert (jicd.decode(jicd.encode(observed[:40], codec, keep="exact")) == observed[:40]).all()


def test_cnes_keeps_its_settings_in_the_file(observed, reference, psnr):
    def score(**settings):
        return psnr(
            reference, jicd.decode(jicd.encode(observed, "cnes", bpp=2.5, settings=settings))
        )

    usual = score()
    for setting in ({"threshold": 0}, {"op": 65}, {"fill": "zeros"}):
        assert score(**setting) < usual - 0.2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CODECS)
def test_any_payload_gives_a_picture_or_an_error(clean, name):
    codec, layout, rng = open_codec(name), Layout(11, 18, 3), np.random.default_rng(0)
    payload = codec.encode(clean[:11, :18], layout, Target(size=250)).payload
    cuts = [payload[:length] for length in range(0, 130, 3)]
    changes = [payload[:at] + rng.bytes(1) + payload[at + 1 :] for at in range(120)]
    shapes = set()
    for damaged in (*cuts, *changes, payload[:1] + b"\xff" * 300):
        try:
            shapes.add(codec.decode(Coded(damaged), layout).shape)
        except jicd.JicdError:
            shapes.add(None)
    assert shapes == {layout.shape, None}


@pytest.mark.parametrize(
    ("codec", "settings", "message"),
    [
        ("cnes", {"op": 60}, "from 61 to 66"),
        ("cnes", {"threshold": 1e40}, "threshold must be from 0"),
        ("cnes", {"segment_rows": 3}, "multiple of 8"),
        ("dithered", {"op": 67}, "from 61 to 66"),
        ("dithered", {"seed": -1}, "seed must be from 0"),
        ("dithered", {"restorer": "none", "threshold": 1}, "needs a restorer"),
    ],
)
def test_a_wrong_setting_is_named(observed, codec, settings, message):
    with pytest.raises(jicd.JicdError, match=message):
        jicd.encode(observed, codec, settings=settings)


@pytest.fixture
def evaluate(cli, scene, tmp_path):
    (tmp_path / "scenes").mkdir()
    write_picture(tmp_path / "scenes" / "a.tif", Picture(scene))

    def run(arguments):
        done = cli("eval", "--data", "scenes", "-o", "out", "--bpp", 2.5, *arguments.split())
        assert done.status == 0, done.err
        curves = [json.loads(path.read_text()) for path in (tmp_path / "out").glob("*.json")]
        return {curve["name"]: curve["results"]["psnr-rgb"][0] for curve in curves}, done

    return run


def test_chains_run_in_eval_and_a_codec_is_told_the_operating_point(evaluate):
    scores, _ = evaluate(
        "--noise satellite:65 --codec bpe,cnes,dithered,bpe+packet,shearlet+bpe,wrong=cnes "
        "--codec best=bpe+packet --set best.oracle=true --set wrong.op=62"
    )
    assert scores["cnes"] == pytest.approx(scores["bpe+packet"], abs=0.02)
    assert scores["wrong"] < scores["cnes"] - 0.1
    assert scores["best (oracle)"] > scores["bpe+packet"]
    assert scores["shearlet+bpe"] > scores["dithered"] > scores["bpe"] + 5


def test_eval_says_when_there_is_no_blur_to_undo(evaluate):
    _, done = evaluate("--noise awgn:1 --codec cnes,plain=dithered --set restorer=none")
    assert "cnes undoes a satellite's blur" in done.out + done.err
    assert "plain undoes" not in done.out + done.err
