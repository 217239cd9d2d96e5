import os
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from hypothesis import settings

from jicd.cli import main
from jicd.noise import parse_noise

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.getoption("numprocesses"):
        os.environ.setdefault(
            "OMP_NUM_THREADS", "1"
        )  # The workers inherit it, and share the cores.


@pytest.fixture(scope="session")
def data():
    """The folder of test pictures that JICD_DATA names."""
    if "JICD_DATA" not in os.environ:
        pytest.skip("JICD_DATA is not set")
    return Path(os.environ["JICD_DATA"])


@pytest.fixture(scope="session")
def clean():
    """A 128×160 RGB part of a photograph."""
    pixels = skimage.data.astronaut()[40:168, 140:300].copy()
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def noisy(clean):
    """`clean` with white noise of σ = 25."""
    pixels = parse_noise("awgn:25")(clean, np.random.default_rng(0))
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def as_batch():
    import torch

    return lambda pixels: torch.from_numpy(pixels.copy()).permute(2, 0, 1)[None] / 255


@pytest.fixture(scope="session")
def psnr():
    def measure(a, b, peak=255):
        return 10 * np.log10(peak**2 / np.mean((a.astype(float) - b) ** 2))

    return measure


@pytest.fixture(scope="session")
def reduced_instructions():
    """An environment in which PyTorch and numba compute as an old processor would."""
    return os.environ | {
        "ATEN_CPU_CAPABILITY": "default",
        "ONEDNN_MAX_CPU_ISA": "SSE41",
        "MKL_ENABLE_INSTRUCTIONS": "SSE4_2",
        "NUMBA_CPU_NAME": "generic",
    }


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes `NAME.py` in an empty working folder, and may register entry points for it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    names = set()

    def write(name, source, **entry_points):
        names.add(name)
        sys.modules.pop(name, None)
        Path(f"{name}.py").write_text(textwrap.dedent(source))
        for compiled in Path("__pycache__").glob(f"{name}.*"):
            compiled.unlink()
        if entry_points:
            (about := Path(f"{name}-1.dist-info")).mkdir()
            (about / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
            groups = (f"[jicd.{group}]\n{line}\n" for group, line in entry_points.items())
            (about / "entry_points.txt").write_text("".join(groups))
            sys.path.append(str(tmp_path))

    yield write
    for name in names:
        sys.modules.pop(name, None)


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `jicd ARGUMENTS…` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run
