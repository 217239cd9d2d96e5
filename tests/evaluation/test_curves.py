import itertools
import json
import math

import numpy as np
import pytest

from jicd import JicdError
from jicd.evaluation.curve_files import read_curve
from jicd.evaluation.curves import METHODS, Curve, bd_rate, compare

ANCHOR = Curve([0.2, 0.4, 0.8, 1.6], [28, 31, 34, 37])
BOWED = Curve([0.11, 0.3, 0.5, 0.9, 2.1], [27.5, 31.8, 33.1, 35.9, 38.2])


def hermite_mean(x, y, low, high):
    """The mean of Fritsch and Butland's monotone cubic, by trapezoids and without SciPy."""
    x, y = np.array(sorted(zip(x, y, strict=True))).T
    h, s = np.diff(x), np.diff(y) / np.diff(x)
    w1, w2 = 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1]
    first = ((2 * h[0] + h[1]) * s[0] - h[0] * s[1]) / (h[0] + h[1])
    last = ((2 * h[-1] + h[-2]) * s[-1] - h[-1] * s[-2]) / (h[-1] + h[-2])
    d = np.array([max(first, 0), *(w1 + w2) / (w1 / s[:-1] + w2 / s[1:]), max(last, 0)])
    at = np.linspace(low, high, 20001)
    i = np.searchsorted(x, at).clip(1, len(h)) - 1
    t = (at - x[i]) / h[i]
    values = (1 - t) ** 2 * ((1 + 2 * t) * y[i] + t * h[i] * d[i])
    values += t**2 * ((3 - 2 * t) * y[i + 1] - (1 - t) * h[i] * d[i + 1])
    return np.mean(values[1:] + values[:-1]) / 2


def independent_bd_rate(a, b):
    low, high = max(min(a.quality), min(b.quality)), min(max(a.quality), max(b.quality))
    first, second = (hermite_mean(c.quality, np.log(c.bpp), low, high) for c in (a, b))
    return 100 * math.expm1(second - first)


@pytest.mark.parametrize("method", METHODS)
def test_half_the_rate_at_equal_quality_is_minus_fifty_percent(method):
    delta = compare(ANCHOR, Curve([0.1, 0.2, 0.4, 0.8], ANCHOR.quality), method)
    assert (delta.bd_rate, delta.bd_quality, delta.overlap) == pytest.approx((-50, 3, 1))


def test_bowed_curves_agree_with_an_independent_integration():
    assert bd_rate(ANCHOR, BOWED) == pytest.approx(independent_bd_rate(ANCHOR, BOWED), abs=1e-4)


@pytest.mark.parametrize("metric", ["psnr-rgb", "ms-ssim-rgb"])
def test_published_curves_agree_with_an_independent_integration(data, metric):
    paths = sorted((data / "compressai-results").glob("*.json"))
    assert len(paths) >= 4
    for pair in itertools.permutations(paths, 2):
        results = (json.loads(path.read_text())["results"] for path in pair)
        expected = independent_bd_rate(*(Curve(r["bpp"], r[metric]) for r in results))
        found = bd_rate(*(read_curve(path, metric) for path in pair))
        assert found == pytest.approx(expected, abs=1e-3)


def test_order_repeats_and_points_off_the_front_change_nothing():
    extra = [(3, 36), (4, 38.2), (0.3, 31.8), (0.5, 32), (9, math.inf), (math.nan, 40)]
    points = [*zip(BOWED.bpp, BOWED.quality, strict=True), *extra]
    np.random.default_rng(0).shuffle(points)
    delta = compare(ANCHOR, Curve(*zip(*points, strict=True)))
    assert (delta.bd_rate, delta.points_dropped) == (bd_rate(ANCHOR, BOWED), 6)


def test_a_small_overlap_is_reported():
    delta = compare(ANCHOR, Curve([4, 8], [36, 38]))
    assert (delta.overlap, delta.quality_range) == (pytest.approx(0.1), (36, 37))
    assert delta.bd_quality is None


@pytest.mark.parametrize(
    ("test", "method", "message"),
    [
        (Curve([1, 2], [40, 43]), "pchip", "do not overlap.*28 to 37.*40 to 43"),
        (Curve([1, 2], [37, 43]), "pchip", "do not overlap"),
        (Curve([1, 2, 3], [33, 32, 31], "falling"), "pchip", "falling has 1"),
        (Curve([1, 2, 3], [31, 32, 33]), "cubic", "needs 4 points"),
        (Curve([0, 1], [30, 33]), "pchip", "above 0"),
        (BOWED, "pchp", "Did you mean 'pchip'"),
    ],
)
def test_curves_that_cannot_be_compared_are_an_error(test, method, message):
    with pytest.raises(JicdError, match=message):
        compare(ANCHOR, test, method)
