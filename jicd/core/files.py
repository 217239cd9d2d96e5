"""Finding and reading files."""

import codecs
import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from jicd.errors import JicdError, about

PathLike = str | os.PathLike[str]

_START_BYTES = 1 << 20


class StandardStream(str):
    """Standard input or output, where the command line is given `-`. It is its name in messages."""


def read_bytes(path: PathLike, check_start: Callable[[bytes], object] | None = None) -> bytes:
    with open_seekable(path, check_start) as stream, _reading(path):
        return stream.read()


@contextlib.contextmanager
def open_seekable(
    path: PathLike, check_start: Callable[[bytes], object] | None = None
) -> Iterator[IO[bytes]]:
    """A file at its start. A pipe is copied to a temporary file first.

    `check_start` sees the first megabyte, and can refuse the file before the rest is read.
    """
    if not isinstance(path, str | os.PathLike):
        raise JicdError(f"expected the path of a file, not {type(path).__name__}.")
    if "\0" in str(path):
        raise JicdError("a path cannot hold a NUL character.")
    with contextlib.ExitStack() as stack:
        with _reading(path):
            standard = isinstance(path, StandardStream)
            if standard and (sys.stdin is None or sys.stdin.isatty()):
                raise JicdError("nothing is piped into it.")
            stream: IO[bytes] = (
                sys.stdin.buffer if standard else stack.enter_context(open(path, "rb"))
            )
            start = stream.read(_START_BYTES)
            if check_start:
                check_start(start)
            if standard or not stream.seekable():
                pipe, stream = stream, stack.enter_context(tempfile.TemporaryFile())
                stream.write(start)
                shutil.copyfileobj(pipe, stream)
            stream.seek(0)
        yield stream


@contextlib.contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        with about(path):
            yield
    except OSError as error:
        raise JicdError(f"{path}: cannot read it: {cause_of(error)}.") from error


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


def find_files(folder: PathLike, every: bool = False) -> list[Path]:
    """The files in and below `folder`, sorted.

    With `every`, hidden files, pipes and devices are listed too, and each hidden folder as one.
    """
    if not os.path.isdir(folder):
        cause = "is a file, not a folder" if os.path.exists(folder) else "no such folder"
        raise JicdError(f"{folder}: {cause}.")
    try:
        return sorted(_walk(Path(folder), frozenset(), every))
    except OSError as error:
        raise JicdError(f"{error.filename}: cannot read it: {cause_of(error)}.") from error


def _walk(folder: Path, above: frozenset[Path], every: bool) -> Iterator[Path]:
    """Links are followed, unless they lead back to a folder `above`."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if is_hidden(path):
            yield from [path] * every
        elif os.path.isdir(path):
            yield from _walk(path, above | {real}, every)
        elif every or not is_special(path):
            yield path


def is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name == "lost+found"


def is_special(path: Path) -> bool:
    """Whether it is a pipe, a socket or a device, which might block if it were read."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def cause_of(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
