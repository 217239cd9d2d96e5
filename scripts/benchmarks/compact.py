"""The speed and memory of `compact`, as ratios measured in one run.

scripts/run python scripts/benchmarks/compact.py speed     # needs JICD_WEIGHTS, for FFDNet
scripts/run python scripts/benchmarks/compact.py large
scripts/run python scripts/benchmarks/compact.py start-up
scripts/run python scripts/benchmarks/compact.py operations
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import skimage.data

import jicd
from jicd.core.codec import Degradation, Layout, Target
from jicd.core.pixels import Pixels
from jicd.noise import parse_noise
from jicd.registry import open_codec, open_restorer


def noisy_photograph(height: int = 512, width: int = 512) -> Pixels:
    """A 512×512 photograph at σ = 25, mirrored until it has this size."""
    noisy = parse_noise("awgn:25")(skimage.data.astronaut(), np.random.default_rng(0))
    return np.pad(noisy, [(0, height - 512), (0, width - 512), (0, 0)], "symmetric")


def best_seconds(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The tasks take turns, so that a slow spell of the machine falls on all of them."""
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - start)
    for name, seconds in best.items():
        print(f"{name:28}{seconds:7.3f} s")
    return best


def speed() -> None:
    import torch
    from compressai.models import Cheng2020Anchor

    noisy, layout = noisy_photograph(), Layout(512, 512, 3)
    x = torch.from_numpy(noisy).permute(2, 0, 1)[None] / 255
    cheng = Cheng2020Anchor(192).eval().requires_grad_(False)  # Its weights hardly affect its time.
    cheng.update()
    ffdnet, avif = open_restorer("ffdnet"), open_codec("avif")
    data, coded = jicd.encode(noisy), cheng.compress(x)

    def cascade() -> object:
        return avif.encode(ffdnet.restore(noisy, Degradation(layout, 25)), layout, Target())

    print(f"512×512, {torch.get_num_threads()} threads")
    tasks = {
        "compact encode": lambda: jicd.encode(noisy),
        "compact encode, bpp=0.5": lambda: jicd.encode(noisy, bpp=0.5),
        "compact decode": lambda: jicd.decode(data),
        "Cheng2020Anchor encode": lambda: cheng.compress(x),
        "Cheng2020Anchor decode": lambda: cheng.decompress(coded["strings"], coded["shape"]),
        "ffdnet+avif encode": cascade,
    }
    seconds = best_seconds(tasks, rounds=3)
    for other in list(tasks)[3:]:
        ours = f"compact {other.split()[-1]}"
        print(f"{ours} is {seconds[other] / seconds[ours]:.1f} times as fast as {other}")


def _round_trip(height: int, width: int, keep: str) -> tuple[float, float, float]:
    jicd.decode(jicd.encode(noisy_photograph(), keep=keep))
    pixels, start = noisy_photograph(height, width), time.perf_counter()
    data, middle = jicd.encode(pixels, keep=keep), time.perf_counter()
    jicd.decode(data)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return middle - start, time.perf_counter() - middle, peak / 2**30


def large(keep: str) -> None:
    results = []
    for height, width in ((1291, 1937), (4083, 6124)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            results.append(fresh.submit(_round_trip, height, width, keep).result())
        encode, decode, peak = results[-1]
        print(f"{height * width / 1e6:4.1f} Mpx: {encode:.1f} s + {decode:.1f} s, {peak:.2f} GiB")
    encode, decode, _ = np.divide(results[1], results[0])
    print(f"ten times the pixels: {encode:.1f} times as long to encode, {decode:.1f} to decode")


def start_up() -> None:
    def python(*arguments: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "a.jicd"
        path.write_bytes(jicd.encode(noisy_photograph(), keep="exact"))
        tasks = {
            "import torch": python("-c", "import torch"),
            "jicd --help": python("-m", "jicd", "--help"),
            "jicd info": python("-m", "jicd", "info", str(path)),
        }
        seconds = best_seconds(tasks, rounds=4)
    for name in list(tasks)[1:]:
        print(f"{name} takes {seconds[name] / seconds['import torch']:.2f} of import torch")


def operations() -> None:
    """Of convolutions and matrix products. The encoder decodes too, to check its result."""
    import torch
    from torch.utils.flop_counter import FlopCounterMode

    x = torch.from_numpy(noisy_photograph()).permute(2, 0, 1)[None] / 255
    for name in ("compact-2", "compact-1"):
        model = jicd.load(name)
        with torch.no_grad(), FlopCounterMode(display=False) as counter:
            model(x, quality=4)
        kmacs = {
            module.rpartition(".base.")[2]: sum(counts.values()) / 2000 / 512**2
            for module, counts in counter.get_flop_counts().items()
        }
        decoder = kmacs["hyperprior"] + kmacs["context"] + kmacs["g_s"]
        print(f"{name}: {kmacs['Global']:.0f} kMAC a pixel to encode, {decoder:.0f} to decode")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["speed", "large", "start-up", "operations"])
    parser.add_argument("--keep", default="denoised", help="the richest layer, for `large`")
    chosen = parser.parse_args()
    parts = {"speed": speed, "start-up": start_up, "operations": operations}
    parts.get(chosen.part, lambda: large(chosen.keep))()
