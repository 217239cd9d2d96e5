"""The one exception that jicd raises on purpose, and the pieces of its messages."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_NO_MEMORY = re.compile("(allocate|enough|out of) memory|bad_alloc|start new thread|map segment")


class JicdError(Exception):
    """An expected failure. Its message is one line: the cause and, if there is one, the way out."""


def unknown(kind: str, name: str, known: Iterable[str]) -> JicdError:
    """The error for a name that is not among `known`, with the nearest one if it looks misspelt."""
    names = list(known)
    if nearest := difflib.get_close_matches(name.lower(), names, n=1):
        return JicdError(f"unknown {kind} '{name}'. Did you mean '{nearest[0]}'?")
    return JicdError(f"unknown {kind} '{name}' (known: {', '.join(names) or 'none'}).")


@contextmanager
def memory_to(task: str) -> Iterator[None]:
    """Make a failed allocation a `JicdError`. PyTorch and the library loader say it in words."""
    try:
        yield
    except (MemoryError, RuntimeError, ImportError, OSError) as error:
        if not (isinstance(error, MemoryError) or _NO_MEMORY.search(str(error))):
            raise
        raise JicdError(f"there is not enough memory to {task}.") from None


@contextmanager
def about(subject: object, unless: object = None) -> Iterator[None]:
    """Put `subject`, usually a path, before each `JicdError` that starts with neither name."""
    try:
        yield
    except JicdError as error:
        if str(error).startswith((f"{subject}: ", f"{unless or subject}: ")):
            raise
        raise JicdError(f"{subject}: {error}") from error
