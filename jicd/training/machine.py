"""Settings that suit the machine at hand."""

import ctypes
import os
import sys
import time

import torch
from lightning.pytorch.plugins.environments import SLURMEnvironment
from torch import nn


def chosen_accelerator(asked: str) -> str:
    """Apple's MPS must be asked for.

    Its pooling gradient is reported to be wrong in channels-last order (PyTorch's issue 175190).
    """
    return "cpu" if asked == "auto" and torch.backends.mps.is_available() else asked


def own_cores(neighbours: int = 1) -> int:
    """The cores of this process, if it is one of `neighbours` on its machine."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    if SLURMEnvironment.detect():  # srun starts the processes, and may bind each to its share.
        if (own := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
            return max(min(cores, int(own)), 1)
        if (node := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdigit():
            return max(min(cores, int(node) // neighbours), 1)
    return max(cores // neighbours, 1)


def fastest_precision(accelerator: str) -> str:
    """Lightning's name for the precision that trains fastest here.

    Processors are timed, because bfloat16 is faster on some and many times slower on others.
    Float16 is never chosen: the squares in GDN and in the losses can overflow it.
    """
    if accelerator in ("auto", "gpu", "cuda") and torch.cuda.is_available():
        return "bf16-mixed" if torch.cuda.is_bf16_supported(False) else "32-true"
    if accelerator not in ("auto", "cpu"):
        return "32-true"
    return "bf16-mixed" if _seconds(half=True) < 0.8 * _seconds(half=False) else "32-true"


def _seconds(half: bool) -> float:
    with torch.random.fork_rng(devices=[]):
        layer = nn.Conv2d(64, 64, 3, padding=1)
        x = torch.randn(2, 32, 32, 64, requires_grad=True).permute(0, 3, 1, 2)
    times = []
    for _ in range(4):
        start = time.perf_counter()
        with torch.autocast("cpu", torch.bfloat16, enabled=half):
            y = layer(x)
        y.float().square().sum().backward()
        times.append(time.perf_counter() - start)
    return min(times)


def keep_freed_memory() -> None:
    """Stop glibc from handing each step's tensors back to the kernel, which must then zero them."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold, mmap_max = -1, -4
        libc.mallopt(trim_threshold, 2**31 - 1)
        libc.mallopt(mmap_max, 0)
