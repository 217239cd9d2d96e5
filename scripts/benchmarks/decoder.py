"""The speed of `compact` against an earlier release, as ratios measured in one run.

scripts/run python scripts/benchmarks/decoder.py speed --release DIR   # a checkout of release 1
scripts/run python scripts/benchmarks/decoder.py first-run --release DIR
scripts/run python scripts/benchmarks/decoder.py kernels | cores | start-up | region

Times are CPU seconds on one thread, except in `cores`. The tasks take turns, so that a slow spell
of the machine falls on all of them, and each one's best turn counts.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data

import jicd

HERE = Path(__file__).parents[2]
os.environ["OMP_NUM_THREADS"] = "1"

WORKER = """
import sys, time, numpy as np, jicd
for line in sys.stdin:
    start = time.process_time()
    exec(line)
    print(time.process_time() - start, flush=True)
"""


class Worker:
    """A Python process that imports jicd from one folder."""

    def __init__(self, tree: Path):
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, **pipes)

    def task(self, line: str) -> Callable[[], float]:
        def run() -> float:
            self.process.stdin.write(f"{line}\n".encode())
            self.process.stdin.flush()
            return float(self.process.stdout.readline())

        return run


def here(work: Callable[[], object], clock: Any = time.process_time) -> Callable[[], float]:
    def run() -> float:
        start = clock()
        work()
        return clock() - start

    return run


def process(*arguments: Any, cwd: Any = None, **variables: Any) -> Callable[[], float]:
    def children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command, env = [sys.executable, *arguments], os.environ | variables
    options: dict[str, Any] = {"check": True, "capture_output": True, "cwd": cwd, "env": env}
    return here(lambda: subprocess.run(command, **options), children)


def best(tasks: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    turns = [{name: task() for name, task in tasks.items()} for _ in range(rounds)]
    seconds = {name: min(turn[name] for turn in turns) for name in tasks}
    for name in tasks:
        print(f"{name:32}{seconds[name]:8.3f} s")
    return seconds


def photograph(height: int = 1536, width: int = 2048) -> np.ndarray:
    """A 512×512 photograph, mirrored until it has this size, with noise of σ = 25."""
    margins = [(0, max(side - 512, 0)) for side in (height, width)]
    clean = np.pad(skimage.data.astronaut(), [*margins, (0, 0)], "symmetric")[:height, :width]
    rng = np.random.default_rng(0)
    return np.stack([rng.normal(row, 25).round().clip(0, 255).astype(np.uint8) for row in clean])


def speed(chosen: argparse.Namespace, folder: Path) -> None:
    import imagecodecs

    np.save(path := folder / "noisy.npy", noisy := photograph())
    tasks = {}
    for name, tree in (("release", chosen.release), ("now", HERE)):
        worker = Worker(tree)
        worker.task(f"x = np.load({str(path)!r}); jicd.decode(jicd.encode(x[:256, :256]))")()
        tasks[f"encode, {name}"] = worker.task("data = jicd.encode(x)")
        tasks[f"decode, {name}"] = worker.task("jicd.decode(data)")

    worker.task(f"open({str(folder / 'a.jicd')!r}, 'wb').write(data := jicd.encode(x))")()
    denoised, one = jicd.decode(data := (folder / "a.jicd").read_bytes()), {"numthreads": 1}
    avif = imagecodecs.avif_encode(denoised, 60, speed=8, **one)
    jxl = imagecodecs.jpegxl_encode(denoised, distance=2.5, effort=5, **one)
    tasks["decode, AVIF"] = here(lambda: imagecodecs.avif_decode(avif, **one))
    tasks["decode, JPEG XL"] = here(lambda: imagecodecs.jpegxl_decode(jxl, **one))
    sizes = ", ".join(f"{8 * len(each) / noisy[..., 0].size:.2f}" for each in (data, avif, jxl))
    print(f"2048×1536. Ours, and its picture as AVIF and as JPEG XL, take {sizes} bpp.")
    seconds = best(tasks, chosen.rounds)
    for verb in ("encode", "decode"):
        ratio = seconds[f"{verb}, release"] / seconds[f"{verb}, now"]
        print(f"{verb}: {ratio:.2f} times as fast as the release")
    for other in ("AVIF", "JPEG XL"):
        ratio = seconds["decode, now"] / seconds[f"decode, {other}"]
        print(f"decode: {ratio:.1f} times as long as {other}")


def kernels(chosen: argparse.Namespace, _: Path) -> None:
    """The multiplications that a decoder's convolutions do, against one long matrix product."""
    from unittest.mock import patch

    from jicd.entropy.int16 import kernels, layers

    done = {"seconds": 0.0, "products": 0, "direct": 0}

    def counted(kernel: Any, count: Callable[..., tuple[int, int]]) -> Callable[..., None]:
        def run(*arguments: Any) -> None:
            seconds = here(lambda: kernel(*arguments))()
            for key, value in zip(list(done), (seconds, *count(*arguments)), strict=True):
                done[key] += value

        return run

    def of_pointwise(_: Any, sources: Any, *rest: Any) -> tuple[int, int]:
        return (len(sources) * rest[-2].integers.size,) * 2

    def of_spatial(*arguments: Any) -> tuple[int, int]:
        (first, last), is_gated, (planes, *others) = arguments[2:5]
        tail = 4 * is_gated * sum(each.integers.size for each in others)
        return tuple((last - first) * (planes.integers.size * n // 16 + tail) for n in (16, 36))

    data = jicd.encode(photograph(1024, 1024))
    rng = np.random.default_rng(0)
    x, product = (
        rng.random((4608, 256), np.float32),
        layers.Pointwise((rng.random((768, 256)), None)),
    )
    out, rates = product(x), []
    with (
        patch.object(kernels, "pointwise", counted(kernels.pointwise, of_pointwise)),
        patch.object(kernels, "spatial", counted(kernels.spatial, of_spatial)),
    ):
        for _ in range(3 * chosen.rounds):
            for work in (
                lambda: jicd.decode(data),
                lambda: product(x, onto=out),
            ):
                done.update(seconds=0, products=0, direct=0)
                work()
                rates.append([done[key] / done["seconds"] / 1e9 for key in ("products", "direct")])
    (real, direct), (most, _) = np.max(rates[0::2], axis=0), np.max(rates[1::2], axis=0)
    print(f"The decoder's convolutions: {real:.0f} GMAC/s, worth {direct:.0f} without Winograd")
    print(f"The kernel's best, from 256 to 768 channels: {most:.0f} GMAC/s")


def cores(chosen: argparse.Namespace, folder: Path) -> None:
    from jicd.core.codec import Layout, Target
    from jicd.registry import open_codec

    codec, noisy = open_codec("compact"), photograph()
    coded = codec.encode(noisy, layout := Layout(*noisy.shape), Target())
    sys.modules["torch"].set_num_threads(2)

    def on(threads: int) -> Callable[[], float]:
        def decode() -> None:
            os.environ["NUMBA_NUM_THREADS"] = str(threads)
            codec.decode(coded, layout)

        return here(decode, time.perf_counter)

    one, two = best({"one core": on(1), "two cores": on(2)}, 3 * chosen.rounds).values()
    alone, total = time.thread_time(), time.process_time()
    on(2)()
    share = (time.thread_time() - alone) / (time.process_time() - total)
    print(f"{share:.1%} of the work is left to one thread, which allows {2 / (1 + share):.2f}")
    print(f"two cores decode {one / two:.2f} times as fast, by the clock")


def start_up(chosen: argparse.Namespace, folder: Path) -> None:
    path = folder / "a.jicd"
    path.write_bytes(jicd.encode(photograph(256, 256)))
    tasks = {
        "import torch": process("-c", "import torch"),
        "jicd decode": process("-m", "jicd", "decode", path, "-o", folder / "a.png", "-f"),
    }
    torch, ours = best(tasks, 2 * chosen.rounds).values()
    print(f"jicd decode of 256×256 takes {ours / torch:.2f} of import torch")


def first_run(chosen: argparse.Namespace, folder: Path) -> None:
    def demo(name: str, tree: Path) -> Callable[[], float]:
        command = "-m", "jicd", "demo", "-o", folder / f"{name}.png"
        return process(*command, cwd=tree, NUMBA_CACHE_DIR=folder / name)

    tasks = {name: demo(name, tree) for name, tree in (("release", chosen.release), ("now", HERE))}
    then, now = best(tasks, 1).values()
    print(f"jicd demo, with nothing compiled, takes {now / then:.2f} of the release's time")


def region(chosen: argparse.Namespace, folder: Path) -> None:
    path, worker = folder / "a.jicd", Worker(HERE)
    path.write_bytes(jicd.encode(photograph(4083, 6124)))
    worker.task(f"data = open({str(path)!r}, 'rb').read()")()
    places = {"whole": None, "in one tile": (1200, 1200), "across four tiles": (1800, 1800)}
    decode = "jicd.decode(data, region={})".format
    tasks = {name: worker.task(decode(at and (*at, 512, 512))) for name, at in places.items()}
    seconds = best(tasks, chosen.rounds)
    for name in list(places)[1:]:
        print(f"512×512 of 25 Mpx, {name}: {seconds[name] / seconds['whole']:.3f} of the whole")
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    print(f"peak memory of decoding: {int(status.split('VmHWM:')[1].split()[0]) / 2**20:.2f} GiB")
    print(f"and of encoding: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


if __name__ == "__main__":
    parts = speed, kernels, cores, start_up, first_run, region
    named = {part.__name__.replace("_", "-"): part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=named)
    parser.add_argument("--release", type=Path, help="the checkout to compare with")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.part in ("speed", "first-run") and not arguments.release:
        parser.error(f"{arguments.part} needs --release")
    with tempfile.TemporaryDirectory() as scratch:
        named[arguments.part](arguments, Path(scratch))
