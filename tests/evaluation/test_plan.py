from pathlib import Path

import pytest

from jicd import JicdError
from jicd.evaluation.plan.choices import Choices
from jicd.evaluation.plan.planner import make_plan

pytestmark = pytest.mark.usefixtures("toys")


def points(*codecs, **choices):
    plan = make_plan(Choices(codec=codecs, **choices))
    return {series.name: series.points for series in plan.series}


def test_stages_keep_their_order_and_the_anchor_joins_the_run():
    found = points("shift+jpeg+cheat", anchor="WebP")
    assert list(found) == ["shift+jpeg+cheat", "webp"]
    point = found["shift+jpeg+cheat"][0]
    assert (point.before[0].name, point.codec.name, point.after[0].name) == (
        "shift",
        "jpeg",
        "cheat",
    )
    assert [point.quality for point in found["webp"]] == [1, 2, 3, 4, 5, 6, 7, 8]


def test_the_narrowest_scope_wins():
    found = points(
        "shift+jpeg,mine=shift+jpeg,webp,png",
        quality=("2,3", "mine=5", "mine=6"),
        bpp=("jpeg=0.5",),
        set=("by=2", "mine.by=3"),
    )
    assert {name: [str(point) for point in each] for name, each in found.items()} == {
        "shift+jpeg": ["bpp 0.5"],
        "mine": ["quality 5", "quality 6"],
        "webp": ["quality 2", "quality 3"],
        "png": ["lossless"],
    }
    settings = [found[name][0].before[0].settings for name in ("shift+jpeg", "mine")]
    assert settings == [(("by", "2"),), (("by", "3"),)]


def test_each_learned_codec_gets_its_own_ladder(ladder):
    ours, theirs = ladder("epoch=3", 4, 5, 6), ladder("theirs", 2, 3)
    rungs = [f"cheng2020={path}" for path in sorted(Path(theirs).iterdir())]
    found = points("paper", "cheng2020+shift", "jpeg", checkpoint=(ours, *rungs))
    assert [Path(p.codec.checkpoint).read_text() for p in found["paper"]] == ["4", "5", "6"]
    assert [Path(p.codec.checkpoint).read_text() for p in found["cheng2020+shift"]] == ["2", "3"]
    with pytest.raises(JicdError, match="is it for paper or cheng2020"):
        points("paper", "cheng2020", checkpoint=(ours,))


def test_a_second_layer_is_swept_over_the_default_base():
    noisy = points("rounder", "jpeg", keep="noisy", noise_bpp=("1,2",))
    assert [(p.quality, p.noise_bpp) for p in noisy["rounder"]] == [(4, 1), (4, 2)]
    assert {p.noise_bpp for p in noisy["jpeg"]} == {None}
    exact = points("rounder", "jxl", keep="exact", max_error=("0,2",))
    assert [p.max_error for p in exact["rounder"]] == [0, 2]
    assert [str(p) for p in exact["jxl"]] == ["lossless"]


@pytest.mark.parametrize(
    ("codec", "choices", "message"),
    [
        ("shift+avfi", {}, "Did you mean 'avif'"),
        ("jpeg+avif", {}, "more than one codec"),
        ("../x=jpeg", {}, "cannot be a label"),
        ("avif=jpeg", {}, "cannot be a label"),
        ("a=jpeg,a=webp", {}, "two chains"),
        ("jpeg", {"anchor": "shift"}, "has no codec"),
        ("jpeg", {"keep": "nosy"}, "Did you mean 'noisy'"),
        ("jpeg", {"keep": "exact"}, "jpeg: it has no lossless mode"),
        ("avif", {"set": ("sped=3",)}, "Did you mean 'speed'"),
        ("avif", {"set": ("avfi.speed=3",)}, "Did you mean 'avif'"),
        ("avif", {"set": ("speed=11",)}, "from 0 to 10"),
        ("avif", {"set": ("speed",)}, "key=value"),
        ("jpeg", {"quality": ("75",)}, "from 0 to 9"),
        ("rounder", {"quality": ("9",)}, "from 1 to 8"),
        ("jpeg", {"quality": ("nan",)}, "not 'nan'"),
        ("jpeg", {"bpp": ("0",)}, "not '0'"),
        ("jpeg", {"quality": ("1",), "bpp": ("1",)}, "not both"),
        ("jpeg", {"checkpoint": ("w.safetensors",)}, "no codec of this run has a use"),
        ("rounder", {"noise_bpp": ("1",)}, "--noise-bpp 1: no codec"),
    ],
)
def test_mistakes_are_found_while_planning(codec, choices, message):
    with pytest.raises(JicdError, match=message):
        points(codec, **choices)
