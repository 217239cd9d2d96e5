"""Table 1 and Figures 3 and 4 of Gaubatz et al. (2006), and the other figures of docs/coset.md.

scripts/run python scripts/coset_paper.py $JICD_DATA/classics docs/figures --force
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from jicd.errors import JicdError
from jicd.evaluation import burst
from jicd.evaluation.table import Number, Table
from jicd.files import check_writable, write_bytes
from jicd.pixels import Pixels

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
METHODS = burst.methods()


def table_1(bursts: dict[str, Pixels]) -> Table:
    def other_frames(method: str, frames: Pixels, mse: float) -> Number:
        point = METHODS[method].cheapest(frames, mse)
        return Number(point and 8 * (point.size - point.first_size) / frames[0].size, "{:.1f}")

    rows = []
    for name, mse, coset, jpeg in TABLE_1:
        ours = [other_frames(m, bursts[name], mse) for m in ("coset", "jpeg", "jpeg-differences")]
        rows.append([name, *(Number(value, "{:.1f}") for value in (mse, coset, jpeg)), *ours])
    header = ["picture", "MSE", "paper: coset", "paper: JPEG", "coset", "jpeg", "jpeg-differences"]
    return Table("Table 1: total bpp of frames 2 to 8", header, rows)


def what_bits_add(bursts: dict[str, Pixels], results: burst.Results) -> Table:
    shown, rows = (0, 0.5, 1, 2, 3, 4), []
    for name, frames in bursts.items():
        for allocation, method in ALLOCATIONS.items():
            points = [METHODS[method].measure(frames, bpp) for bpp in OTHER_RATES]
            mse = dict(sorted((p.setting, p.mse) for p in points + results[method][name].points))
            errors = np.array(list(mse.values()))
            rise = 100 * np.max(errors[1:] / np.minimum.accumulate(errors)[:-1] - 1)
            cells = [Number(mse[bpp], "{:.2f}") for bpp in shown]
            rows.append([name, allocation, *cells, Number(rise, "{:.2f}%")])
    header = ["picture", "allocation", *(f"{bpp} bpp" for bpp in shown), "worst rise"]
    return Table("MSE by coset bits", header, rows)


def main(classics: Path, figures: Path, force: bool) -> None:
    for file in FIGURES:
        check_writable(figures / file, force)
    bursts = {name: burst.capture_file(classics / f"{name.lower()}512.png") for name, *_ in TABLE_1}
    results = {
        label: {name: burst.run(method, frames) for name, frames in bursts.items()}
        for label, method in METHODS.items()
    }
    tables = burst.size_ratios(results), burst.bd_rates(results, "jpeg")
    for table in (*tables, what_bits_add(bursts, results), table_1(bursts)):
        print(table.text(), end="\n\n")

    plots = [
        burst.plot(
            f"{name}: the ways to code the first frame",
            {label: {name: runs[name]} for label, runs in results.items()},
        )
        for name in ("Lena", "Boats")
    ]
    qualities = {
        f"quality {q}": {"Lena": burst.run(burst.Coset({"jpeg_quality": q}), bursts["Lena"])}
        for q in (100, 95, 90, 75)
    } | {"raw": {"Lena": results["coset-raw"]["Lena"]}}
    plots.append(burst.plot("Lena: the JPEG quality of the first frame", qualities))
    for file, plot in zip(FIGURES, plots, strict=True):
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
