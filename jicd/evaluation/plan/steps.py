"""Descriptions of what to run, which can be hashed for the cache and sent to a worker."""

import importlib.metadata
from dataclasses import dataclass, replace
from pathlib import Path

from jicd import registry
from jicd.core.codec import Codec, Options, Stage
from jicd.core.request import Request
from jicd.evaluation.plan.versions import version_of

JICD_VERSION = importlib.metadata.version("jicd")
KNOBS = ("quality", "bpp", "noise_bpp", "max_error")


@dataclass(frozen=True)
class Step:
    """A codec or a restorer, with its options."""

    name: str
    settings: tuple[tuple[str, str], ...] = ()
    checkpoint: str | None = None
    device: str = "cpu"
    version: str = ""
    """What `version_of` gave when the run was planned."""
    oracle: bool = False
    qualities: tuple[float, ...] | None = None
    """Of a codec that has only these, and none between them."""

    @property
    def options(self) -> Options:
        return Options(dict(self.settings), self.checkpoint, self.device)

    @property
    def entry(self) -> registry.Entry:
        return registry.entries()[self.name]

    @property
    def identity(self) -> tuple:
        """All that decides its output. The checkpoint counts by its content, not its path."""
        return self.name, self.version, self.device

    def open(self) -> Stage:
        return registry.open_stage(self.name, self.options)

    def identified(self) -> tuple["Step", Stage]:
        """With its version filled in. It opens on the CPU: only workers need have the device."""
        stage = replace(self, device="cpu").open()
        qualities = stage.qualities if isinstance(stage, Codec) else None
        version = version_of(stage, self.entry)
        return replace(self, version=version, oracle=stage.oracle, qualities=qualities), stage


@dataclass(frozen=True)
class Point:
    """One setting of a chain: restorers, at most one codec, and more restorers."""

    before: tuple[Step, ...]
    codec: Step | None = None
    after: tuple[Step, ...] = ()
    keep: str = "denoised"
    """The layer that is written and decoded, if the codec has layers."""
    quality: float | None = None
    bpp: float | None = None
    noise_bpp: float | None = None
    max_error: int | None = None

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.before, *([self.codec] if self.codec else []), *self.after)

    @property
    def knobs(self) -> dict[str, float]:
        return {knob: getattr(self, knob) for knob in KNOBS if getattr(self, knob) is not None}

    @property
    def request(self) -> Request:
        return Request(self.quality, self.bpp, self.keep, self.noise_bpp, self.max_error)

    @property
    def identity(self) -> tuple:
        knobs = {knob: float(value) for knob, value in self.knobs.items()}
        return [step.identity for step in self.steps], self.keep, knobs

    def __str__(self) -> str:
        parts = [f"{knob.replace('_', '-')} {value:g}" for knob, value in self.knobs.items()]
        if self.codec and self.codec.checkpoint and not (self.quality or self.bpp):
            parts.insert(0, Path(self.codec.checkpoint).name)
        return ", ".join(parts) or ("lossless" if self.codec else "uncompressed")


@dataclass(frozen=True)
class Series:
    """The points that make one curve."""

    name: str
    points: tuple[Point, ...]

    @property
    def has_rate(self) -> bool:
        return self.points[0].codec is not None

    @property
    def title(self) -> str:
        """Its name, marked if a restorer looks at the clean picture."""
        oracle = any(step.oracle for step in self.points[0].steps)
        return f"{self.name} (oracle)" if oracle else self.name
