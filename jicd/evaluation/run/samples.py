"""The test pictures, and the noise that every codec sees on them."""

import fnmatch
import hashlib
import os
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jicd.core.codec import Degradation, Layout
from jicd.core.pixels import Pixels, as_planes, depth_of, split_alpha
from jicd.errors import JicdError
from jicd.images import find_pictures, read_image
from jicd.noise import Noise, parse_noise
from jicd.noise.instrument import Instrument, full_scale, working_depth

PAIRED = "paired"


@dataclass(frozen=True)
class Sample:
    """One picture's colour planes, shaped (H, W, C), and what restorers are told of its noise."""

    name: str
    clean: Pixels
    """Under a satellite's instrument, the scene as the target point spread function shows it."""
    noisy: Pixels
    degradation: Degradation

    @property
    def layout(self) -> Layout:
        return self.degradation.layout

    @property
    def digest(self) -> str:
        """Of its content, and not of its name."""
        digest = hashlib.sha256(repr(self.degradation).encode())
        digest.update(self.clean.tobytes())
        digest.update(self.noisy.tobytes())
        return digest.hexdigest()

    def corner(self, side: int) -> "Sample":
        clean, noisy = (
            np.concatenate([frame[:side, :side] for frame in np.split(pixels, self.layout.frames)])
            for pixels in (self.clean, self.noisy)
        )
        layout = replace(self.layout, height=clean.shape[0], width=clean.shape[1])
        return Sample(self.name, clean, noisy, replace(self.degradation, layout=layout))


@dataclass(frozen=True)
class Dataset:
    folder: Path
    noise: str
    """A noise spec, or `paired` for a folder that holds `noisy/` and `clean/`."""
    seed: int = 0
    only: str | None = None
    """A pattern such as `kodim0?.png`, which the pictures' names must match."""
    depth: int | None = None
    """The bits of 16-bit samples that are in use. By default, as many as each picture needs."""

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise JicdError(f"the seed must be 0 or more, not {self.seed}.")
        if self.depth is not None and not 8 <= self.depth <= 16:
            raise JicdError(f"the depth must be from 8 to 16 bits, not {self.depth}.")
        if not self.paired:
            parse_noise(self.noise)

    def __str__(self) -> str:
        return f"{self.name}, noise {self.noise}"

    @property
    def name(self) -> str:
        return os.path.basename(os.path.abspath(self.folder))

    @property
    def paired(self) -> bool:
        return self.noise.strip().lower() == PAIRED

    @property
    def instrument(self) -> Instrument | None:
        noise = None if self.paired else parse_noise(self.noise)
        return noise if isinstance(noise, Instrument) else None

    def names(self, skip: Path | None = None) -> list[str]:
        """Of its pictures, as paths from its folder, without those under the folder `skip`."""
        names = self._paired_names() if self.paired else _names_in(self.folder)
        if skip is not None and skip.resolve() == self.folder.resolve():
            raise JicdError(f"{skip}: plots written here would become test pictures. Name another.")
        if skip is not None and self.folder.resolve() in skip.resolve().parents:
            names = [n for n in names if skip.resolve() not in (self.folder.resolve() / n).parents]
        chosen = [name for name in names if fnmatch.fnmatchcase(name, self.only or "*")]
        if not chosen:
            raise JicdError(f"{self.folder}: no picture's name matches '{self.only or '*'}'.")
        return chosen

    def _paired_names(self) -> list[str]:
        if not all((self.folder / side).is_dir() for side in ("noisy", "clean")):
            raise JicdError(
                f"{self.folder}: paired noise needs the folders noisy/ and clean/ in it."
            )
        noisy, clean = _names_in(self.folder / "noisy"), _names_in(self.folder / "clean")
        for name in sorted(set(noisy) ^ set(clean)):
            has, lacks = ("noisy", "clean") if name in noisy else ("clean", "noisy")
            raise JicdError(f"{self.folder / has / name}: {lacks}/ has no picture of this name.")
        return noisy

    def load(self, name: str) -> Sample:
        path = self.folder / "clean" / name if self.paired else self.folder / name
        clean, noise = _colour(path), None
        if self.paired:
            noisy = _colour(self.folder / "noisy" / name)
            if (noisy.shape, noisy.dtype) != (clean.shape, clean.dtype):
                kinds = (f"{'×'.join(map(str, p.shape))} {p.dtype}" for p in (clean, noisy))
                raise JicdError(f"{path}: it and its noisy picture differ: {' and '.join(kinds)}.")
            layout = self._layout(path, np.maximum(clean, noisy))
        else:
            layout, noise = self._layout(path, clean), parse_noise(self.noise)
            noisy = noise(clean, self._generator(name), layout.peak)
            if isinstance(noise, Instrument):
                clean = noise.reference(clean, layout.peak)
        sigma = _sigma(noise, clean, noisy, layout)
        return Sample(name, clean, noisy, Degradation(layout, sigma, noise))

    def _layout(self, path: Path, colour: Pixels) -> Layout:
        depth = needed = depth_of(colour)
        if self.depth is not None and colour.dtype != np.uint8:
            depth = self.depth
        elif self.instrument:
            depth = working_depth(depth, colour.dtype)
        if needed > depth:
            raise JicdError(f"{path}: its samples need {needed} bits, but the depth is {depth}.")
        height, width, channels = colour.shape
        return Layout(height, width, channels, depth, colour.dtype.name)

    def _generator(self, name: str) -> np.random.Generator:
        """From the seed and the name alone, however the system composes its accents."""
        text = unicodedata.normalize("NFC", name).encode(errors="surrogateescape")
        return np.random.default_rng([self.seed, int.from_bytes(hashlib.sha256(text).digest())])


def _names_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in find_pictures(folder))


def _colour(path: Path) -> Pixels:
    return np.ascontiguousarray(split_alpha(as_planes(read_image(path)))[0])


def _sigma(noise: Noise | None, clean: Pixels, noisy: Pixels, layout: Layout) -> float:
    """The true σ, or else the deviation of noisy − clean (Ranjbar Alvar et al. 2022, §5.5.1)."""
    if noise is not None and noise.sigma is not None:
        return noise.sigma * layout.peak / 255
    if isinstance(noise, Instrument):  # Its blur is no noise.
        return float(np.sqrt(noise.variance(noisy, full_scale(noisy.dtype)).mean()))
    return float(np.std(noisy.astype(np.float64) - clean))
