"""Archive files with `--keep original`, restore them, and compare the bytes.

scripts/run python scripts/checks/originals.py DATA/camera-jpeg --most 0.92 --djxl
scripts/run python scripts/checks/originals.py DATA/formats DATA/deep DATA/cases

Files that jicd does not read are listed with the cause. With --djxl, each JPEG is also packed by
cjxl, and its restoring is timed against djxl's in CPU seconds, both without their start-up.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import jicd
from jicd.core.files import find_files

MOST_TIME = 2
"""As a multiple of djxl's."""
REPEATS = 5


def seconds(work: Callable[[], object]) -> float:
    """The least of a few runs, in this process and its children."""

    def clock() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def once() -> float:
        start = clock()
        work()
        return clock() - start

    return min(once() for _ in range(REPEATS))


def time_against_djxl(path: Path, coded: Path, folder: Path) -> float:
    def run(*command: object) -> None:
        subprocess.run(list(map(str, command)), check=True, capture_output=True)

    run("cjxl", path, folder / "a.jxl", "--lossless_jpeg=1")
    theirs = seconds(lambda: run("djxl", folder / "a.jxl", folder / "theirs.jpg"))
    theirs -= seconds(lambda: run("djxl", "--version"))
    return seconds(lambda: jicd.decode_file(coded, folder / "ours.jpg", force=True)) / theirs


def is_read(path: Path) -> bool:
    try:
        jicd.read_image(path)
    except jicd.JicdError as error:
        print(f"not read: {error}")
        return False
    return True


def main(folders: list[Path], codec: str, most: float | None, djxl: bool) -> bool:
    sizes: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    failures = 0
    warnings.filterwarnings("ignore", ".*: it grew from")
    with tempfile.TemporaryDirectory() as name:
        coded, back = Path(name, "a.jicd"), Path(name, "back")
        for path in filter(is_read, (path for each in folders for path in find_files(each))):
            try:
                jicd.encode_file(path, coded, codec=codec, keep="original", force=True)
                jicd.decode_file(coded, back, layer="original", force=True)
                if back.read_bytes() != path.read_bytes():
                    raise jicd.JicdError(f"{path}: came back different.")
            except jicd.JicdError as error:
                failures += 1
                print(f"FAILED: {error}")
                continue
            facts, size = jicd.info(coded.read_bytes()), path.stat().st_size
            packing, preview = facts["original"]["packing"], facts["layers"]["denoised"]["bytes"]
            sizes[packing].append((size, facts["bytes"], preview))
            if djxl and packing == "recompressed":
                ratio = time_against_djxl(path, coded, Path(name))
                failures += ratio > MOST_TIME
                print(f"{path.name}: {facts['bytes'] / size:.3f}, in {ratio:.2f} of djxl's time")

    sizes["all"] = [row for rows in sizes.values() for row in rows]
    if not sizes["all"]:
        return False
    for packing, rows in sizes.items():
        before, after, preview = map(sum, zip(*rows, strict=True))
        print(
            f"{packing}: {len(rows)} files came back. They take {after / before:.3f} of their "
            f"{before:,} bytes, and their previews {preview / before:.3f}."
        )
    return not failures and (most is None or after <= most * before)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--codec", default="compact")
    parser.add_argument("--most", type=float, help="the share of their size that all may take")
    parser.add_argument("--djxl", action="store_true")
    sys.exit(not main(**vars(parser.parse_args())))
