"""The test pictures, and the noise that every codec sees on them."""

import fnmatch
import functools
import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jicd.core import plugins
from jicd.core.codec import Degradation, Layout
from jicd.core.pixels import Pixels, as_planes, split_alpha
from jicd.errors import JicdError, about
from jicd.evaluation.run.scale import Scale
from jicd.images import find_pictures, read_pixels
from jicd.noise import Noise, parse_noise
from jicd.noise.instrument import Instrument, full_scale
from jicd.noise.outside import OutsideFunction, OutsideModel
from jicd.noise.pictures import check_picture, check_seed_and_depth, depth_for, generator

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

    @functools.cached_property
    def scale(self) -> Scale | None:
        """None if every stage can take the samples as they are."""
        scale = Scale(self.noisy, self.layout) if self.layout.depth > 8 else None
        return None if scale is None or scale.is_plain else scale

    def reference(self, task: str) -> Pixels:
        return self.clean if task == "denoised" else self.noisy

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
    noise: str | Callable[..., Pixels]
    """A noise spec or a function, or `paired` for a folder that holds `noisy/` and `clean/`."""
    seed: int = 0
    only: str | None = None
    """A pattern such as `kodim0?.png`, which the pictures' names must match."""
    depth: int | None = None
    """The bits of 16-bit samples that are in use. By default, as many as each picture needs."""

    def __post_init__(self) -> None:
        check_seed_and_depth(self.seed, self.depth)
        _ = self.model

    def __str__(self) -> str:
        return f"{self.name}, noise {self.noise_name}"

    @property
    def name(self) -> str:
        return os.path.basename(os.path.abspath(self.folder))

    @property
    def noise_name(self) -> str:
        return self.noise if isinstance(self.noise, str) else plugins.name_of(self.noise)

    @functools.cached_property
    def model(self) -> Noise | None:
        """None for pairs."""
        is_paired = isinstance(self.noise, str) and self.noise.strip().lower() == PAIRED
        return None if is_paired else parse_noise(self.noise)

    @property
    def instrument(self) -> Instrument | None:
        return self.model if isinstance(self.model, Instrument) else None

    def names(self, *skipped: Path | None) -> list[str]:
        """Of its pictures, as paths from its folder, without those in the folders `skipped`."""
        names = self._names_in("") if self.model else self._paired_names()
        for skip in filter(None, skipped):
            names = self._without(names, skip)
        chosen = [name for name in names if fnmatch.fnmatchcase(name, self.only or "*")]
        if not chosen:
            raise JicdError(f"{self.folder}: no picture's name matches '{self.only or '*'}'.")
        return chosen

    def _without(self, names: list[str], skip: Path) -> list[str]:
        root = self.folder.resolve()
        if skip.resolve() == root:
            raise JicdError(f"{skip}: files written here would become test pictures. Name another.")
        if root not in skip.resolve().parents:
            return names
        return [name for name in names if skip.resolve() not in (root / name).parents]

    def _paired_names(self) -> list[str]:
        if not all(map(self._has, ("noisy", "clean"))):
            raise JicdError(
                f"{self.folder}: paired noise needs the folders noisy/ and clean/ in it."
            )
        noisy, clean = self._names_in("noisy"), self._names_in("clean")
        for name in sorted(set(noisy) ^ set(clean)):
            has, lacks = ("noisy", "clean") if name in noisy else ("clean", "noisy")
            raise JicdError(f"{self.folder / has / name}: {lacks}/ has no picture of this name.")
        return noisy

    def _has(self, side: str) -> bool:
        return (self.folder / side).is_dir()

    def _names_in(self, side: str) -> list[str]:
        folder = self.folder / side
        return sorted(path.relative_to(folder).as_posix() for path in find_pictures(folder))

    def _read(self, side: str, name: str) -> Any:
        return read_pixels(self.folder / side / name)

    def _colour(self, side: str, name: str) -> Pixels:
        with about(self.folder / side / name):
            pixels = check_picture(self._read(side, name))
        return np.ascontiguousarray(split_alpha(as_planes(pixels))[0])

    def load(self, name: str) -> Sample:
        noise, side = self.model, "" if self.model else "clean"
        clean = self._colour(side, name)
        noisy = clean if noise else self._colour("noisy", name)
        with about(self.folder / side / name):
            if (noisy.shape, noisy.dtype) != (clean.shape, clean.dtype):
                kinds = (f"{'×'.join(map(str, p.shape))} {p.dtype}" for p in (clean, noisy))
                raise JicdError(f"it and its noisy picture differ: {' and '.join(kinds)}.")
            depth = depth_for(np.maximum(clean, noisy), noise, self.depth)
            layout = Layout(clean.shape[0], clean.shape[1], clean.shape[2], depth, clean.dtype.name)
            if noise:
                noisy = noise(clean, generator(self.seed, name), layout.peak)
        if isinstance(noise, Instrument):
            clean = noise.reference(clean, layout.peak)
        sigma = _sigma(noise, clean, noisy, layout)
        is_ours = not isinstance(noise, OutsideFunction | OutsideModel)  # Samples go to workers.
        return Sample(name, clean, noisy, Degradation(layout, sigma, noise if is_ours else None))


@dataclass(frozen=True)
class Arrays(Dataset):
    """Pictures that are in memory. Its `folder` is only what messages call them."""

    pictures: Mapping[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    def _without(self, names: list[str], skip: Path) -> list[str]:
        return names

    def _has(self, side: str) -> bool:
        return isinstance(self.pictures.get(side), Mapping)

    def _keys(self, side: str) -> dict[str, Any]:
        return {str(key): key for key in (self.pictures[side] if side else self.pictures)}

    def _names_in(self, side: str) -> list[str]:
        return list(self._keys(side))

    def _read(self, side: str, name: str) -> Any:
        picture = (self.pictures[side] if side else self.pictures)[self._keys(side)[name]]
        return read_pixels(picture) if isinstance(picture, str | os.PathLike) else picture


def dataset_of(data: Any, noise: Any, seed: int, only: str | None, depth: int | None) -> Dataset:
    if isinstance(data, str | os.PathLike):
        return Dataset(Path(os.path.expanduser(data)), noise, seed, only, depth)
    if not (isinstance(data, Mapping) and data):
        given = "an empty one" if isinstance(data, Mapping) else type(data).__name__
        raise JicdError(f"the data must be a folder, or a mapping of names to arrays, not {given}.")
    return Arrays(Path("pictures"), noise, seed, only, depth, data)


def _sigma(noise: Noise | None, clean: Pixels, noisy: Pixels, layout: Layout) -> float:
    """The true σ, or else the deviation of noisy − clean (Ranjbar Alvar et al. 2022, §5.5.1)."""
    if noise is not None and noise.sigma is not None:
        return noise.sigma * layout.peak / 255
    if isinstance(noise, Instrument):  # Its blur is no noise.
        return float(np.sqrt(noise.variance(noisy, full_scale(noisy.dtype)).mean()))
    return float(np.std(noisy.astype(np.float64) - clean))
