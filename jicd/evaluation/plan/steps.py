"""Descriptions of what to run, which can be hashed for the cache and sent to a worker."""

import importlib.metadata
from dataclasses import dataclass, field, replace
from pathlib import Path

from jicd import registry
from jicd.core.checkpoint import Checkpoint
from jicd.core.codec import Codec, Options, Stage
from jicd.core.request import Request
from jicd.evaluation.outside import stages
from jicd.evaluation.outside.parcel import Parcel
from jicd.evaluation.plan.versions import source_digest, version_of

JICD_VERSION = importlib.metadata.version("jicd")
KNOBS = ("quality", "bpp", "noise_bpp", "max_error")
_UNKNOWN = "unknown, and so not cached"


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
    toned: bool = True
    """Whether it sees a deep picture through the tone curve, if it `needs_scale`."""
    parcel: Parcel | None = None
    """The user's object, in place of an entry of the registry."""
    weights: Checkpoint | None = field(default=None, compare=False, repr=False)
    """In place of `checkpoint`, those of a loaded module. Its version names them."""
    rung: str = ""
    """Which of a curve's fixed-rate models it is."""

    @property
    def options(self) -> Options:
        return Options(dict(self.settings), self.weights or self.checkpoint, self.device)

    @property
    def makes_jicd_file(self) -> bool:
        return self.parcel is None and registry.entries()[self.name].makes_jicd_file

    @property
    def is_known(self) -> bool:
        """Whether its version tells all that decides its output, so that it may be cached."""
        return self.version != _UNKNOWN

    @property
    def identity(self) -> tuple:
        """All that decides its output. The checkpoint counts by its content, not its path."""
        token = self.parcel.token if self.parcel and not self.is_known else None
        return self.name, token or self.version, self.device, self.toned

    def open(self) -> Stage:
        if self.parcel:
            return stages.as_stage(self.parcel.open(), self.name, self.device)
        return registry.open_stage(self.name, self.options)

    def current_version(self, stage: Stage) -> str:
        if self.parcel is None:
            return version_of(stage, registry.entries()[self.name])
        own = stages.version_of(self.parcel.open())
        return f"{own}, code {source_digest(stages.__name__)}" if own else _UNKNOWN

    def identified(self) -> tuple["Step", Stage]:
        """With its version filled in. It opens on the CPU: only workers need have the device."""
        stage = replace(self, device="cpu").open()
        qualities = stage.qualities if isinstance(stage, Codec) else None
        version = self.current_version(stage)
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
        if self.codec and self.codec.rung:
            parts.insert(0, self.codec.rung)
        return ", ".join(parts) or ("lossless" if self.codec else "uncompressed")


@dataclass(frozen=True)
class Series:
    """The points that make one curve."""

    name: str
    points: tuple[Point, ...]

    @property
    def settings(self) -> dict[Point, str]:
        """A name for each point. Checkpoints in two folders may have the same."""
        names = [str(point) for point in self.points]
        return {
            point: name if names.count(name) == 1 else f"{name} ({number})"
            for number, (point, name) in enumerate(zip(self.points, names, strict=True), 1)
        }

    @property
    def has_rate(self) -> bool:
        return self.points[0].codec is not None

    @property
    def title(self) -> str:
        """Its name, marked if a restorer looks at the clean picture."""
        oracle = any(step.oracle for step in self.points[0].steps)
        return f"{self.name} (oracle)" if oracle else self.name
