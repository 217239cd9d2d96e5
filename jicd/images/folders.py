"""Finding the pictures in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from jicd.errors import JicdError
from jicd.files import PathLike
from jicd.images.formats import HEAD_BYTES, OUTPUTS, looks_like_picture

_SUFFIXES = {
    *OUTPUTS,
    *(".jpe", ".jfif", ".jpf", ".jpx", ".jpc", ".dib", ".gif", ".heic", ".heif"),
    *(".dng", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".rw2", ".raf", ".pef"),
}


def find_pictures(folder: PathLike) -> list[Path]:
    """The files in and below `folder` that are pictures by content or by name, sorted.

    Damaged and unsupported pictures are among them, so that reading them says what is wrong.
    Hidden files and folders are not. To find none is an error.
    """
    if not Path(folder).is_dir():
        cause = "is a file, not a folder" if Path(folder).exists() else "no such folder"
        raise JicdError(f"{folder}: {cause}.")
    try:
        found = sorted(filter(_is_picture, _files(Path(folder), above=frozenset())))
    except OSError as error:
        raise JicdError(f"{error.filename}: cannot read it: {error.strerror}.") from error
    if not found:
        raise JicdError(f"{folder}: holds no pictures.")
    return found


def _files(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Links are followed, unless they lead back to a folder `above`."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if path.name.startswith(".") or path.name == "lost+found":
            continue
        if os.path.isdir(path):
            yield from _files(path, above | {real})
        elif os.path.isfile(path) or not os.path.exists(path):  # To read a pipe would block.
            yield path


def _is_picture(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        with path.open("rb") as stream:
            return looks_like_picture(stream.read(HEAD_BYTES))
    except OSError:
        return False
