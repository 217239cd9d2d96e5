"""A digest of the user's object: its state, its code, and all that the code refers to.

The code is taken from memory, not from its files, so a notebook's classes count too, and a file
that was edited after its import does not. The walk ends at the libraries, which count by version.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.machinery
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

_LIBRARIES = {"numpy", "scipy", "torch", "torchvision"}
_PURE = {"abc", "bisect", "builtins", "collections", "contextlib", "copy", "copyreg", "dataclasses"}
_PURE |= {"enum", "functools", "heapq", "itertools", "math", "numbers", "operator", "re", "struct"}
_PURE |= {"time", "types", "typing", "warnings", "zlib"}
"""The parts of the standard library through which no file or variable can be read."""
_OPAQUE_BUILTINS = {"open", "eval", "exec", "globals", "vars", "input", "__import__"}
_READERS = {"load", "loadtxt", "genfromtxt", "fromfile", "from_file", "memmap", "hub", "io", "ops"}
"""Attributes through which the libraries reach files, or operators that others have added."""
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__annotations__", "__repr__"}
_BOOKKEEPING |= {"__slotnames__", "__firstlineno__", "__static_attributes__", "_abc_impl"}
_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), torch.dtype, torch.device)


class _CannotTell(Exception):
    pass


def fingerprint(thing: object, strict: bool = True) -> str | None:
    """None if it may depend on something that cannot be followed, such as a file that it reads.

    Unless `strict`, such things are passed over.
    """
    walk = _Walk(strict)
    try:
        walk.add(thing)
    except (_CannotTell, RecursionError):
        return None
    return walk.digest.hexdigest()[:16]


class _Walk:
    def __init__(self, strict: bool):
        self.strict, self.digest = strict, hashlib.sha256(sys.version.encode())
        self._seen: dict[tuple[int, object], tuple[int, object]] = {}

    def add(self, thing: Any) -> None:
        kind = type(thing)
        if kind in _PLAIN:
            self._write(thing)
        elif kind in (tuple, list, dict):
            self._write(kind.__name__, len(thing))
            if kind is tuple or not thing or self._is_new(thing):
                for item in thing.items() if kind is dict else thing:
                    self.add(item)
        elif kind in (set, frozenset):
            self.add(sorted(thing, key=repr))
        elif isinstance(thing, torch.Tensor) and thing.layout == torch.strided:
            self._tensor(thing)
        elif kind is np.ndarray and not thing.dtype.hasobject:
            self._write(thing.dtype.str, thing.shape)
            self.digest.update(thing.tobytes())
        elif isinstance(thing, type):
            self._class(thing, may_be_called=True)
        elif isinstance(thing, types.ModuleType):
            self._library(thing.__name__, thing.__name__) or self._cannot_tell()
        elif isinstance(thing, types.FunctionType):
            self._function(thing)
        elif isinstance(thing, types.MethodType):
            self.add((thing.__func__, thing.__self__))
        elif isinstance(thing, property):
            self.add((thing.fget, thing.fset))
        elif isinstance(thing, functools.cached_property):
            self.add(thing.func)
        elif isinstance(thing, staticmethod | classmethod):
            self.add(thing.__func__)
        elif self._is_new(thing):
            self._instance(thing)

    def _write(self, *parts: object) -> None:
        self.digest.update(repr(parts).encode())

    def _cannot_tell(self) -> bool:
        if self.strict:
            raise _CannotTell
        return False

    def _is_new(self, thing: object, role: object = None) -> bool:
        """What was seen is kept alive, so that its `id` is not given to another."""
        count = len(self._seen)
        place = self._seen.setdefault((id(thing), role), (count, thing))[0]
        self._write(place)
        return place == count

    def _tensor(self, tensor: torch.Tensor) -> None:
        self._write(tensor.dtype, tuple(tensor.shape))
        try:
            flat = tensor.detach().cpu().contiguous().flatten()
            self.digest.update(flat.view(torch.uint8).numpy().tobytes() if len(flat) else b"")
        except (RuntimeError, TypeError):
            self._cannot_tell()

    def _library(self, module: str | None, name: str) -> bool:
        """Whether `module` is one whose code need not be followed. If so, it is counted."""
        package = (module or "").partition(".")[0]
        if package.lstrip("_") in _PURE:
            version = ""
        elif package in sys.stdlib_module_names:
            version = str(self._cannot_tell())
        elif (found := _version(package)) is not None:
            version = found
        else:
            return False
        self._write(package, version, name)
        return True

    def _class(self, kind: type, may_be_called: bool) -> None:
        """What `__init__` did for an instance is in its state, even if it read a file."""
        for base in kind.__mro__:
            if self._library(base.__module__, base.__qualname__):
                continue
            if self._is_new(base, may_be_called):
                skipped = _BOOKKEEPING if may_be_called else _BOOKKEEPING | {"__init__"}
                self.add([(key, vars(base)[key]) for key in sorted(vars(base).keys() - skipped)])

    def _function(self, function: types.FunctionType) -> None:
        if not self._is_new(function):
            return
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        own_class = cells.pop("__class__", None)  # It serves `super()`, which makes no instance.
        if own_class is not None:
            self._class(own_class.cell_contents, may_be_called=False)
        self.add([cell.cell_contents for cell in cells.values() if cell != types.CellType()])
        if self._library(function.__globals__.get("__name__"), function.__qualname__):
            return
        self.add((function.__defaults__, function.__kwdefaults__, vars(function)))
        codes = list(_nested(function.__code__))
        attributes = {name for code in codes for name in code.co_names}
        if attributes & _READERS:
            self._cannot_tell()
        for code in codes:
            constants = [each for each in code.co_consts if not isinstance(each, types.CodeType)]
            self.add((code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames))
            self.add(constants)
            for instruction in dis.get_instructions(code):
                name = instruction.argval
                if instruction.opname == "IMPORT_NAME":
                    self._library(name, name) or self._cannot_tell()
                elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    if name in function.__globals__:
                        self._global(function.__globals__[name], attributes)
                    elif name in _OPAQUE_BUILTINS:
                        self._cannot_tell()

    def _global(self, value: object, attributes: set[str]) -> None:
        """Of one of the user's modules, only the attributes that the code names count."""
        if not isinstance(value, types.ModuleType):
            if getattr(value, "__name__", None) in _READERS:
                self._cannot_tell()
            self.add(value)
        elif self._library(value.__name__, value.__name__):
            pass
        elif attributes & {"getattr", "__dict__"} or "__getattr__" in vars(value):
            self._cannot_tell()
        elif self._is_new(value, frozenset(attributes)):
            for name in sorted(attributes & vars(value).keys()):
                self._global(vars(value)[name], attributes)

    def _instance(self, thing: Any) -> None:
        """By what `pickle` would store of it."""
        try:
            reduce = copyreg.dispatch_table.get(type(thing))
            parts = reduce(thing) if reduce else thing.__reduce_ex__(4)
        except Exception:  # The user's own `__getstate__` may raise any kind.
            self._cannot_tell()
            return
        self._class(type(thing), may_be_called=False)
        if isinstance(parts, str):  # Its name in its module: a compiled function, or a wrapper.
            if not self._library(getattr(thing, "__module__", None), parts):
                self._cannot_tell()
                self.add(getattr(thing, "__wrapped__", None))
            return
        maker, arguments, *rest = parts
        if rest and type(rest[0]) is dict:  # A copy may hold its attributes in another order.
            rest[0] = sorted(rest[0].items(), key=lambda item: str(item[0]))
        self.add([each for each in (maker, *arguments) if each is not type(thing)])
        self.add([list(part) if isinstance(part, Iterator) else part for part in rest])


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


@functools.cache
def _version(package: str) -> str | None:
    """People patch CompressAI, so it counts by its files, and a checkout of it as their own."""
    module = sys.modules.get(package)
    if package in _LIBRARIES:
        return str(importlib.import_module(package).__version__)
    folder = Path(getattr(module, "__file__", None) or ".").parent
    installed = folder.parent.name in ("site-packages", "dist-packages")
    if package != "jicd" and not (package == "compressai" and installed):
        return None
    endings = (".py", *importlib.machinery.EXTENSION_SUFFIXES)
    files = sorted(path for path in folder.rglob("*") if path.name.endswith(endings))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
