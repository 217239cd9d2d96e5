"""What the user sees of long work."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


def track(items: Iterable[T], total: int, description: str = "") -> Iterator[T]:
    """`items`, under a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # Or else results would leave their pipe.
    ) as progress:
        yield from progress.track(items, total, description=description)


class _CompileNotice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)  # Once is enough.
        print(
            "jicd: compiling its loops for this processor. Later runs will start at once.",
            file=sys.stderr,
        )


@contextmanager
def explained_waits(wanted: bool = True) -> Iterator[None]:
    """Inside this, the first loop that numba must compile is announced on standard error."""
    log = logging.getLogger("jicd.compiling")
    if not wanted or log.handlers:
        yield
        return
    level = log.level
    log.addHandler(notice := _CompileNotice())
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(notice)
        log.setLevel(level)
