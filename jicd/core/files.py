"""Finding and reading files, and writing them whole or not at all."""

import codecs
import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from jicd.errors import JicdError, about

PathLike = str | os.PathLike[str]

_START_BYTES = 1 << 20


def read_bytes(path: PathLike, check_start: Callable[[bytes], object] | None = None) -> bytes:
    """`check_start` sees the first megabyte, and can refuse the file before the rest is read."""
    if not isinstance(path, str | os.PathLike):
        raise JicdError(f"expected the path of a file, not {type(path).__name__}.")
    if "\0" in str(path):
        raise JicdError("a path cannot hold a NUL character.")
    try:
        with about(path), open(path, "rb") as stream:
            start = stream.read(_START_BYTES)
            if check_start:
                check_start(start)
            if not stream.seekable():
                return start + stream.read()
            stream.seek(0)
            return stream.read()
    except OSError as error:
        raise JicdError(f"{path}: cannot read it: {_cause(error)}.") from error


def read_text(path: PathLike) -> str:
    """UTF-8 or UTF-16, without its byte-order mark, and with lines that end in LF."""
    data = read_bytes(path)
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:  # No mark, but half of the first character is zero.
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise JicdError(f"{path}: line {line} is not UTF-8 or UTF-16. Save it as UTF-8.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def find_files(folder: PathLike) -> list[Path]:
    """The files in and below `folder`, sorted, without hidden files and folders."""
    if not os.path.isdir(folder):
        cause = "is a file, not a folder" if os.path.exists(folder) else "no such folder"
        raise JicdError(f"{folder}: {cause}.")
    try:
        return sorted(_walk(Path(folder), above=frozenset()))
    except OSError as error:
        raise JicdError(f"{error.filename}: cannot read it: {_cause(error)}.") from error


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Links are followed, unless they lead back to a folder `above`."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if path.name.startswith(".") or path.name == "lost+found":
            continue
        if os.path.isdir(path):
            yield from _walk(path, above | {real})
        elif os.path.isfile(path) or not os.path.exists(path):  # To read a pipe would block.
            yield path


def check_writable(path: PathLike, force: bool = False) -> None:
    """Refuse `path` before any work is spent on what would go there."""
    target = Path(path)
    if os.path.isdir(target):
        raise JicdError(f"{path}: is a folder. Name a file.")
    if os.path.lexists(target) and not force:
        raise JicdError(f"{path}: exists already. Pass --force to overwrite it.")
    if not os.path.isdir(target.parent):
        raise JicdError(f"{path}: the folder {target.parent} does not exist.")


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JicdError(f"{path}: cannot make this folder: {_cause(error)}.") from error


def write_bytes(path: PathLike, data: bytes, force: bool = False) -> None:
    """Write beside `path` and rename, so that a full disk or Ctrl-C leaves nothing behind."""
    check_writable(path, force)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".jicd-{secrets.token_hex(6)}.partial")
    try:
        if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
            target.write_bytes(data)
            return
        with partial.open("xb") as stream:
            with contextlib.suppress(OSError):  # A private file that is replaced stays private.
                shutil.copymode(target, partial)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        check_writable(path, force)
        partial.replace(target)
    except OSError as error:
        raise JicdError(f"{path}: cannot write it: {_cause(error)}.") from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def _cause(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
