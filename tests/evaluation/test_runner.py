import json
import math
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import jicd
from jicd.evaluation.run.samples import Dataset

WHOLE = 48
"""The height of the test pictures, which tells real work from a rehearsal on a corner."""


def test_a_point_is_the_mean_of_whole_files_against_the_clean_pictures(evaluate, folder, psnr):
    done = evaluate("--codec", "rounder", "--quality", "6,5")
    samples = [Dataset(folder, "awgn:10").load(name) for name in ("a.png", "b.png")]
    results = done.curves["rounder"]["results"]
    for index, (quality, step) in enumerate([(5, 16), (6, 8)]):
        sizes = [len(jicd.encode(s.noisy, "rounder", quality=quality)) for s in samples]
        qualities = [psnr(s.clean, s.noisy // step * step) for s in samples]
        assert results["bpp"][index] == pytest.approx(8 * np.mean(sizes) / (48 * 64))
        assert results["psnr-rgb"][index] == pytest.approx(np.mean(qualities))
    assert [row["picture"] for row in done.rows] == ["a.png", "b.png"] * 2
    assert [int(row["bytes"]) for row in done.rows[2:]] == sizes


def test_the_noisy_task_decodes_the_second_layer_and_compares_with_the_input(evaluate):
    done = evaluate("--codec", "rounder", "png", "--keep", "noisy", "--noise-bpp", "0.5,30")
    results = done.curves["rounder"]["results"]
    assert results["psnr-rgb"] == [pytest.approx(10 * math.log10(255**2 / 0.5), abs=0.1)]
    assert results["bpp"][0] - results["base-bpp"][0] == pytest.approx(30, rel=0.01)
    assert "rounder has no point at quality 4, noise-bpp 0.5: a.png: 0.5 bpp is out" in done.err
    assert done.curves["png"]["results"]["psnr-rgb"] == [None]


def test_a_curve_with_no_point_in_reach_is_an_error(evaluate):
    done = evaluate("--codec", "rounder", "--bpp", "0.01")
    assert (done.status, "out of reach" in done.err) == (1, True)


def test_the_exact_task_gives_sizes_against_a_lossless_anchor(evaluate):
    done = evaluate(
        "--codec", "rounder", "--anchor", "jxl", "--keep", "exact", "--max-error", "0,2"
    )
    ours, theirs = (done.curves[name]["results"] for name in ("rounder", "jxl"))
    assert (ours["max-error"], theirs["max-error"]) == ([2, 0], [0])
    assert f"{ours['bpp'][1] / theirs['bpp'][0]:.3f} |" in done.out


def test_a_restorer_before_a_codec_runs_once_for_each_picture(evaluate, toys):
    done = evaluate("--codec", "shift+rounder", "shift+png", "shift", "--set", "by=5", noise="none")
    assert (toys.calls["restore", WHOLE], toys.calls["encode", WHOLE]) == (2, 16)
    alone = done.curves["shift"]["results"]
    assert (alone["bpp"], alone["psnr-rgb"]) == ([None], [pytest.approx(20 * math.log10(255 / 5))])
    assert done.curves["shift+png"]["results"]["psnr-rgb"] == alone["psnr-rgb"]


def test_only_the_restorer_straight_after_a_codec_sees_its_payload(evaluate, toys, folder):
    evaluate("--codec", "shift+rounder+shift+shift", "--quality", "8", "--only", "a.png")
    before, after, last = (told for told in toys.told if told.layout.height == WHOLE)
    noisy = Dataset(folder, "awgn:10").load("a.png").noisy
    assert zlib.decompress(after.source[1].payload) == ((noisy + 1) // 2 * 2).tobytes()
    assert (before.source, last.source) == (None, None)
    assert [(told.sigma, told.clean) for told in (before, after, last)] == [(10, None)] * 3


def test_an_oracle_sees_the_clean_picture_and_is_labelled(evaluate):
    done = evaluate("--codec", "png+cheat")
    assert done.curves["png+cheat"]["results"]["max-error"] == [1]
    assert done.curves["png+cheat"]["name"] == done.rows[0]["codec"] == "png+cheat (oracle)"


def test_twelve_bit_grey_is_measured_against_its_own_peak(evaluate, tmp_path, clean):
    (tmp_path / "deep").mkdir()
    Image.fromarray(clean[..., 1].astype(np.uint16) * 15).save(tmp_path / "deep" / "a.png")
    done = evaluate("--codec", "shift+png", "jpeg2000", noise="none", data="deep", crops=1)
    assert done.curves["shift+png"]["results"]["psnr-rgb"] == [pytest.approx(20 * math.log10(4095))]


def test_a_shared_cache_does_only_what_has_changed(evaluate, toys, folder, ladder, clean):
    def encodes(*arguments):
        toys.calls.clear()
        done = evaluate("--codec", "shift+paper", "--cache", "kept", "--force", *arguments)
        assert done.status == 0
        return toys.calls["encode", WHOLE]

    first = "--checkpoint", ladder("first", 4, 5)
    assert encodes(*first) == 4
    assert encodes(*first) == 0
    assert encodes("--checkpoint", ladder("copy", 5, 4)) == 0
    assert encodes("--checkpoint", ladder("first", 4, 6)) == 2
    assert encodes(*first, "--set", "by=2") == 4
    assert encodes(*first, "--seed", "1") == 4
    Image.fromarray(clean[:48, :64]).save(folder / "b.png")
    assert encodes(*first) == 2


@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_damaged_cache_entries_are_computed_again(evaluate, damage):
    arguments = "--codec", "shift+jpeg", "--quality", "3", "--force", "--json"
    first = json.loads(evaluate(*arguments).out)["curves"]["shift+jpeg"]
    for path in Path("out/cache").glob("*/*"):
        data = bytearray(path.read_bytes())
        data[data.find(b'"bpp": ') + 7 if path.suffix == ".record" else 999] ^= 1
        path.write_bytes(data[:40] if damage == "cut" else data)
    second = json.loads(evaluate(*arguments).out)["curves"]["shift+jpeg"]
    assert (second["bpp"], second["psnr-rgb"]) == (first["bpp"], first["psnr-rgb"])


def test_an_unreadable_picture_stops_the_run_before_any_coding(evaluate, toys, folder):
    (folder / "z.png").write_bytes((folder / "a.png").read_bytes()[:200])
    done = evaluate("--codec", "rounder")
    assert (done.status, done.err.count("\n"), "z.png" in done.err) == (1, 1, True)
    assert not toys.calls
    assert not Path("out").exists()


def test_a_picture_that_one_codec_cannot_take_stops_the_run_early(evaluate, toys, folder):
    Image.fromarray(np.full((48, 64), 4000, np.uint16)).save(folder / "z.png")
    done = evaluate("--codec", "rounder", "jpeg")
    assert done.err == "jicd: z.png: jpeg: JPEG takes 8 bits here, not 12. Use avif, jxl or png.\n"
    assert toys.calls["encode", WHOLE] == 0


def test_results_are_not_overwritten_without_force(evaluate, toys):
    evaluate("--codec", "png")
    shutil.rmtree("out/cache")
    done = evaluate("--codec", "rounder")
    assert (done.status, "--force" in done.err, not toys.calls) == (1, True, True)
