"""Whether size and PSNR rise with `compact`'s quality on every picture that a run has measured.

    scripts/run python scripts/checks/monotony.py OUT  # the folder of `jicd eval` or `jicd tables`

It fails if a file does not grow, or if a PSNR falls by more than 0.1 dB.
"""

import argparse
import csv
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

ALLOWED_FALL = 0.1


def steps(table: Path) -> Iterator[tuple[str, float, float]]:
    """Each step up in quality: where it is, the ratio of the sizes, and the gain in dB."""
    pictures = defaultdict(list)
    with table.open(encoding="utf-8-sig", newline="") as lines:
        for row in csv.DictReader(lines):
            knob, _, quality = row["setting"].partition(" ")
            if (row["codec"], knob) == ("compact", "quality") and "," not in quality:
                point = (float(quality), float(row["bytes"]), float(row["psnr-rgb"]))
                pictures[row["picture"]].append(point)
    for name, points in pictures.items():
        for (_, size, psnr), (quality, next_size, next_psnr) in pairwise(sorted(points)):
            place = f"{table.parent.name}, {name}, to quality {quality:g}"
            yield place, next_size / size, next_psnr - psnr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    found = [step for table in sorted(folder.rglob("pictures.csv")) for step in steps(table)]
    if not found:
        sys.exit(f"{folder}: no pictures.csv in it has `compact` at two qualities.")
    place, growth, _ = min(found, key=lambda step: step[1])
    print(f"Of {len(found):,} steps, the least growth is {growth - 1:+.1%} ({place}),")
    place, _, gain = min(found, key=lambda step: step[2])
    print(f"and the least gain is {gain:+.3f} dB ({place}).")
    sys.exit(growth <= 1 or gain < -ALLOWED_FALL)


if __name__ == "__main__":
    main()
