"""Where the output of each input goes."""

import functools
import os
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from jicd.cli.inputs import STANDARD, Input, Inputs
from jicd.coding.stacks import plane_files
from jicd.core import container
from jicd.core.files import PathLike, StandardStream
from jicd.core.output import tells_case_apart
from jicd.errors import JicdError

Ending = Callable[[Input, Path], str]
"""What follows the stem of an input's output, given the input and that stem."""


@dataclass(frozen=True)
class Job:
    source: PathLike
    target: PathLike
    refusal: str = ""


def names_a_folder(inputs: Inputs, destination: str) -> bool:
    if destination == STANDARD:
        return False
    return inputs.many or os.path.isdir(destination) or destination.endswith(("/", os.sep))


def jobs_for(
    inputs: Inputs, destination: str, suffix: str, ending: Ending | None = None
) -> list[Job]:
    """One file goes to `destination`. Otherwise that is a folder, and subfolders are mirrored.

    An output's name ends in `suffix`, unless `ending` chooses.
    """
    first, output = inputs.found[0], Path(destination)
    if destination == STANDARD:
        if inputs.many:
            raise JicdError("standard output takes one file, and several inputs need a folder.")
        return [Job(first.path, StandardStream("standard output"))]
    if not names_a_folder(inputs, destination):
        return [Job(first.path, output)]
    if isinstance(first.path, StandardStream):
        raise JicdError(f"{output}: is a folder, and standard input has no name. Name a file.")
    if os.path.lexists(output) and not os.path.isdir(output):
        raise JicdError(f"{output}: is a file, and a folder is needed.")
    is_folder = os.path.isdir(output) or destination.endswith(("/", os.sep))
    if not is_folder and output.suffix.lower() in (suffix, ".jicd"):
        some = ", ".join(str(each.path) for each in inputs.found[:2])
        more = ", …" * (len(inputs.found) > 2)
        raise JicdError(
            f"{output}: names one file, and several inputs need a folder. They are {some}{more}."
        )

    tells_case = functools.cache(tells_case_apart)
    taken: dict[str, list[Job]] = defaultdict(list)
    jobs = []
    for each, name in zip(inputs.found, _names(inputs.found, suffix, ending), strict=True):
        target = output / name
        for other in taken[_folded(target)]:
            if other.target == target or not tells_case(target.parent):
                raise JicdError(
                    f"{other.source} and {each.path} would both be written to {target}. "
                    "Name the folder that holds both, or code them separately."
                )
        jobs.append(Job(each.path, target, each.refusal))
        taken[_folded(target)].append(jobs[-1])
    return jobs


def decoded_ending(given: Input, stem: Path, restores: bool) -> str:
    """An original that it `restores` gets its own extension: `a.png.jicd` becomes `a.png` again."""
    from jicd.layers import original

    try:
        with container.open_file(given.path, unchecked=container.LAYERS) as file:
            if not (restores and "original" in file.chunks):
                return _picture_suffix(file)
            suffix = original.names.suffix_for(original.summary(file.layer_data("original")))
    except (JicdError, OSError):  # Decoding it will say what is wrong.
        return ".png"
    return "" if stem.suffix == suffix else suffix


def _picture_suffix(file: container.Container) -> str:
    """PNG wherever that can hold the samples."""
    if "fits" in file.chunks:
        return ".fits"
    geometry = file.geometry
    if not geometry.is_picture and (geometry.axes != "YXS" or geometry.count > 4):
        return ".tif"
    counts = ("type" not in plane.chunks or "whole" in plane.chunks for plane in plane_files(file))
    return ".png" if all(counts) else ".tif"


def _names(found: Sequence[Input], suffix: str, ending: Ending | None) -> list[str]:
    """If `a.jicd` would restore `a.jpg`, as `a.jpg.jicd` does, it gives `a.jicd.jpg`."""
    stems = _stems([each.name for each in found])
    endings = [ending(*pair) if ending else suffix for pair in zip(found, stems, strict=True)]
    whole = {_folded(stem) for stem, end in zip(stems, endings, strict=True) if not end}
    return [
        f"{each.name if end and _folded(Path(f'{stem}{end}')) in whole else stem}{end}"
        for each, stem, end in zip(found, stems, endings, strict=True)
    ]


def _stems(names: list[Path]) -> list[Path]:
    """Where two inputs would share an output, as `a.png` and `a.tif` do, both keep whole names.

    So do `a.png` and `A.tif`, on any file system, since the outputs may be copied to another.
    """
    suffixes = defaultdict(set)
    for name in names:
        suffixes[_folded(name.with_suffix(""))].add(name.suffix)
    return [
        name if len(suffixes[_folded(name.with_suffix(""))]) > 1 else name.with_suffix("")
        for name in names
    ]


def _folded(path: Path) -> str:
    """Many file systems ignore letter case, and how an accent is spelt."""
    return unicodedata.normalize("NFC", str(path)).casefold()
