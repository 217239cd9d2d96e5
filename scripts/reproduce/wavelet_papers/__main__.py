"""The experiments of Yu et al. (2001) and Carlavan (2013), and the figures of docs/wavelet.md.

scripts/run python scripts/reproduce/wavelet_papers $JICD_DATA docs/figures --force [PART ...]
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from cases import Results
from joint_coding import allocations, chains, models, papers
from thresholding import denoising, scales, spiht, yu

import jicd
from jicd.core.output import write_bytes
from jicd.evaluation.report.table import Table

PARTS: dict[str, Callable[[Path], Results]] = {
    part.__name__: part
    for part in (spiht, denoising, yu, scales, papers, chains, models, allocations)
}


def main(data: Path, figures: Path, parts: list[str], force: bool) -> None:
    for part in parts or PARTS:
        for result in PARTS[part](data):
            if isinstance(result, Table):
                print(result.text(), end="\n\n", flush=True)
            else:
                write_bytes(figures / f"{result[0]}.svg", result[1].render("svg"), force)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds classics/, sar/, satellite/ and train/")
    parser.add_argument("figures", type=Path, help="the folder for the plots")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--force", action="store_true", help="overwrite the plots")
    arguments = parser.parse_intermixed_args()
    if strays := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part '{strays.pop()}' (known: {', '.join(PARTS)})")
    try:
        main(**vars(arguments))
    except jicd.JicdError as error:
        sys.exit(str(error))
