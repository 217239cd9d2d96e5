"""How loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from jicd.entropy.code_cache import CodeCache

Record = Any
"""One element of a structured array. Compiled code reads and writes its fields as attributes."""
Array = Any
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
"""Nothing in the loop divides by zero or allocates, so it needs no checks or reference counts."""
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled: Any = numba.njit(**OPTIONS, **_INNER)
"""For functions that only compiled code calls. Their arithmetic is in 64 bits."""


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, for a function that frees the GIL and is kept on disk."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        dispatcher._cache = CodeCache(function, allocates=options.get("_nrt", True))
        return dispatcher

    return decorate


entry: Any = cached(**OPTIONS, no_cfunc_wrapper=True)
"""For functions that Python calls, and that allocate nothing."""


def record_type(*fields: tuple[Any, ...]) -> np.dtype:
    """The aligned type of a `Record`. Each field is a name, a type and perhaps a shape."""
    return np.dtype(list(fields), align=True)
