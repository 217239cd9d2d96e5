"""Descriptions of what to run, which can be hashed for the cache and sent to a worker."""

import functools
import hashlib
import importlib.metadata
import inspect
from dataclasses import dataclass, replace
from pathlib import Path

import jicd
from jicd.api import Request
from jicd.codec import CODECS, Options, Stage, open_codec, open_restorer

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
    def in_container(self) -> bool:
        """Whether it is a codec that writes `.jicd` files."""
        return self.name in CODECS and CODECS[self.name].number is not None

    @property
    def identity(self) -> tuple:
        """All that decides its output. The checkpoint counts by its content, not its path."""
        return self.name, self.version, self.device

    def open(self) -> Stage:
        return (open_codec if self.name in CODECS else open_restorer)(self.name, self.options)

    def identified(self) -> tuple["Step", Stage]:
        """With its version filled in. It opens on the CPU: only workers need have the device."""
        stage = replace(self, device="cpu").open()
        oracle, qualities = getattr(stage, "oracle", False), getattr(stage, "qualities", None)
        return replace(self, version=version_of(stage), oracle=oracle, qualities=qualities), stage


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


def version_of(stage: Stage) -> str:
    """Its settings, and its weights and libraries if it names them, or else its source code."""
    if (version := getattr(stage, "version", None)) is None:
        version = f"code {_source_digest(Path(inspect.getfile(type(stage))).parent)}"
    if (model := getattr(stage, "model", None)) and model.name:
        version = f"model {model}, {version}"
    return "; ".join([version, *(f"{key}={value}" for key, value in vars(stage.settings).items())])


@functools.cache
def _source_digest(package: Path) -> str:
    """Of a stage's own package, and of the layers and networks that all `.jicd` codecs share."""
    root = Path(jicd.__file__).parent
    folders = dict.fromkeys([package, root / "coding", root / "models"])
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    return hashlib.sha256("".join(f.read_text("utf-8") for f in files).encode()).hexdigest()[:12]
