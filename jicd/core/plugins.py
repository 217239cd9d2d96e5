"""The user's own code: finding it by name, calling it, and checking what it gives.

A name is `module:Name`, or one that a package registers as an entry point. Pass only names that
the user gave, and never one that was read from a `.jicd` file, a checkpoint or a result.
"""

import importlib
import importlib.metadata
import importlib.util
import inspect
import operator
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

from jicd.errors import JicdError, about

if TYPE_CHECKING:
    from jicd.core.pixels import Pixels

Group = Literal["codecs", "restorers", "noises", "metrics", "architectures"]
"""The entry points of each are in the group `jicd.<group>`."""

_DOTTED = r"[^\W\d]\w*(\.[^\W\d]\w*)*"
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def is_reference(name: str) -> bool:
    """Whether it has the form `module:Name`."""
    return re.fullmatch(f"{_DOTTED}:{_DOTTED}", name) is not None


def registered(*groups: Group) -> list[str]:
    """The names that installed packages register. Listing them imports nothing."""
    return list(dict.fromkeys(point.name for point in _entry_points(groups)))


def find(name: str, *groups: Group) -> Any:
    """What `module:Name` or an entry point of these groups stands for, or None if it is neither.

    >>> find("math:pi")
    3.141592653589793
    """
    if is_reference(name):
        return _resolve(name)
    points = [point for point in _entry_points(groups) if point.name.lower() == name.lower()]
    targets = sorted({f"{point.module}:{point.attr}" for point in points})
    if len(targets) > 1:
        raise JicdError(f"'{name}' is registered as {' and as '.join(targets)}. Name one of those.")
    with about(name):
        return _resolve(targets[0]) if targets else None


def _entry_points(groups: tuple[Group, ...]) -> list[importlib.metadata.EntryPoint]:
    installed = importlib.metadata.entry_points()
    return [point for group in groups for point in installed.select(group=f"jicd.{group}")]


def _resolve(reference: str) -> Any:
    module_name, _, attribute = reference.partition(":")
    package = module_name.partition(".")[0]
    if module_name.endswith(".py") and os.path.isfile(module_name):
        raise JicdError(f"{reference}: name the module without .py: {module_name[:-3]}:{attribute}")
    importlib.invalidate_caches()
    if package not in sys.modules and importlib.util.find_spec(package) is None:
        if not (os.path.isfile(f"{package}.py") or os.path.isdir(package)):
            raise JicdError(
                f"{reference}: there is no module '{package}' in this folder or on Python's path."
            )
        sys.path.append(os.getcwd())  # A console script lacks it. At the end, it shadows nothing.
    with blamed(reference), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", category=FutureWarning, module=r"torch\."
        )  # CompressAI's.
        module = importlib.import_module(module_name)
    try:
        found = operator.attrgetter(attribute)(module)
    except AttributeError:
        found = None
    if found is None:
        place = getattr(module, "__file__", None) or module_name
        raise JicdError(f"{reference}: {place} has no '{attribute}'.")
    return found


def name_of(thing: object) -> str:
    """What messages and results call an object that was given without a name."""
    named = getattr(thing, "func", thing)  # A `functools.partial` goes by its function.
    return str(getattr(named, "__name__", type(named).__name__)).strip("<>")


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Make whatever the user's code raises a `JicdError` that names it, and the line."""
    try:
        with about(name):
            yield
    except (JicdError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = (f for f in frames if not f.filename.startswith((*_our_folders(), "<frozen")))
        frame = next(theirs, None)
        place = f" ({os.path.basename(frame.filename)}, line {frame.lineno})" if frame else ""
        cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")[:300]
        raise JicdError(f"{name}: it raised {cause}{place}.") from error


def _our_folders() -> tuple[str, ...]:
    """Of jicd, and of the libraries that it calls the user's code through."""
    libraries = (sys.modules.get(name) for name in ("jicd", "torch", "importlib"))
    folders = (os.path.dirname(each.__file__ or "") + os.sep for each in libraries if each)
    return (*folders, inspect.getfile(contextmanager))


def parameters(function: Callable) -> dict[str, inspect.Parameter]:
    """By name. A function that is written in C may show none."""
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def required(function: Callable) -> int:
    """How many positional arguments it must be given."""
    return sum(
        p.kind in _POSITIONAL and p.default is p.empty for p in parameters(function).values()
    )


def call(function: Callable, *arguments: Any, **offered: Any) -> Any:
    """Call it with `arguments`, and with those of `offered` that it has a parameter for."""
    names = list(parameters(function))[len(arguments) :]
    return function(*arguments, **{name: offered[name] for name in names if name in offered})


def checked_pixels(result: object, shape: tuple[int, ...], dtype: str, peak: int) -> "Pixels":
    """A copy of `result`, if it is such planes. A grey picture may lack its last axis."""
    import numpy as np

    if not isinstance(result, np.ndarray):
        raise JicdError(f"it must return a NumPy array, not {type(result).__name__}.")
    usual = shape[:2] if shape[2:] == (1,) else shape
    if result.shape not in (usual, shape):
        raise JicdError(f"it returned the shape {result.shape} for a picture of {usual}.")
    if result.dtype != dtype:
        raise JicdError(
            f"it returned {result.dtype} for a {dtype} picture. "
            f"Round it, clip it to 0–{peak}, and cast it."
        )
    if result.max() > peak:
        raise JicdError(
            f"it returned {result.max()} for a picture whose white is {peak}. "
            "Clip it, or give a greater depth."
        )
    return np.array(result, order="C").reshape(shape)
