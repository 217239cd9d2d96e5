"""Release 1's contract. These tests use only what its manual offers, and are never edited."""

import json
import lzma
import shlex
import signal
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image

from jicd.cli import main

ROOT = Path(__file__).parents[2]
GOLDEN = ROOT / "tests" / "golden" / "release1"


@dataclass
class Ended:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(scope="session")
def golden():
    return GOLDEN


@pytest.fixture(scope="session")
def weights(tmp_path_factory):
    """A folder with release 1's narrow `compact`, `paper` and `cheng2020` checkpoints."""
    folder = tmp_path_factory.mktemp("weights")
    for path in (GOLDEN / "weights").glob("*.xz"):
        (folder / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
    return folder


@pytest.fixture
def photo():
    """A 64×80 RGB part of a photograph."""
    return skimage.data.astronaut()[70:134, 180:260].copy()


@pytest.fixture
def night(photo):
    """`photo` with white noise of σ = 25."""
    noise = np.random.RandomState(0).normal(0, 25, photo.shape)
    return np.rint(photo + noise).clip(0, 255).astype(np.uint8)


@pytest.fixture(scope="session")
def decibels():
    return lambda a, b: 10 * np.log10(255**2 / np.mean((a.astype(float) - b) ** 2))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, photo, night):
    """Runs `jicd LINE MORE…` here, and checks its status.

    The working folder holds photo.png, night.png, pictures/ with three, and one/ with one.
    """
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo).save("photo.png")
    Image.fromarray(night).save("night.png")
    for folder, names in {"pictures": "012", "one": "0"}.items():
        Path(folder).mkdir()
        for name in names:
            Path(folder, f"{name}.png").write_bytes((GOLDEN / f"pictures/{name}.png").read_bytes())

    def command(line, *more, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings():
            main([*shlex.split(line), *map(str, more)])
        ended = Ended(stop.value.code or 0, *capsys.readouterr())
        assert ended.status == status, ended.err
        return ended

    handler = signal.getsignal(signal.SIGTERM)
    yield command
    signal.signal(signal.SIGTERM, handler)
