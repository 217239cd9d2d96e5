import json
import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from jicd.evaluation import burst
from jicd.evaluation.measurements import Measured, Measurements, Result
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Runner


class Offset:
    """Each coset bit costs 10 bytes, and takes a grey level off an error of 9."""

    def records(self, jobs):
        (job,) = jobs
        bits = job.point.quality
        return {job: {"measures": {"bytes": 100 + 10 * bits, "mse": (9 - bits) ** 2}}}


COSET = burst.series("coset", burst.METHODS["coset"])


@pytest.mark.parametrize(
    ("mse", "size"), [(100, 100), (81, 100), (16, 150), (15.9, 150 + 10 / 32), (1, 180)]
)
def test_the_cheapest_setting_that_meets_an_error_is_found(mse, size):
    assert burst.cheapest(Offset(), COSET, "a", mse)["bytes"] == size


def test_an_error_out_of_reach_has_no_setting():
    assert burst.cheapest(Offset(), COSET, "a", 0.9) is None


def results_of(anchor, curves, folder):
    """Each curve gives, for each picture, its lowest rate and PSNR. They double and rise by 5."""
    plan, found = burst.make_plan(list(curves), anchor), []
    for series in plan.series:
        points = []
        for n, point in enumerate(series.points[:3]):
            pictures = {
                name: {"bpp": rate * 2**n, "psnr-rgb": psnr + 5 * n}
                for name, (rate, psnr) in curves[series.name].items()
            }
            points.append(replace(Measured.over(str(point), pictures), point=point))
        found.append(Result(series.name, series.name, points))
    return Measurements(folder.name, found, anchor, pictures=list(pictures))


def test_bd_rates_are_found_for_each_picture_and_then_averaged(tmp_path):
    curves = {
        "jpeg": {"a": (1, 30), "b": (2, 30)},
        "coset": {"a": (0.5, 30), "b": (0.5, 30)},
        "coset-raw": {"a": (1, 30), "b": (1, 60)},
    }
    table = burst.bd_rates(results_of("jpeg", curves, tmp_path))
    assert [str(row[1]) for row in table.rows] == ["-50.0%", "-75.0%", "-62.5%"]
    assert burst.means(table) == {"coset": pytest.approx(-62.5), "coset-raw": None}


def test_the_plot_marks_the_zero_bit_point(tmp_path):
    results = results_of("jpeg", {"jpeg": {"a": (1, 30)}, "coset": {"a": (1, 44)}}, tmp_path)
    assert burst.plot(results).levels == {"no coset bits": 44}


def test_an_exact_result_is_still_valid_json(tmp_path):
    results = results_of("coset", {"coset": {"a": (1, math.inf)}}, tmp_path)
    curve = json.loads(burst.curve_files(results)["coset.json"])["results"]
    assert (curve["psnr-rgb"], curve["setting"]) == ([None] * 3, [0, 0.25, 0.5])


def test_other_blurs_in_the_same_file_are_other_work(tmp_path):
    versions = set()
    for sigma in (1, 2):
        np.save(tmp_path / "blurs.npy", [0.6, sigma])
        plan = burst.make_plan(["coset"], "coset", str(tmp_path / "blurs.npy"))
        versions.add(plan.series[0].points[0].codec.version)
    assert len(versions) == 2


def test_a_second_run_takes_its_points_from_the_cache(tmp_path, clean, monkeypatch):
    (tmp_path / "scenes").mkdir()
    Image.fromarray(clean[:48, :64]).save(tmp_path / "scenes/a.png")
    arguments = burst.Bursts(tmp_path / "scenes"), burst.make_plan([], "jpeg"), Cache(tmp_path)
    first = Runner(*arguments).run()
    monkeypatch.delattr("jicd.baselines.coset.jpeg.encode_each")
    assert Runner(*arguments).run()["jpeg"].curve() == first["jpeg"].curve()


def test_the_classics_take_at_most_six_tenths_of_jpegs_bytes(data, tmp_path):
    scenes = burst.Bursts(data / "classics", only="[lb]*512.png")
    runner = Runner(scenes, burst.make_plan([], "coset"), Cache(tmp_path))
    assert len(runner.pictures) == 4
    assert burst.means(burst.size_ratios(runner))["coset"] <= 0.6
