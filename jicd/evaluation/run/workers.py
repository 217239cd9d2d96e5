"""Spreading work over processes or a Dask cluster, with a progress bar."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextvars import ContextVar
from typing import Any, TypeVar

import joblib
from joblib.externals import loky

from jicd.core.progress import track
from jicd.errors import JicdError

T = TypeVar("T")

_CONNECT_SECONDS = 10
_cluster: ContextVar[Any] = ContextVar("cluster", default=None)


@contextlib.contextmanager
def workers(jobs: int = 1, dask: str | None = None) -> Iterator[None]:
    """Inside this, `spread` uses `jobs` processes (-1 for one on each core), or a cluster."""
    if not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise JicdError(f"--jobs must be 1 or more, or -1 for all cores, not {jobs}.")
    if dask is None:
        with joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1, max_nbytes=None):
            try:
                yield
            finally:
                if jobs != 1:  # Or else the next run would meet the modules that they imported.
                    loky.get_reusable_executor(reuse=True).shutdown(kill_workers=True)
    elif jobs != 1:
        raise JicdError("give --jobs or --dask, not both.")
    else:
        with _connect(dask) as client, contextlib.ExitStack() as stack:
            stack.callback(_cluster.reset, _cluster.set(client))
            yield


def are_elsewhere() -> bool:
    """Whether work is sent to other processes."""
    return _cluster.get() is not None or joblib.effective_n_jobs(None) != 1


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise JicdError("--dask needs Dask: `pip install 'dask[distributed]'`.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise JicdError(f"{address}: no Dask scheduler answers there.") from error
    if not client.nthreads():
        print(f"jicd: {address} has no workers yet. Waiting for one.", file=sys.stderr)
    return client


def spread(
    work: Callable[..., T], arguments: Iterable[tuple], total: int, description: str
) -> Iterator[T]:
    """Results as they come. `arguments` is read only a little ahead, so it may load pictures."""
    if total:
        tasks = (functools.partial(work, *each) for each in arguments)
        client = _cluster.get()
        results = _on_cluster(client, tasks) if client else _on_processes(tasks)
        with contextlib.closing(results):
            yield from track(results, total, description)


def _on_processes(tasks: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
    parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*tasks .* (cancelled|not used)")
            # Loky takes the loading of a model for a leak, and starts that worker afresh.
            warnings.filterwarnings("ignore", "A worker stopped while")
            yield from parallel(joblib.delayed(task)() for task in tasks)
    except BrokenExecutor as error:
        raise JicdError(
            "a worker died, perhaps for lack of memory. Run again with fewer --jobs to resume."
        ) from error


def _on_cluster(client: Any, tasks: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
    """Not through joblib, which would work here if the cluster had just one thread."""
    import distributed

    pending = distributed.as_completed(loop=client.loop)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            for task in tasks:
                pending.add(client.submit(task, pure=False))
                while pending.count() > 2 * sum(client.nthreads().values()):
                    yield next(pending).result()
        yield from (future.result() for future in pending)
    except (distributed.KilledWorker, CancelledError, OSError) as error:
        cause = " ".join(str(error).split())[:200]
        raise JicdError(f"the cluster failed ({cause}). Run again to resume.") from error
