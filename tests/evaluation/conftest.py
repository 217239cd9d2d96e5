"""Small pictures, and stages so simple that a test can work out what they must give."""

import csv
import json
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from jicd.core.codec import Codec, Coded, Restorer
from jicd.core.container import ModelId
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.run import pipeline
from jicd.registry import REGISTRY, Entry

calls = Counter()
told = []


class Rounder(Codec):
    """Rounds to a step of 2^(9 − quality). Its second layer holds the input, to a step of 2."""

    has_noise_layer = True
    version = "1"

    def encode(self, colour, layout, target):
        calls["encode", layout.height] += 1
        step = min(round(2 ** (9 - target.quality)), 128)
        return Coded(zlib.compress((colour // step * step).tobytes()), target.quality)

    def decode(self, coded, layout):
        return np.frombuffer(zlib.decompress(coded.payload), layout.dtype).reshape(layout.shape)

    def encode_noise(self, colour, coded, layout, size):
        payload = zlib.compress((colour // 2 * 2).tobytes())
        return payload.ljust(size or 0, b"\0")

    def decode_noise(self, coded, payload, layout):
        return self.decode(Coded(payload), layout)


@dataclass(frozen=True)
class ShiftSettings:
    by: int = 1


class Shift(Restorer):
    Settings = ShiftSettings
    version = "1"

    def restore(self, colour, degradation):
        calls["restore", len(colour)] += 1
        told.append(degradation)
        return colour + colour.dtype.type(self.settings.by)


class Cheat(Restorer):
    oracle = True
    version = "1"

    def restore(self, colour, degradation):
        return degradation.clean ^ 1


class Rung(Rounder):
    """A fixed-rate codec, whose checkpoint is a file that holds its quality."""

    fixed_rate = True

    def __init__(self, options):
        super().__init__(options)
        self.quality = int(Path(options.checkpoint).read_text())
        self.model = ModelId("rung", self.quality.to_bytes(4))

    def encode(self, colour, layout, target):
        return super().encode(colour, layout, type(target)(self.quality))


@pytest.fixture
def toys(monkeypatch):
    """Registers `rounder`, `shift` and `cheat`, and puts `Rung` in place of the paper's models."""
    monkeypatch.setitem(REGISTRY, "rounder", Entry(f"{__name__}:Rounder", 200))
    monkeypatch.setitem(REGISTRY, "shift", Entry(f"{__name__}:Shift", kind="restorer"))
    monkeypatch.setitem(REGISTRY, "cheat", Entry(f"{__name__}:Cheat", kind="restorer"))
    for name in ("paper", "cheng2020"):
        monkeypatch.setitem(REGISTRY, name, replace(REGISTRY[name], path=f"{__name__}:Rung"))
    pipeline._load.cache_clear()
    calls.clear()
    told.clear()
    return SimpleNamespace(calls=calls, told=told)


@pytest.fixture
def ladder(tmp_path):
    def make(name, *qualities):
        (tmp_path / name).mkdir(exist_ok=True)
        for index, quality in enumerate(qualities):
            (tmp_path / name / f"{index}.safetensors").write_text(str(quality))
        return str(tmp_path / name)

    return make


@pytest.fixture
def folder(tmp_path, clean):
    """`a.png` and `b.png`, 48×64, with samples from 64 to 191."""
    path = tmp_path / "pictures"
    path.mkdir()
    for name, top in (("a", 0), ("b", 60)):
        Image.fromarray(clean[top : top + 48, 40:104] // 2 + 64).save(path / f"{name}.png")
    return path


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of the time of a small run."""
    monkeypatch.setattr(Plot, "render", lambda self, kind: b"")


@pytest.fixture
def evaluate(cli, folder, toys, undrawn):
    """Runs `jicd eval` into `out`, and reads what it wrote."""

    def run(*arguments, noise="awgn:10", out="out", crops=0, data=folder):
        options = "--data", data, "--noise", noise, "-o", out, "--crops", crops
        done = cli("eval", *options, *arguments)
        if done.status == 0:
            done.curves = {p.stem: json.loads(p.read_text()) for p in Path(out).glob("*.json")}
            with Path(out, "pictures.csv").open(newline="", encoding="utf-8") as stream:
                done.rows = list(csv.DictReader(stream))
        return done

    return run
