"""Where compiled code is kept between runs. Any fault of the cache only costs a compilation.

numba's own cache raises an error if no folder is writable, if the disk is full or if a file is
damaged. It also overlooks changes in the modules that a function imports.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

_SHARED_SOURCES = ("compiled.py", "range_coder.py", "vectors.py")
"""Beside this file: what compiled code of any folder may use."""
_CHECKSUM_BYTES = 32

_log = logging.getLogger("jicd.compiling")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _version(folder: Path) -> bytes:
    """Changes with numba, and with any source that the functions of `folder` may use."""
    sources = [*sorted(folder.glob("*.py")), *map(Path(__file__).with_name, _SHARED_SOURCES)]
    texts = [source.read_bytes() for source in sources if source.is_file()]
    return hashlib.sha256(b"".join([numba.__version__.encode(), *texts])).digest()


class CodeCache(caching.NullCache):
    """One file for each signature and processor: a checksum, and the pickled code.

    The checksum also covers the sources, so a stale file counts as a damaged one, and is replaced.
    """

    def __init__(self, function: Callable[..., Any], allocates: bool):
        self.source, self.name = Path(inspect.getfile(function)), function.__qualname__
        self.allocates = allocates

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self.allocates:
            target_context.refresh()  # Starts numba's allocator, in a third of a second.
        for path in self._paths(sig, target_context.codegen()):
            try:
                data = path.read_bytes()
            except OSError:
                continue
            code = data[_CHECKSUM_BYTES:]
            if data[:_CHECKSUM_BYTES] == self._checksum(code):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        _log.info("compiling %s", self.name)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses, which another process could not use.
            return
        code = serialize.dumps(cres._reduce())
        for path in self._paths(sig, cres.codegen):
            partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._checksum(code) + code)
                partial.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(_version(self.source.parent) + code).digest()

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """In `NUMBA_CACHE_DIR` if it is set; else beside the source, or in the user's cache."""
        key = _digest(str(signature), codegen.magic_tuple(), sys.implementation.cache_tag)
        folder, name = self.source.parent, f"{self.source.stem}.{self.name}-{key}.code"
        elsewhere = Path(f"jicd-{folder.name}-{_digest(str(folder))}", name)
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [chosen / elsewhere]
        users = Path(AppDirs("numba", appauthor=False).user_cache_dir)
        return [folder / "__pycache__" / name, *([users / elsewhere] * users.is_absolute())]
