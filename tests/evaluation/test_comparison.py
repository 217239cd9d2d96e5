import json
import math
from pathlib import Path

import numpy as np
import pytest

import jicd
from jicd import JicdError

RATES, RISING, FALLING = np.array([100, 200, 400, 800]), [30, 33, 36, 39], [0.4, 0.3, 0.2, 0.1]


def write(name, header, rates, values):
    rows = (f"{rate:g},{value}\n" for rate, value in zip(rates, values, strict=True))
    Path(name).write_text(f"{header}\n{''.join(rows)}")
    return name


@pytest.mark.parametrize("values", [RISING, FALLING])
def test_the_direction_is_read_from_the_slope(values):
    assert jicd.bd_rate((RATES, values), (0.8 * RATES, values)) == pytest.approx(-20)


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("bpp,lpips", FALLING, ["--metric", "lpips"]),
        ("bpp,DISTS", FALLING, []),
        ("kbps,psnr", RISING, []),
        ("File size (bytes),PSNR", RISING, []),
        ("cost,psnr", RISING, ["--rate", "cost"]),
    ],
)
def test_files_may_have_any_metric_and_unit(cli, header, values, options):
    files = write("a.csv", header, RATES, values), write("b.csv", header, 0.8 * RATES, values)
    found = json.loads(cli("bdrate", *files, *options, "--json").out)
    assert found["bd_rate"] == pytest.approx(-20)
    assert found["lower_is_better"] == (found["bd_quality"] < 0) == (values is FALLING)


def test_a_psnr_that_falls_is_never_better_when_lower(cli):
    write("a.csv", "bpp,psnr", RATES, RISING[::-1])
    assert "needs 2 points whose quality rises" in cli("bdrate", "a.csv", "a.csv").err
    assert "+0.00%" in cli("bdrate", "a.csv", "a.csv", "--lower-is-better").out


def test_ms_ssim_is_converted_to_decibels(cli):
    write("a.csv", "bpp,ms-ssim", [1, 2, 4], [0.9, 0.99, 0.999])
    write("b.csv", "bpp,MS-SSIM (dB)", [0.5, 1, 2], [10, 20, 30])
    assert jicd.bd_rate("a.csv", "b.csv", metric="ms-ssim-db") == pytest.approx(-50)


@pytest.mark.parametrize(
    ("header", "rates", "message"),
    [
        ("bpp,psnr", [math.nan, 1, 2, 3], "b.csv: line 2: bpp must be a number, not 'nan'"),
        ("bpp,psnr", [1, 0, 2, 3], "b.csv: line 3: its rate is 0"),
        ("kbps,psnr", RATES, "a.csv is in bpp, and b.csv is in kbps"),
    ],
)
def test_a_rate_that_cannot_be_compared_is_named(cli, header, rates, message):
    files = write("a.csv", "bpp,psnr", RATES, RISING), write("b.csv", header, rates, RISING)
    assert message in cli("bdrate", *files).err


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ((RATES, FALLING), "the test curve falls with the rate, and the anchor rises"),
        ((RATES, RISING[1:]), "4 rates, but 3 qualities"),
        (([1, math.nan], [30, 33]), "point 2 is"),
        (RISING, "must be a path, or"),
    ],
)
def test_wrong_numbers_are_refused(test, message):
    with pytest.raises(JicdError, match=message):
        jicd.bd_rate((RATES, RISING), test)
