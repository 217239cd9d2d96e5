"""Spreading work over processes or a Dask cluster, with a progress bar."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from jicd.errors import JicdError

T = TypeVar("T")

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def workers(jobs: int = 1, dask: str | None = None) -> Iterator[None]:
    """Inside this, `spread` uses `jobs` processes (-1 for one on each core), or a cluster."""
    if dask is None:
        if jobs < 1 and jobs != -1:
            raise JicdError(f"--jobs must be 1 or more, or -1 for all cores, not {jobs}.")
        with joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1, max_nbytes=None):
            yield
    elif jobs != 1:
        raise JicdError("give --jobs or --dask, not both.")
    else:
        with _connect(dask), joblib.parallel_config("dask", n_jobs=-1):
            yield


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise JicdError(
            "--dask needs Dask. Get it with `pip install 'dask[distributed]'`."
        ) from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise JicdError(f"{address}: no Dask scheduler answers there.") from error


def spread(
    work: Callable[..., T], arguments: Iterable[tuple], total: int, description: str
) -> Iterator[T]:
    """Results as they come. `arguments` is read only a little ahead, so it may load pictures."""
    if not total:
        return
    parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*tasks .* (cancelled|not used)")
            results = parallel(joblib.delayed(work)(*each) for each in arguments)
            with contextlib.closing(results):
                yield from track(results, total, description)
    except BrokenExecutor as error:
        raise JicdError(
            "a worker died, perhaps for lack of memory. Run again with fewer --jobs to resume."
        ) from error


def track(items: Iterable[T], total: int, description: str) -> Iterator[T]:
    """`items`, with a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        yield from progress.track(items, total, description=description)
