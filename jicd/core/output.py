"""Writing files whole or not at all, and never over another's."""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jicd.core.files import PathLike, StandardStream, cause_of
from jicd.errors import JicdError

_PARTIAL = ".jicd-{}.partial"


def check_writable(path: PathLike, force: bool = False) -> None:
    """Refuse `path` before any work is spent on what would go there."""
    if isinstance(path, StandardStream):
        if sys.stdout is None or (sys.stdout.isatty() and not force):
            raise JicdError(f"{path}: is no pipe or file. Redirect it, or name an output.")
        return
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise JicdError(f"expected the path of a file to write, not {path!r:.60}.")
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
        raise JicdError(f"{path}: cannot make this folder: {cause_of(error)}.") from error


def write_bytes(path: PathLike, data: bytes, force: bool = False) -> None:
    with output_file(path, force) as stream:
        stream.write(data)


@contextlib.contextmanager
def output_file(path: PathLike, force: bool = False) -> Iterator[IO[bytes]]:
    """A seekable stream, which appears at `path` only if the block ends well.

    It is written beside `path`, so that a full disk or Ctrl-C leaves nothing behind.
    """
    check_writable(path, force)
    target = Path(os.path.realpath(path))
    try:
        if isinstance(path, StandardStream):
            yield from _through_a_pipe(sys.stdout.buffer)
        elif os.path.exists(path) and not os.path.isfile(path):  # A device cannot be replaced.
            with open(path, "wb") as device:
                yield from _through_a_pipe(device)
        else:
            with _partial_beside(target) as (partial, stream):
                with contextlib.suppress(OSError):  # A private file that is replaced stays private.
                    shutil.copymode(target, partial)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
                if sys.platform == "win32":  # It renames no open file.
                    stream.close()
                _publish(partial, target, force)
            _sync_folder(target.parent)
    except FileExistsError:
        raise JicdError(f"{path}: exists already. Pass --force to overwrite it.") from None
    except OSError as error:
        raise JicdError(f"{path}: cannot write it: {cause_of(error)}.") from error


def _through_a_pipe(pipe: IO[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as stream:
        yield stream
        stream.seek(0)
        shutil.copyfileobj(stream, pipe)
        pipe.flush()


@contextlib.contextmanager
def _partial_beside(target: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """It is locked while it is written, which tells it from the leftover of a killed run."""
    while True:
        partial = target.with_name(_PARTIAL.format(secrets.token_hex(6)))
        try:
            with partial.open("x+b") as stream:
                _lock(stream, writing=True)
                if os.path.lexists(partial):  # Or else another run cleared it before the lock.
                    yield partial, stream
                    return
        finally:
            if os.path.lexists(partial):
                partial.unlink(missing_ok=True)


def _publish(partial: Path, target: Path, force: bool) -> None:
    """Without `force`, taking the name is one step that fails if another run has taken it."""
    if not force:
        try:
            return os.link(partial, target)
        except FileExistsError:
            raise
        except OSError:  # The file system has no links.
            target.touch(exist_ok=False)
    try:
        os.replace(partial, target)
    except BaseException:
        if not force and os.path.lexists(partial):  # An empty file must not pass for the output.
            target.unlink()
        raise


def _sync_folder(folder: Path) -> None:
    """So that the new name outlasts a power cut, where the system allows it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _lock(stream: IO[bytes], writing: bool) -> bool:
    """Whether it got the lock, which only a writer waits for. Windows deletes no open file."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX if writing else fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def clear_leftovers(folder: Path) -> None:
    """Delete the partial files that killed runs left in `folder`, but none in use."""
    partials = []
    with contextlib.suppress(OSError):
        partials = list(filter(os.path.isfile, folder.glob(_PARTIAL.format("[0-9a-f]" * 12))))
    for partial in partials:
        with contextlib.suppress(OSError), partial.open("rb") as stream:
            if _lock(stream, writing=False):
                if sys.platform == "win32":
                    stream.close()
                partial.unlink()


def tells_case_apart(folder: Path) -> bool:
    """Whether `a` and `A` are two names in `folder`, or in the nearest folder above that exists."""
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.isdir(each))
    try:
        with _partial_beside(existing / "probe") as (partial, _):
            return not os.path.lexists(partial.with_name(partial.name.upper()))
    except OSError:
        return False
