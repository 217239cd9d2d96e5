"""The files that a command was given. Of a folder, every entry is accounted for."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from jicd.core.files import PathLike, StandardStream, find_files, is_hidden, is_special
from jicd.errors import JicdError

STANDARD = "-"


@dataclass(frozen=True)
class Input:
    path: PathLike
    name: Path
    """Below the folder that was given."""
    refusal: str = ""
    """Why it will fail, if that is known from its kind."""


@dataclass(frozen=True)
class Inputs:
    found: Sequence[Input]
    others: Sequence[tuple[Path, str]]
    """The rest of what the folders hold, and why each is skipped."""
    many: bool
    """Whether the user named a folder or several files, and so gets progress and a summary."""


def pictures(given: Sequence[str]) -> Inputs:
    """In a folder, a picture of a kind that jicd does not read is an input too, and fails."""
    from jicd.images import kind_of

    def examine(path: Path) -> str | None:
        kind = kind_of(path)
        return None if kind.name == "not a picture" else kind.cause

    return _gather(given, examine, "picture")


def coded_files(given: Sequence[str]) -> Inputs:
    return _gather(given, lambda path: "" if path.suffix.lower() == ".jicd" else None, ".jicd file")


def source_of(given: str) -> PathLike:
    return StandardStream("standard input") if given == STANDARD else Path(given)


def _gather(given: Sequence[str], examine: Callable[[Path], str | None], kind: str) -> Inputs:
    """`examine` gives the refusal of a file of that `kind`, and None for any other file."""
    if STANDARD in given and len(given) > 1:
        raise JicdError("standard input cannot be one of several inputs.")
    found: dict[PathLike, Input] = {}
    others: dict[Path, str] = {}
    many = len(given) > 1
    for source in map(source_of, given):
        if not (isinstance(source, Path) and os.path.isdir(source)):
            found[source] = Input(source, Path(Path(source).name))
            continue
        many, empty = True, True
        for path in find_files(source, every=True):
            if is_hidden(path):
                others[path] = "a hidden folder" if os.path.isdir(path) else "hidden"
            elif is_special(path):
                others[path] = "a pipe or a device"
            elif (refusal := examine(path)) is None:
                others[path] = f"not a {kind}"
            else:
                found[path], empty = Input(path, path.relative_to(source), refusal), False
        if empty:
            raise JicdError(f"{source}: holds no {kind}s.")
    skipped = [(path, why) for path, why in others.items() if path not in found]
    return Inputs(list(found.values()), skipped, many)
