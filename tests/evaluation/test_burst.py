import json
import math

import numpy as np
import pytest

from jicd.evaluation import burst
from jicd.evaluation.burst import Point, Run


class Offset(burst.Method):
    """Each step of its setting costs 10 bytes, and takes a grey level off its error."""

    sweep = settings = range(9)

    def code(self, frames, setting):
        return 100 + 10 * setting, 50, frames + (9 - setting)


@pytest.mark.parametrize(("mse", "size"), [(100, 100), (81, 100), (16, 150), (15.9, 160), (1, 180)])
def test_the_cheapest_setting_that_meets_an_error_is_found(mse, size):
    assert Offset().cheapest(np.zeros((2, 4, 4), np.uint8), mse).size == size


def test_an_error_out_of_reach_has_no_setting():
    assert Offset().cheapest(np.zeros((2, 4, 4), np.uint8), 0.9) is None


def line(scale, lowest=30.0, first_setting=0):
    points = [Point(first_setting + n, 0, 0, scale * 2**n, 1, lowest + 5 * n) for n in range(3)]
    return Run(points, scale)


def test_bd_rates_are_found_for_each_picture_and_then_averaged():
    results = {
        "anchor": {"a": line(1), "b": line(2)},
        "better": {"a": line(0.5), "b": line(0.5)},
        "apart": {"a": line(1), "b": line(1, lowest=60)},
    }
    table = burst.bd_rates(results, "anchor")
    assert [str(row[1]) for row in table.rows] == ["-50.0%", "-75.0%", "-62.5%"]
    assert burst.means(table) == {"better": pytest.approx(-62.5), "apart": None}


def test_the_plot_marks_the_zero_bit_point():
    results = {"jpeg": {"a": line(1, first_setting=50)}, "coset": {"a": line(1, lowest=44)}}
    assert burst.plot("", results).levels == {"no coset bits": 44}


def test_an_exact_result_is_still_valid_json():
    files = burst.report("", {"coset": {"a": line(1, lowest=math.inf)}}, [])
    assert json.loads(files["coset.json"])["results"]["psnr-rgb"] == [None] * 3


def test_the_classics_take_at_most_six_tenths_of_jpegs_bytes(data):
    ratios = []
    for name in ("lena", "barbara", "boats", "baboon"):
        frames = burst.capture_file(data / "classics" / f"{name}512.png")
        jpeg = burst.Jpeg().measure(frames, 90)
        ratios.append(burst.Coset().cheapest(frames, jpeg.mse).size / jpeg.size)
    assert np.mean(ratios) <= 0.6
