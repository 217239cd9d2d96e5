"""The peak memory of coding a stack of 200 planes, against that of one of 20.

scripts/run python scripts/benchmarks/stacks.py [--side 512] [--bands] [OPTIONS OF jicd encode]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

COUNTS = (20, 200)


def write_stack(path: Path, count: int, side: int, bands: bool) -> None:
    """A part at a time, because a child process is charged with its parent's peak."""
    rng, ramp = np.random.default_rng(0), np.linspace(200, 2000, side)
    shape = (side, side, count) if bands else (count, side, side)
    parts = (rng.poisson(ramp[:, None], shape[1:]).astype("u2").tobytes() for _ in range(shape[0]))
    layout = {"planarconfig": "contig", "rowsperstrip": 1} if bands else {"rowsperstrip": side}
    tifffile.imwrite(path, parts, shape=shape, dtype="u2", photometric="minisblack", **layout)


def peak_megabytes(*arguments: object) -> float:
    command = [sys.executable, "-m", "jicd", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(1)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--bands", action="store_true", help="interleaved bands in place of pages")
    options, passed_on = parser.parse_known_args()
    peaks: dict[str, list[float]] = {"encode": [], "decode": []}
    with tempfile.TemporaryDirectory() as folder:
        stack, coded, decoded = (Path(folder, name) for name in ("in.tif", "a.jicd", "out.tif"))
        for count in (2, *COUNTS):  # The first run compiles what the others need.
            write_stack(stack, count, options.side, options.bands)
            peaks["encode"].append(peak_megabytes("encode", stack, "-fo", coded, *passed_on))
            peaks["decode"].append(peak_megabytes("decode", coded, "-fo", decoded))
    for name, (_, few, many) in peaks.items():
        print(f"{name}: {few:.0f} MB and {many:.0f} MB for {COUNTS} planes: {many / few:.2f}")


if __name__ == "__main__":
    main()
