"""Batches a second from one worker, on a set ten times the memory cache, beside those from memory.

    scripts/run python scripts/benchmarks/loading.py PICTURES

"Cold" has the system forget the cache's pages before each batch, as if nothing of it fitted in
memory. That needs Linux. The three take turns, and their times are the worker's own, by the clock.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

from jicd.training.data import NoisyPictures

CROP, BATCH = 256, 16


def forget(cache: Path) -> None:
    for path in cache.glob("*/*.npy"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures")
    parser.add_argument("--batches", type=int, default=20)
    parser.add_argument("--cache", help="a folder on the disk to measure")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.cache) as cache:

        def module(memory: float) -> NoisyPictures:
            settings = {"batches_per_epoch": options.batches, "memory_gib": memory, "cache": cache}
            return NoisyPictures(options.pictures, "awgn:25", CROP, BATCH, **settings)

        whole = module(float("inf"))
        gib = sum(picture.nbytes for picture in whole.crops.pictures) / 2**30
        loaders = {"memory": iter(whole.train_dataloader())}
        for name in ("warm", "cold") if hasattr(os, "posix_fadvise") else ("warm",):
            loaders[name] = iter(module(gib / 10).train_dataloader())

        clock: dict[str, list[float]] = {name: [] for name in loaders}
        processor = dict.fromkeys(loaders, 0.0)
        for _ in range(options.batches):
            for name in reversed(loaders):  # The cold one reads the pages that the warm one needs.
                if name == "cold":
                    forget(Path(cache))
                start, used = time.perf_counter(), time.process_time()
                next(loaders[name])
                clock[name].append(time.perf_counter() - start)
                processor[name] += time.process_time() - used

    print(f"{gib:.2f} GiB of pictures, in batches of {BATCH} crops of {CROP}×{CROP}")
    for name, seconds in clock.items():
        speed = statistics.median(clock["memory"]) / statistics.median(seconds)
        print(
            f"{name:8}{1 / statistics.median(seconds):6.1f} batches a second: {speed:.2f} of the "
            f"speed from memory, or {processor['memory'] / processor[name]:.2f} in CPU time"
        )


if __name__ == "__main__":
    main()
