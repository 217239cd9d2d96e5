"""Running a command on one file or many: past bad files, and with every file accounted for."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from jicd.cli.inputs import Inputs
from jicd.cli.jobs import Job
from jicd.core.files import PathLike, StandardStream, cause_of
from jicd.core.output import check_writable, clear_leftovers, make_folder
from jicd.core.progress import track
from jicd.errors import JicdError, about, memory_to

T = TypeVar("T")


@dataclass
class AlreadyThere(Exception):
    """An output exists, and the user asked to pass over such."""

    target: PathLike
    is_doubted: bool


@dataclass(frozen=True)
class Batch:
    """Making one refuses what can be known before a model is loaded."""

    inputs: Inputs
    jobs: Sequence[Job]
    makes_folders: bool
    force: bool = False
    skip_existing: bool = False
    list_skipped: bool = False

    def __post_init__(self) -> None:
        if self.force and self.skip_existing:
            raise JicdError("give --force or --skip-existing, not both.")
        if not self.makes_folders and self.pending:
            check_writable(self.jobs[0].target, self.force)

    @property
    def pending(self) -> bool:
        """Whether any work is left."""
        return not all(map(self._is_there, self.jobs))

    def _is_there(self, job: Job) -> bool:
        named = not isinstance(job.target, StandardStream)
        return self.skip_existing and named and not job.refusal and os.path.isfile(job.target)

    def run(
        self,
        work: Callable[[Job], str | None],
        done: str,
        doubts: Callable[[Job], Sequence[str]] = lambda job: (),
    ) -> None:
        """`work` may return a line to print. `done` is the verb of the summary.

        `doubts` gives notes on an existing output that does not look like this job's.
        """

        def attempt(job: Job) -> None:
            if job.refusal:
                raise JicdError(f"{job.source}: {job.refusal}")
            if self._is_there(job):
                print_notes(job.target, found := doubts(job))
                raise AlreadyThere(job.target, bool(found))
            with _folder_for(job.target), about(job.source, unless=job.target):
                check_writable(job.target, self.force)
                with guarded("work on it"):
                    line = work(job)
            if line is not None:
                piped = isinstance(job.target, StandardStream)
                print(line, file=sys.stderr if piped else sys.stdout)

        def resumed(job: Job) -> None:
            was_there = self._is_there(job)
            try:
                attempt(job)
            except JicdError:
                if was_there or not self._is_there(job):
                    raise
                attempt(job)  # Another run has made it in the meantime.

        targets = (job.target for job in self.jobs if not isinstance(job.target, StandardStream))
        for folder in {Path(os.path.realpath(target)).parent for target in targets}:
            clear_leftovers(folder)
        for_each(self.jobs, resumed, done, self.inputs, self.list_skipped)


@contextlib.contextmanager
def guarded(task: str) -> Iterator[None]:
    """Make a lack of memory, or a disk that fails under one file, that file's failure alone."""
    try:
        with memory_to(task):
            yield
    except OSError as error:
        raise JicdError(f"cannot {task}: {cause_of(error)}.") from error


@contextlib.contextmanager
def _folder_for(target: PathLike) -> Iterator[None]:
    """Make the folders above `target`, and remove those that a failure leaves empty."""
    new = [folder for folder in Path(target).parents if not os.path.lexists(folder)]
    try:
        make_folder(Path(target).parent)
        yield
    finally:
        with contextlib.suppress(OSError):
            for folder in new:
                folder.rmdir()


def print_notes(path: PathLike, notes: Iterable[str]) -> None:
    """Say what the user should know of a file, though nothing failed."""
    for note in notes:
        print(f"jicd: {path}: {note}", file=sys.stderr)


def for_each(
    items: Sequence[T], work: Callable[[T], None], done: str, inputs: Inputs, list_skipped: bool
) -> None:
    """Of many inputs, a failure is reported and the rest go on, and then the summary fails."""
    if list_skipped:
        for path, why in inputs.others:
            print_notes(path, [f"skipped: {why}."])
    failed = there = doubted = 0
    for item in track(items, len(items)) if inputs.many else items:
        try:
            work(item)
        except AlreadyThere as output:
            there, doubted = there + 1, doubted + output.is_doubted
            if list_skipped or not inputs.many:
                print_notes(output.target, ["skipped: it is there already."])
        except JicdError as error:
            if not inputs.many:
                raise
            failed += 1
            print(f"jicd: {error}", file=sys.stderr)

    parts = [f"{len(items) - failed - there} of {len(items)} files {done}"]
    doubt = f" ({doubted} not as asked: see above)" * bool(doubted)
    parts += [f"{there} already there{doubt}"] * bool(there) + [f"{failed} failed"] * bool(failed)
    if others := len(inputs.others):
        hint = "" if list_skipped else " (see --list-skipped)"
        parts.append(f"{others} other file{'s' * (others > 1)} skipped{hint}")
    if failed:
        raise JicdError(f"{'; '.join(parts)}.")
    if inputs.many:
        print(f"{'; '.join(parts)}.", file=sys.stderr)
