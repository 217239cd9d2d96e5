"""Running work on all cores. No thread outlives its call, so a process may fork at any time."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_share = threading.local()


def cores() -> int:
    """How many threads the caller may keep busy.

    That is `NUMBA_NUM_THREADS` or `OMP_NUM_THREADS`, or else the cores that the process may use,
    and no more than PyTorch has if it is loaded. A worker of `on_all_cores` has only its share.
    """
    if share := getattr(_share, "cores", 0):
        return int(share)
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        if (asked := os.environ.get(name, "")).isdecimal() and int(asked):
            count = int(asked)
    if torch_threads := getattr(sys.modules.get("torch"), "get_num_threads", None):
        count = min(count or 1, torch_threads())
    return count or 1


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """As `map`, on threads. A failure or an interrupt drops what has not yet begun.

    >>> on_all_cores(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    items = list(items)
    available = cores() if len(items) > 1 else 1
    workers = min(available, len(items))
    if workers <= 1:
        return [work(item) for item in items]
    share = (_share, "cores", available // workers)
    with ThreadPoolExecutor(workers, initializer=setattr, initargs=share) as pool:
        return list(pool.map(work, items))
