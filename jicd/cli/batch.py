"""One file or many: where each output goes, and how a run goes on past a bad file."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from jicd.errors import JicdError, about
from jicd.files import check_writable, make_folder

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

    def run(self, work: Callable[[Job], str | None], done: str) -> None:
        """`work` may return a line to print. `done` is the verb of the summary."""

        def checked(job: Job) -> str | None:
            if self.many:
                make_folder(job.target.parent)
            check_writable(job.target, self.force)
            with about(job.source, unless=job.target):
                return work(job)

        for_each(self.jobs, checked, done, self.many)


def print_notes(path: Path, notes: Iterable[str]) -> None:
    """Say what the format of a written picture made different."""
    for note in notes:
        print(f"jicd: {path}: {note}", file=sys.stderr)


def find_coded(folder: Path) -> list[Path]:
    """The `.jicd` files in `folder` and below it."""
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() == ".jicd" and not path.name.startswith(".") and not path.is_dir()
    )
    if not found:
        raise JicdError(f"{folder}: holds no .jicd files.")
    return found


def plan(
    inputs: Sequence[Path],
    output: Path,
    suffix: str,
    find: Callable[[Path], list[Path]],
    force: bool,
) -> Batch:
    """One file goes to `output`. Otherwise `output` is a folder, and subfolders are mirrored.

    Where two inputs would share an output, as `a.png` and `a.tif` do, both keep their whole names.
    """
    if len(inputs) == 1 and not os.path.isdir(inputs[0]):
        target = output / (inputs[0].stem + suffix) if os.path.isdir(output) else output
        check_writable(target, force)
        return Batch([Job(inputs[0], target)], False, force)
    if os.path.lexists(output) and not os.path.isdir(output):
        raise JicdError(f"{output}: is a file, and several inputs need a folder.")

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
    return Batch(list(jobs.values()), True, force)


def _folded(path: Path) -> str:
    """Many file systems ignore letter case."""
    return str(path).casefold()


def for_each(items: Sequence[T], work: Callable[[T], str | None], done: str, many: bool) -> None:
    """With `many`, a failure is reported and the rest go on, and the summary fails if any did."""
    failures = 0
    for item in with_progress(items) if many else items:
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


def with_progress(items: Sequence[T]) -> Iterable[T]:
    """`items`, under a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        yield from progress.track(items, description="")
