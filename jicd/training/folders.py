"""The pictures and pairs in a run's folders, split by name into training and validation."""

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from jicd.errors import JicdError
from jicd.images import find_pictures

T = TypeVar("T")
Source = tuple[Path, ...]
"""A clean picture, or a target and its noisy shot."""


def split(roots: Sequence[Path], validation: int) -> tuple[list[Path], list[Path]]:
    """Training and validation pictures. A hash of the name decides, so the split is stable."""
    names = {path: name for root in roots for name, path in _named(root).items()}
    _refuse_pairs(list(names), roots)
    return _split(names, validation)


def split_pairs(roots: Sequence[Path], validation: int) -> tuple[list[Source], list[Source]]:
    """The same for folders that hold noisy/ and clean/."""
    return _split({pair: name for root in roots for name, pair in _pairs(root).items()}, validation)


def _split(names: Mapping[T, str], validation: int) -> tuple[list[T], list[T]]:
    items = sorted(names, key=lambda item: hashlib.sha256(os.fsencode(names[item])).digest())
    held = min(validation, math.ceil(len(items) / 5), len(items) - 1)
    return items[held:], items[:held]


def _named(root: Path) -> dict[str, Path]:
    return {path.relative_to(root).as_posix(): path for path in find_pictures(root)}


def _pairs(root: Path) -> dict[str, Source]:
    if not all((root / side).is_dir() for side in ("noisy", "clean")):
        raise JicdError(f"{root}: paired noise needs the folders noisy/ and clean/ in it.")
    clean, noisy = _named(root / "clean"), _named(root / "noisy")
    if lone := sorted(clean.keys() ^ noisy.keys()):
        has, lacks = ("clean", "noisy") if lone[0] in clean else ("noisy", "clean")
        raise JicdError(f"{root / has / lone[0]}: {lacks}/ has no picture of this name.")
    return {name: (clean[name], noisy[name]) for name in clean}


def _refuse_pairs(paths: Sequence[Path], roots: Sequence[Path]) -> None:
    """Noisy shots would be taken for clean pictures, and the model would learn to keep noise."""
    above = {folder for root in roots for folder in root.parents} - set(roots)
    folders = {folder for path in paths for folder in path.parents}
    clean = {folder.parent: folder for folder in folders if folder.name.lower() == "clean"}
    for folder in sorted(folders - above):
        if folder.name.lower() == "noisy" and folder.parent in clean:
            raise JicdError(
                f"{folder.parent}: holds {folder.name}/ and {clean[folder.parent].name}/, and the "
                "noisy files would be targets. Pass --data.noise paired to train on its pairs, "
                f"or give only {clean[folder.parent]} as --data.root."
            )
