"""Table 1 and Figures 3 and 4 of Gaubatz et al. (2006), and the other figures of docs/coset.md.

scripts/run python scripts/reproduce/coset_paper.py $JICD_DATA/classics docs/figures --force
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from jicd.core.output import check_writable, write_bytes
from jicd.errors import JicdError
from jicd.evaluation import burst
from jicd.evaluation.plan.steps import Series, Step
from jicd.evaluation.report.table import Number, Table
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Runner

TABLE_1 = [  # The MSE, and the total bpp of frames 2 to 8 by cosets and by JPEG.
    ("Lena", 1.8, 4.0, 15.1),
    ("Lena", 0.9, 10.5, 19.6),
    ("Barbara", 2.8, 5.8, 16.4),
    ("Barbara", 1.4, 17.1, 21.0),
    ("Boats", 2.2, 6.0, 15.8),
    ("Boats", 1.1, 14.1, 19.1),
    ("Baboon", 6.5, 10.1, 19.9),
    ("Baboon", 3.3, 25.3, 24.8),
]
FIGURES = ("coset-first-lena.svg", "coset-first-boats.svg", "coset-quality-lena.svg")
ALLOCATIONS = {"even": "coset-even", "gradient": "coset"}
OTHER_RATES = (0.125, 0.75, 2.5, 3.5, 4.5, 5, 6, 7, 8)
PICTURES = {name: f"{name.lower()}512.png" for name, *_ in TABLE_1}


def series_of(runner: Runner, method: str) -> Series:
    return next(series for series in runner.plan.series if series.name == method)


def table_1(runner: Runner) -> Table:
    def other_frames(method: str, picture: str, mse: float) -> Number:
        found = burst.cheapest(runner, series_of(runner, method), picture, mse)
        rate = found and 8 * found["bpp"] * (1 - found["first frame bytes"] / found["bytes"])
        return Number(rate, "{:.1f}")

    rows = []
    for name, mse, coset, jpeg in TABLE_1:
        ours = [other_frames(m, PICTURES[name], mse) for m in ("coset", "jpeg", "jpeg-differences")]
        rows.append([name, *(Number(value, "{:.1f}") for value in (mse, coset, jpeg)), *ours])
    header = ["picture", "MSE", "paper: coset", "paper: JPEG", "coset", "jpeg", "jpeg-differences"]
    return Table("Table 1: total bpp of frames 2 to 8", header, rows)


def what_bits_add(runner: Runner) -> Table:
    shown, rows = (0, 0.5, 1, 2, 3, 4), []
    for name, picture in PICTURES.items():
        for allocation, method in ALLOCATIONS.items():
            curve = series_of(runner, method)
            rates = sorted([*OTHER_RATES, *(point.quality for point in curve.points)])
            mse = {bpp: burst.measure(runner, curve, picture, bpp)["mse"] for bpp in rates}
            errors = np.array(list(mse.values()))
            rise = 100 * np.max(errors[1:] / np.minimum.accumulate(errors)[:-1] - 1)
            cells = [Number(mse[bpp], "{:.2f}") for bpp in shown]
            rows.append([name, allocation, *cells, Number(rise, "{:.2f}%")])
    header = ["picture", "allocation", *(f"{bpp} bpp" for bpp in shown), "worst rise"]
    return Table("MSE by coset bits", header, rows)


def main(classics: Path, figures: Path, force: bool) -> None:
    for file in FIGURES:
        check_writable(figures / file, force)
    plan = burst.make_plan(list(burst.METHODS), "jpeg")
    qualities = [
        burst.series(f"quality {q}", Step("burst-coset", (("jpeg_quality", str(q)),)))
        for q in (100, 95, 90, 75)
    ]
    by_quality = replace(plan, series=(*qualities, burst.series("raw", burst.METHODS["coset-raw"])))
    with tempfile.TemporaryDirectory() as folder:
        cache = Cache(Path(folder))
        runner = Runner(burst.Bursts(classics, only="[lb]*512.png"), plan, cache)
        results = runner.run()
        tables = burst.size_ratios(runner), burst.bd_rates(results)
        for table in (*tables, what_bits_add(runner), table_1(runner)):
            print(table.text(), end="\n\n")
        plots = (
            ("Lena", plan, "the ways to code the first frame"),
            ("Boats", plan, "the ways to code the first frame"),
            ("Lena", by_quality, "the JPEG quality of the first frame"),
        )
        for file, (name, curves, title) in zip(FIGURES, plots, strict=True):
            one = Runner(burst.Bursts(classics, only=PICTURES[name]), curves, cache).run()
            plot = replace(burst.plot(one), title=f"{name}: {title}", label="PSNR (dB)")
            write_bytes(figures / file, plot.render("svg"), force)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classics", type=Path, help="holds lena512.png, barbara512.png, ...")
    parser.add_argument("figures", type=Path, help="the folder for the plots")
    parser.add_argument("--force", action="store_true", help="overwrite the plots")
    try:
        main(**vars(parser.parse_args()))
    except JicdError as error:
        sys.exit(str(error))
