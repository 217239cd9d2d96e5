"""The manual's tables and plots are those of the committed curves."""

import re
import runpy
from pathlib import Path

import pytest

from jicd import Results
from jicd.core.checkpoint import read_checkpoint
from jicd.evaluation.measurements import Measured, Measurements, Result
from jicd.paper.codec import PaperCodec

ROOT = Path(__file__).parents[1]
PAGE = """Before.

<!-- curves
By PSNR: bd-rate half whole psnr
Lowest: point half quality 0
-->

| Pictures | Noise | Theirs | By PSNR | Lowest |
|---|---|---|--:|---|
| `cats` | `awgn:25` | −3% | | |
| | `awgn:50`, strong | −4% | old | old |

<!-- curves
plot: cats awgn:25 psnr half whole
-->

![Two curves](cats.svg)
"""


@pytest.fixture(scope="module")
def main():
    return runpy.run_path(str(ROOT / "scripts/reproduce/curves.py"))["main"]


@pytest.fixture
def manual(main, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("docs").mkdir()
    Path("docs/page.md").write_text(PAGE)
    Path("scripts/reproduce").mkdir(parents=True)
    Path("scripts/reproduce/data_hashes.csv").write_text("name\ncats/a.png\ncats/b.png\n")
    return lambda *arguments: main(["--root=.", *arguments])


def measure(folder, name, first_rate, pictures=("a.png", "b.png"), seed=0, lowest=28.0):
    """A curve that gains 3 dB for each doubling of its rate."""
    values = [
        {"bpp": first_rate * 2**i, "psnr-rgb": lowest + 3 * i, "max-error": 9} for i in range(4)
    ]
    points = [
        Measured.over(f"quality {i}", dict.fromkeys(pictures, v)) for i, v in enumerate(values)
    ]
    curves = [Result(name, name, points)]
    run = Measurements("cats", curves, pictures=pictures, data="cats", noise="awgn:25", seed=seed)
    Results(run).save(folder)
    return folder


def test_curves_of_two_runs_fill_a_table_and_a_plot(manual):
    manual(measure("first", "half", 0.1), measure("second", "whole", 0.2))
    filled = PAGE.replace("−3% | | |", "−3% | −50.0% | 28.00 dB in 0.100 bpp |")
    assert Path("docs/page.md").read_text() == filled.replace("old", "–")
    assert re.search("(?s)>half<.*>whole<", Path("docs/cats.svg").read_text())
    assert Results.load("docs/curves/cats/awgn-25/half.json").curve("half")[1] == [28, 31, 34, 37]


def test_a_bd_rate_of_curves_that_hardly_overlap_is_marked(manual):
    manual(measure("first", "half", 0.4, lowest=34.0), measure("second", "whole", 0.2))
    assert "| −50.0% † |" in Path("docs/page.md").read_text()


def test_a_curve_wholly_above_its_anchor_has_no_bd_rate(manual):
    manual(measure("first", "half", 0.1, lowest=38.0), measure("second", "whole", 0.2))
    assert "| −3% | No overlap: always higher |" in Path("docs/page.md").read_text()


def test_the_check_finds_a_stale_table_and_a_stale_plot(manual):
    manual(measure("first", "half", 0.1), measure("second", "whole", 0.2))
    manual("--check")
    curve = Path("docs/curves/cats/awgn-25/whole.json")
    curve.write_text(curve.read_text().replace("0.2, 0.4", "0.3, 0.4"))
    with pytest.raises(SystemExit, match=r"cats\.svg.*page\.md"):
        manual("--check")


@pytest.mark.parametrize(
    ("other", "cause"), [({"pictures": ["a.png"]}, "not the 2 of"), ({"seed": 1}, "seed 0")]
)
def test_a_run_on_other_pictures_or_noise_is_refused(manual, other, cause):
    with pytest.raises(SystemExit, match=f"second: .*{cause}"):
        manual(measure("first", "half", 0.1), measure("second", "whole", 0.2, **other))
    assert not Path("docs/curves").exists()


def test_the_manual_shows_the_committed_curves(main):
    main(["--check"])


def test_the_committed_curves_are_of_the_shipped_weights():
    shipped = {str(read_checkpoint(path).model) for path in ROOT.glob("checkpoints/compact-*")}
    shipped.add(str(PaperCodec().model))
    text = "".join(path.read_text() for path in ROOT.glob("docs/curves/**/*.json"))
    measured = set(re.findall(r"model ((?:compact|paper)-\d+ \(\w+\))", text))
    assert measured
    assert measured <= shipped
