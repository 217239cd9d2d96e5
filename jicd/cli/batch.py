"""One file or many: where each output goes, and how a run goes on past a bad file."""

import contextlib
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from jicd.core.files import find_files
from jicd.core.output import check_writable, make_folder
from jicd.core.progress import track
from jicd.errors import JicdError, about, memory_to

T = TypeVar("T")


@dataclass(frozen=True)
class Job:
    source: Path
    target: Path


@dataclass(frozen=True)
class Batch:
    jobs: Sequence[Job]
    many: bool
    """Whether the user named a folder or several files, and so gets progress and a summary."""
    force: bool

    def run(self, work: Callable[[Job], str | None], done: str, in_place: bool = False) -> None:
        """`work` may return a line to print. `done` is the verb of the summary.

        Only with `in_place` can `--force` put an output over its own input.
        """

        def checked(job: Job) -> str | None:
            if not in_place and _same_file(job.source, job.target):
                raise JicdError(f"{job.target}: is the input itself. Name another output.")
            with _folder_for(job.target), about(job.source, unless=job.target):
                check_writable(job.target, self.force)
                with memory_to("work on it"):
                    return work(job)

        for_each(self.jobs, checked, done, self.many)


def _same_file(one: Path, other: Path) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)


@contextlib.contextmanager
def _folder_for(target: Path) -> Iterator[None]:
    """Make the folders above `target`, and remove those that a failure leaves empty."""
    new = [folder for folder in target.parents if not os.path.lexists(folder)]
    try:
        make_folder(target.parent)
        yield
    finally:
        with contextlib.suppress(OSError):
            for folder in new:
                folder.rmdir()


def print_notes(path: Path, notes: Iterable[str]) -> None:
    """Say what the format of a written picture made different."""
    for note in notes:
        print(f"jicd: {path}: {note}", file=sys.stderr)


def find_coded(folder: Path) -> list[Path]:
    """The `.jicd` files in `folder` and below it."""
    found = [path for path in find_files(folder) if path.suffix.lower() == ".jicd"]
    if not found:
        raise JicdError(f"{folder}: holds no .jicd files.")
    return found


def plan(
    inputs: Sequence[Path],
    destination: str,
    suffix: str,
    find: Callable[[Path], list[Path]],
    force: bool,
) -> Batch:
    """One file goes to `destination`. Otherwise that is a folder, and subfolders are mirrored.

    Where two inputs would share an output, as `a.png` and `a.tif` do, both keep their whole names.
    """
    output = Path(destination)
    is_folder = os.path.isdir(output) or destination.endswith(("/", os.sep))
    one = len(inputs) == 1 and not os.path.isdir(inputs[0])
    if one and not is_folder:
        check_writable(output, force)
        return Batch([Job(inputs[0], output)], False, force)
    if os.path.lexists(output) and not os.path.isdir(output):
        raise JicdError(f"{output}: is a file, and a folder is needed.")
    if not is_folder and output.suffix.lower() in (suffix, ".jicd"):
        raise JicdError(f"{output}: names one file, and several inputs need a folder.")

    names: dict[Path, Path] = {}
    for given in inputs:
        if os.path.isdir(given):
            names |= {path: path.relative_to(given) for path in find(given)}
        else:
            names[given] = Path(given.name)
    stems = Counter(_folded(name.with_suffix("")) for name in names.values())
    jobs: dict[str, Job] = {}
    for source, name in names.items():
        stem = name.with_suffix("") if stems[_folded(name.with_suffix(""))] == 1 else name
        job = Job(source, output / f"{stem}{suffix}")
        if (other := jobs.setdefault(_folded(job.target), job)) is not job:
            raise JicdError(
                f"{other.source} and {source} would both be written to {job.target}. "
                "Name the folder that holds both, or code them separately."
            )
    return Batch(list(jobs.values()), not one, force)


def _folded(path: Path) -> str:
    """Many file systems ignore letter case."""
    return str(path).casefold()


def for_each(items: Sequence[T], work: Callable[[T], str | None], done: str, many: bool) -> None:
    """With `many`, a failure is reported and the rest go on, and the summary fails if any did."""
    failures = 0
    for item in track(items, len(items)) if many else items:
        try:
            if (line := work(item)) is not None:
                print(line)
        except JicdError as error:
            if not many:
                raise
            failures += 1
            print(f"jicd: {error}", file=sys.stderr)
    summary = f"{len(items) - failures} of {len(items)} files {done}"
    if failures:
        raise JicdError(f"{summary}; {failures} failed.")
    if many:
        print(f"{summary}.", file=sys.stderr)
