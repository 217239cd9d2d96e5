import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def curves(cli):
    Path("anchor.csv").write_text("bpp,psnr\n0.2,28\n0.4,31\n0.8,34\n1.6,37\n3,30\n")
    Path("test.json").write_text('{"results": {"bpp": [0.8, 0.2], "psnr-rgb": [37, 31]}}')
    return "anchor.csv", "test.json"


def test_bdrate_prints_the_saving_the_overlap_and_what_it_left_out(cli, curves):
    assert cli("bdrate", *curves).out.splitlines() == [
        "BD-rate     -50.00%",
        "BD-quality  +3 dB",
        "Overlap     67%, psnr from 31 to 37 dB",
        "Left out    1 of the points, off the Pareto front",
    ]


def test_disjoint_curves_are_one_line_that_names_both_files(cli, curves):
    Path("far.csv").write_text("bpp,psnr\n1,40\n2,43\n")
    done = cli("bdrate", "anchor.csv", "far.csv", "--json")
    assert (done.status, done.out, done.err.count("\n")) == (1, "", 1)
    assert "anchor.csv spans 28 to 37, and far.csv spans 40 to 43" in done.err


def test_bdrate_does_not_import_torch(curves):
    command = [sys.executable, "-X", "importtime", "-m", "jicd", "bdrate", *curves]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "bjontegaard" in imports
    assert "torch" not in imports
