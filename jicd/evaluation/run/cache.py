"""Finished work on disk, keyed by content. Any number of runs can share one folder at once."""

import hashlib
import io
import json
import shutil
import tempfile
import weakref
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from jicd.core.output import make_folder, write_bytes
from jicd.evaluation.plan.steps import JICD_VERSION
from jicd.evaluation.run.pipeline import Prepared


def key_of(*parts: object) -> str:
    """A name for the work that `parts`, which must be fit for JSON, describe in full."""
    return hashlib.sha256(json.dumps([JICD_VERSION, *parts]).encode()).hexdigest()[:32]


class Cache:
    """An entry that is missing or damaged reads as None, and so is computed again."""

    def __init__(self, folder: Path):
        self.folder = folder

    @classmethod
    def temporary(cls) -> "Cache":
        """One that is deleted when nothing refers to it any more."""
        cache = cls(Path(tempfile.mkdtemp(prefix="jicd-")))
        weakref.finalize(cache, shutil.rmtree, cache.folder, ignore_errors=True)
        return cache

    def record(self, key: str) -> dict[str, Any] | None:
        try:
            checksum, _, text = self._path(key, "record").read_bytes().partition(b" ")
            return dict(json.loads(text)) if int(checksum) == zlib.crc32(text) else None
        except (OSError, ValueError):
            return None

    def put_record(self, key: str, record: dict[str, Any]) -> None:
        text = json.dumps(record).encode()
        self._put(self._path(key, "record"), b"%d %b" % (zlib.crc32(text), text))

    def prepared(self, key: str) -> Prepared | None:
        try:
            with np.load(io.BytesIO(self._path(key, "npz").read_bytes())) as arrays:
                return Prepared(arrays["pixels"], float(arrays["seconds"]))
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def put_prepared(self, key: str, prepared: Prepared) -> None:
        stream = io.BytesIO()
        np.savez(stream, pixels=prepared.pixels, seconds=prepared.seconds)
        self._put(self._path(key, "npz"), stream.getvalue())

    def _path(self, key: str, kind: str) -> Path:
        return self.folder / key[:2] / f"{key[2:]}.{kind}"

    def _put(self, path: Path, data: bytes) -> None:
        make_folder(path.parent)
        write_bytes(path, data, force=True)
