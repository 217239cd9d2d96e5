"""One run at a time in a run's folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from jicd.core.output import make_folder
from jicd.errors import JicdError


@contextmanager
def locked(run: str | Path) -> Iterator[None]:
    """The system releases the lock when its process ends, so a killed run leaves none behind."""
    make_folder(run)
    lock = FileLock(Path(run) / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise JicdError(
            f"{run}: another run is training there. Wait for it to end, "
            "or choose another --trainer.default_root_dir."
        ) from None
    except NotImplementedError:
        print(
            f"jicd: {run}: its file system has no locks. Start no other run there.", file=sys.stderr
        )
    try:
        yield
    finally:
        lock.release()
