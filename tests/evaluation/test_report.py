import base64
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from jicd.evaluation.curves import Curve
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number, Table


class Page(HTMLParser):
    def __init__(self, path="out/report.html"):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def test_a_run_leaves_json_that_bdrate_reads_and_one_whole_page(cli, folder):
    options = "--data", folder, "--noise", "none", "--quality", "2,4,6", "-o", "out", "--json"
    done = cli("eval", *options, "--codec", "webp", "--anchor", "jpeg")
    assert sorted(path.name for path in Path("out").glob("*.json")) == ["jpeg.json", "webp.json"]
    rate = json.loads(cli("bdrate", "out/jpeg.json", "out/webp.json", "--json").out)["bd_rate"]
    assert json.loads(done.out)["bd"]["webp"]["psnr"]["bd_rate"] == rate < 0
    page = Page()
    assert f"{rate:+.1f}" in page.text
    assert "too small for MS-SSIM" in page.text
    assert [source.split(";")[0] for source in page.sources] == (
        ["data:image/svg+xml"] * 2 + ["data:image/png"] * 8
    )
    assert Image.open("out/psnr.png").size == (1280, 880)


def test_names_stay_text(evaluate, folder):
    hostile = "=1+1<script>alert('&\")$x$.png"
    (folder / "a.png").rename(folder / hostile)
    (folder / "b.png").rename(folder / "line\nbreak\udcff.png")
    done = evaluate("--codec", "png", crops=2)
    assert [row["picture"] for row in done.rows] == ["'" + hostile, r"line\nbreak\udcff.png"]
    page = Page()
    assert hostile in page.text
    assert "script" not in page.tags


def test_csv_keeps_negative_numbers_as_numbers():
    table = Table("", ["name", "rate"], [["-x", Number(-1.25, "{:.0f}")], ["@y", Number(None)]])
    assert table.csv().splitlines() == ["name,rate", "'-x,-1.25", "'@y,"]


def test_a_plot_shows_names_as_they_are_and_repeats_exactly():
    names = "_first $\\frac$ <b>", "alone"
    plot = Plot("t", "PSNR", [Curve([0, 1, 9], [30, 33, np.inf], names[0])], {names[1]: 35})
    svg = plot.render("svg")
    assert set(names) <= {element.text for element in ElementTree.fromstring(svg).iter()}
    assert svg == plot.render("svg")


def test_crops_are_at_one_rate_and_from_the_busy_part(evaluate, tmp_path, clean):
    (tmp_path / "one").mkdir()
    picture = np.full((160, 240, 3), 128, np.uint8)
    picture[80:, 160:] = clean[:80, :80]
    Image.fromarray(picture).save(tmp_path / "one" / "a.png")
    evaluate("--codec", "webp", "jpeg2000", "--anchor", "jpeg", data="one", crops=1)
    page = Page()
    rates = [float(rate) for rate in re.findall(r"([\d.]+) bpp, ", page.text)]
    assert rates == pytest.approx([rates[-1]] * 3, rel=0.03)
    crop = next(source for source in page.sources if "png" in source[:20]).split(",")[1]
    assert np.array_equal(Image.open(io.BytesIO(base64.b64decode(crop))), clean[:80, :80])


def test_a_missing_bd_rate_or_an_infinite_mean_is_explained(evaluate, folder):
    Image.new("RGB", (64, 48), (128, 128, 128)).save(folder / "flat.png")
    done = evaluate("--codec", "rounder", "--anchor", "jpeg", "--quality", "3,4", noise="none")
    assert done.status == 0
    assert "rounder gives back flat.png exactly" in done.err
    assert "rounder, by PSNR: no BD-rate" in done.err
