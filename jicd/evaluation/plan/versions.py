"""All that decides a stage's output, so that the cache never serves another's."""

import ast
import functools
import hashlib
from pathlib import Path

from jicd.core.codec import Stage
from jicd.registry import Entry

_PACKAGE = Path(__file__).parents[2]


def version_of(stage: Stage, entry: Entry) -> str:
    """Its weights, libraries, code and settings. A `.jicd` file's layers are code of its codec."""
    code = source_digest(type(stage).__module__, *["jicd.api"] * entry.makes_jicd_file)
    parts = [f"model {stage.model}" if stage.model.name else "", stage.version, f"code {code}"]
    settings = (f"{key}={value}" for key, value in vars(stage.settings).items())
    return "; ".join([", ".join(filter(None, parts)), *settings])


@functools.cache
def source_digest(*modules: str) -> str:
    """Of these modules of jicd, and of all that they import from it at any depth."""
    sources: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) not in sources and (path := _source_of(name)):
            sources[name] = path.read_bytes()
            waiting += _imports(sources[name])
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:12]


def _source_of(module: str) -> Path | None:
    """Found without importing it. None for another package's module, or a name that is none."""
    package, *parts = module.split(".")
    if package != "jicd":
        return None
    path = _PACKAGE.joinpath(*parts)
    return next((f for f in (path / "__init__.py", path.with_suffix(".py")) if f.is_file()), None)


@functools.cache
def _imports(source: bytes) -> list[str]:
    """Those inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [node.module or "", *(f"{node.module}.{alias.name}" for alias in node.names)]
    return [name for name in names if name != "jicd"]  # That only names the public interface.
