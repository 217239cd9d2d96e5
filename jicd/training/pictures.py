"""Training pictures, decoded once: in memory if all fit, or else in a memory-mapped cache."""

import contextlib
import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from jicd.core.pixels import Pixels, as_planes, check_pixels, peak_of, split_alpha
from jicd.core.progress import track
from jicd.errors import JicdError, about
from jicd.images import read_pixels
from jicd.training.folders import Source
from jicd.training.machine import own_cores

_SPARE_BYTES = 2**30
"""What the cache leaves free on its disk, for checkpoints."""
_MOST_THREADS = 16


def decode(source: Source) -> Pixels:
    """8-bit colour planes, shaped (H, W, C). A pair's noisy planes follow those of its target."""
    pictures = [_colour(path) for path in source]
    if len({(picture.shape, picture.dtype) for picture in pictures}) > 1:
        kinds = (f"{'×'.join(map(str, each.shape))} {each.dtype}" for each in pictures)
        raise JicdError(f"{source[0]}: it and its noisy picture differ: {' and '.join(kinds)}.")
    planes = np.concatenate(pictures, axis=2)
    if planes.dtype != np.uint8:
        planes = np.rint(planes * (255 / peak_of(planes))).astype(np.uint8)
    return planes


def _colour(path: Path) -> Pixels:
    pixels = read_pixels(path)
    with about(path):
        return split_alpha(as_planes(check_pixels(pixels)))[0]


def at_least(planes: Pixels, side: int) -> Tensor:
    """Shaped (C, H, W), and mirrored until a crop of `side` fits."""
    if min(planes.shape[:2]) < side:
        missing = [(0, max(side - length, 0)) for length in planes.shape[:2]]
        planes = np.pad(planes, [*missing, (0, 0)], "symmetric")
    return torch.from_numpy(planes).permute(2, 0, 1)


def default_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home) / "jicd" / "pictures"


class DiskCache:
    """One `.npy` file for each source, which any number of processes and runs can share."""

    def __init__(self, folder: Path):
        self.folder = folder

    def path(self, source: Source) -> Path:
        """Its folder stands for the files' places, and its name for their sizes and times."""
        places = [os.path.realpath(path) for path in source]
        try:
            states = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(os.stat, places)]
        except OSError as error:
            cause = str(error.strerror).lower()
            raise JicdError(f"{error.filename}: cannot read it: {cause}.") from error
        place, state = (hashlib.sha256(ascii(key).encode()).hexdigest() for key in (places, states))
        return self.folder / place[:32] / f"{state[:16]}.npy"

    @staticmethod
    def read(path: Path) -> Pixels | None:
        """None if it is missing or cut short. Only the pages that are looked at are read."""
        try:
            planes: Pixels = np.load(path, mmap_mode="c")
        except (OSError, ValueError, EOFError):
            return None
        return planes if (planes.ndim, planes.dtype) == (3, np.uint8) else None

    def write(self, path: Path, planes: Pixels) -> None:
        """Whole or not at all, in place of any earlier version of the same source."""
        path.parent.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(path.parent).free < planes.nbytes + _SPARE_BYTES:
            raise OSError(0, "the disk is nearly full")
        partial = path.with_name(f"{secrets.token_hex(6)}.partial")
        try:
            with partial.open("xb") as stream:
                np.save(stream, planes)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in set(path.parent.glob("*.npy")) - {path}:
            with contextlib.suppress(OSError):
                other.unlink()


class Pictures(Sequence[Tensor]):
    """Each source as `at_least` gives it. Making this decodes those that the cache lacks.

    They stay in memory if they all fit in `room` bytes. If not, they all go to the cache, of which
    the system keeps as much in memory as it can, once for all processes.
    """

    def __init__(self, sources: Sequence[Source], side: int, room: float, cache: Path):
        self.sources, self.side, self._cache = sources, side, DiskCache(cache)
        self._paths = [self._cache.path(source) for source in sources]
        self._kept: dict[int, Pixels] = {}
        self._writable = True
        self.areas = [0] * len(sources)
        for index, path in enumerate(self._paths):
            if (planes := self._cache.read(path)) is not None:
                self._measure(index, planes)
        self._decode([index for index, area in enumerate(self.areas) if not area], room)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        planes = self._kept.get(index)
        if planes is None:
            planes = self._cache.read(self._paths[index])
        return at_least(decode(self.sources[index]) if planes is None else planes, self.side)

    def _measure(self, index: int, planes: Pixels) -> None:
        self.areas[index] = max(planes.shape[0], self.side) * max(planes.shape[1], self.side)

    def _decode(self, missing: list[int], room: float) -> None:
        if not missing:
            return
        print(f"Decoding {len(missing):,} of the training pictures.", flush=True)
        decoded = _in_threads(decode, [self.sources[index] for index in missing])
        for index, planes in track(zip(missing, decoded, strict=True), len(missing)):
            self._measure(index, planes)
            fitted, room = room >= 0, room - planes.nbytes
            if room >= 0:
                self._kept[index] = planes
                continue
            if fitted:
                print(f"They exceed data.memory_gib, and go to {self._cache.folder}.", flush=True)
                self._kept = {i: each for i, each in self._kept.items() if not self._store(i, each)}
            self._store(index, planes)

    def _store(self, index: int, planes: Pixels) -> bool:
        try:
            if self._writable:
                self._cache.write(self._paths[index], planes)
        except OSError as error:
            self._writable = False
            print(
                f"jicd: {self._cache.folder}: cannot write there: {str(error.strerror).lower()}. "
                "The pictures that memory lacks will be decoded for each crop, which is slow. "
                "Choose another --data.cache.",
                file=sys.stderr,
            )
        return self._writable


def _in_threads(work: Callable[[Source], Pixels], sources: Sequence[Source]) -> Iterator[Pixels]:
    """In order, and only a few ahead of the caller, which bounds the memory."""
    threads = min(own_cores(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(sources), 4 * threads):
            yield from pool.map(work, sources[first : first + 4 * threads])
