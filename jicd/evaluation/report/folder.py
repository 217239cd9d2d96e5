"""The folder of a report, which one run holds at a time and a killed run can finish."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import filelock

from jicd.core.files import cause_of
from jicd.core.output import check_writable, clear_leftovers, make_folder, write_bytes
from jicd.errors import JicdError

PAGE = "report.html"
"""It is written last, so a report without it is unfinished."""
_JOURNAL, _LOCK = ".jicd-report", ".jicd-lock"


class ReportFolder:
    """Its journal holds the digest of each file, from just before that file is written.

    So the same run, started again, can tell the files of its unfinished report from anyone else's.
    """

    def __init__(self, path: Path, run: str, force: bool):
        self.path, self._run, self._force = path, run, force
        self._written: dict[str, str] = {}

    @contextlib.contextmanager
    def held(self, names: Sequence[str]) -> Iterator[None]:
        """Refuse the folder before any work is spent, if it is in use or has one of these files."""
        make_folder(self.path)
        lock = filelock.FileLock(self.path / _LOCK, blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise JicdError(f"{self.path}: another run is writing here. Name another.") from None
        except OSError as error:
            raise JicdError(f"{self.path}: cannot write here: {cause_of(error)}.") from error
        with contextlib.ExitStack() as stack:
            stack.callback(lock.release)
            unfinished = self._unfinished(names)
            for name in names:
                if name not in unfinished and (self.path / name).parent.exists():
                    check_writable(self.path / name, self._force)
            for name in unfinished:
                (self.path / name).unlink()
            for folder in {(self.path / name).parent for name in names}:
                clear_leftovers(folder)
            yield

    def _unfinished(self, names: Sequence[str]) -> list[str]:
        """Those of the files that this run wrote before it was killed."""
        if os.path.lexists(self.path / PAGE):
            return []
        try:
            journal = json.loads((self.path / _JOURNAL).read_bytes())[self._run]
            present = (name for name in names if name in journal and (self.path / name).is_file())
            return [n for n in present if _digest((self.path / n).read_bytes()) == journal[n]]
        except (OSError, ValueError, LookupError, TypeError):
            return []

    def write(self, files: Iterable[tuple[str, bytes]], below: str = "") -> None:
        make_folder(self.path / below)
        for name, data in files:
            self._written[f"{below}/{name}" if below else name] = _digest(data)
            journal = json.dumps({self._run: self._written}).encode()
            write_bytes(self.path / _JOURNAL, journal, force=True)
            write_bytes(self.path / below / name, data, self._force)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
