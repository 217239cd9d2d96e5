"""Compare `ffdnet` and `ffdnet+avif` with the figures of an independent implementation.

    scripts/run python scripts/checks/reference.py $JICD_DATA/kodak24 --cache runs/cache

Those were measured on the 12 odd-numbered 500×500 Kodak crops, with other draws of the noise and
with Pillow's AVIF. The script fails if a difference is over 0.1 dB.
"""

import argparse
import sys
from pathlib import Path

from jicd import JicdError
from jicd.evaluation.curves import Curve, compare
from jicd.evaluation.plan.choices import Choices
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.report.table import Number, Table
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.runner import Runner
from jicd.evaluation.run.samples import Dataset
from jicd.evaluation.run.workers import workers

TOLERANCE_DB = 0.1
FFDNET = {15: 34.72, 25: 32.22, 50: 28.96}
CASCADE = {
    15: Curve([0.139, 0.244, 0.391, 0.635, 1.048], [27.23, 29.12, 30.79, 32.40, 33.63]),
    25: Curve([0.135, 0.231, 0.360, 0.575, 0.945], [27.00, 28.60, 29.88, 30.93, 31.64]),
    50: Curve([0.122, 0.198, 0.297, 0.464, 0.761], [26.30, 27.32, 27.99, 28.46, 28.75]),
}


def differences(kodak: Path, sigma: int, cache: Cache) -> tuple[float, float]:
    """Ours minus theirs, in dB: the PSNR of FFDNet alone, and the BD-PSNR of the cascade."""
    codecs, settings = ("ffdnet", "ffdnet+avif"), ("avif.pillow=true",)
    plan = make_plan(Choices(codec=codecs, quality=("1,2,3,4,5",), set=settings))
    results = Runner(Dataset(kodak, f"awgn:{sigma}", only="kodim?[13579].*"), plan, cache).run()
    (alone,) = results["ffdnet"].curve().quality
    cascade = compare(CASCADE[sigma], results["ffdnet+avif"].curve()).bd_quality
    if cascade is None:
        raise JicdError(f"at σ = {sigma}, the cascade shares no rate with the reference.")
    return alone - FFDNET[sigma], cascade


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kodak", type=Path)
    parser.add_argument("--cache", type=Path, default=Path("runs/cache"))
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with workers(arguments.jobs):
        found = {s: differences(arguments.kodak, s, Cache(arguments.cache)) for s in FFDNET}
    rows = [[Number(s), *(Number(d, "{:+.3f}") for d in pair)] for s, pair in found.items()]
    header = ["σ", "ffdnet, PSNR", "ffdnet+avif, BD-PSNR"]
    print(Table("Ours minus the reference, in dB", header, rows).text())
    return int(any(abs(d) > TOLERANCE_DB for pair in found.values() for d in pair))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except JicdError as error:
        sys.exit(str(error))
