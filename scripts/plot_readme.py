"""Draw the README's plot: `compact` beside both cascades, on the odd Kodak crops at σ = 25.

    scripts/run python scripts/plot_readme.py $JICD_DATA/kodak24 --cache runs/cache

With the cache of an earlier run, only what has changed is measured again.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from jicd import JicdError
from jicd.evaluation import report
from jicd.evaluation.cache import Cache
from jicd.evaluation.choices import Choices
from jicd.evaluation.plan import make_plan
from jicd.evaluation.runner import Runner
from jicd.evaluation.samples import Dataset
from jicd.evaluation.workers import workers
from jicd.files import write_bytes

PLOT = Path(__file__).parent.parent / "docs" / "figures" / "rate-distortion.svg"
CHOICES = Choices(codec=("compact", "ffdnet+avif", "avif+ffdnet", "ffdnet"), anchor="ffdnet+avif")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kodak", type=Path)
    parser.add_argument("--cache", type=Path, default=Path("runs/cache"))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("-o", "--output", type=Path, default=PLOT, help="An .svg or .png file.")
    arguments = parser.parse_args()
    dataset = Dataset(arguments.kodak, "awgn:25", only="kodim?[13579].*")
    with workers(arguments.jobs):
        results = Runner(dataset, make_plan(CHOICES), Cache(arguments.cache)).run()

    plot = replace(results.plot(), title=f"{len(results.pictures)} Kodak pictures, σ = 25")
    kind = "png" if arguments.output.suffix == ".png" else "svg"
    write_bytes(arguments.output, plot.render(kind), force=True)
    print(report.point_table(results).text(), report.bd_table(results).text(), sep="\n\n")


if __name__ == "__main__":
    try:
        main()
    except JicdError as error:
        sys.exit(str(error))
