"""The comparisons of Carlavan's thesis (2013), for docs/satellite.md and satellite-coding.md.

scripts/run python scripts/reproduce/satellite $JICD_DATA docs/figures --force [PART ...]

Each part is a module beside this one. Its `run(data, out)` prints tables and writes plots.
"""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

from jicd import JicdError
from jicd.core.output import make_folder, write_bytes

PARTS = ("thresholds", "restoration", "chains", "dithering", "bpe", "coding_noise", "sensing")


def main(data: Path, out: Path, parts: list[str], force: bool) -> None:
    make_folder(out)
    for part in parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            importlib.import_module(part).run(data, Path(folder))
            for file in sorted(Path(folder).iterdir()):
                write_bytes(out / file.name, file.read_bytes(), force)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/reproduce/satellite", description=__doc__)
    parser.add_argument("data", type=Path, help="holds satellite/ and train/")
    parser.add_argument("out", type=Path, help="the folder for the plots")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--force", action="store_true", help="overwrite the plots")
    arguments = parser.parse_intermixed_args()
    if strays := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part '{strays.pop()}' (known: {', '.join(PARTS)})")
    try:
        main(**vars(arguments))
    except JicdError as error:
        sys.exit(str(error))
