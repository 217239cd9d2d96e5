"""Training examples: an augmented crop and its noisy twin, each a pure function of its index."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset
from torchvision.transforms.v2 import InterpolationMode
from torchvision.transforms.v2 import functional as T

from jicd.errors import JicdError
from jicd.noise import Noise, parse_noise
from jicd.training.drawings import draw_on

Example = dict[str, Tensor]
"""`clean` and `noisy`, RGB in 0–1, and `draw`: a uniform number from which a loss picks a rate."""


@dataclass(frozen=True)
class Augmentation:
    """Beside these, every crop is flipped and transposed at random if `flips` is set."""

    flips: bool = True
    rescale: float = 0.0
    """The share of crops that are resized, by a factor within `zoom`."""
    zoom: tuple[float, float] = (0.55, 1.5)
    recolour: float = 0.0
    """The share of crops whose channel order, saturation and gamma change."""
    grey: float = 0.0
    """The share of crops that are made grey before their noise is added."""
    draw_on: float = 0.0
    """The share of crops that get text, lines and fine patterns before their noise is added."""


class NoiseMixture:
    """Noise specs, each with its share of the crops."""

    def __init__(self, shares: Mapping[str, float]):
        if not shares or min(shares.values()) < 0 or sum(shares.values()) <= 0:
            raise JicdError("data.noise needs at least one noise spec with a positive share.")
        self.models = [parse_noise(spec) for spec in shares]
        self.shares = np.array(list(shares.values())) / sum(shares.values())

    def draw(self, rng: np.random.Generator) -> Noise:
        return self.models[rng.choice(len(self.models), p=self.shares)]


def example(clean: Tensor, noise: Noise, draw: float, rng: np.random.Generator) -> Example:
    """`clean` is `uint8`, shaped (1 or 3, H, W)."""
    noisy = torch.from_numpy(noise(clean.permute(1, 2, 0).numpy(), rng)).permute(2, 0, 1)
    clean, noisy = (picture.expand(3, -1, -1) / 255 for picture in (clean, noisy))
    return {"clean": clean, "noisy": noisy, "draw": torch.tensor(draw, dtype=torch.float32)}


class Crops(Dataset[Example]):
    """An endless stream of examples. Larger pictures give more of them."""

    def __init__(
        self,
        pictures: Sequence[Tensor],
        size: int,
        noise: NoiseMixture,
        augmentation: Augmentation,
        seed: int,
    ):
        self.pictures, self.size, self.noise = pictures, size, noise
        self.augmentation, self.seed = augmentation, seed
        areas = np.array([picture[0].numel() for picture in pictures])
        self.shares = areas / areas.sum()

    def __getitem__(self, index: int) -> Example:
        rng = np.random.default_rng([self.seed, index])
        picture = self.pictures[rng.choice(len(self.pictures), p=self.shares)]
        clean = self._recolour(self._crop(picture, rng), rng)
        if rng.random() < self.augmentation.draw_on:
            clean = torch.from_numpy(draw_on(clean.permute(1, 2, 0).numpy(), rng)).permute(2, 0, 1)
        # Steps of the golden ratio spread the rates of every batch evenly over their range.
        return example(clean, self.noise.draw(rng), index * (math.sqrt(5) - 1) / 2 % 1, rng)

    def _crop(self, picture: Tensor, rng: np.random.Generator) -> Tensor:
        side = self.size
        if rng.random() < self.augmentation.rescale:
            zoom = math.exp(rng.uniform(*np.log(self.augmentation.zoom)))
            side = min(round(side / zoom), *picture.shape[1:])
        top, left = (int(rng.integers(length - side + 1)) for length in picture.shape[1:])
        size = [self.size, self.size]
        crop: Tensor = T.resized_crop(
            picture, top, left, side, side, size, InterpolationMode.BICUBIC
        )
        if self.augmentation.flips:
            crop = crop.flip([axis for axis in (1, 2) if rng.random() < 0.5])
            crop = crop.transpose(1, 2) if rng.random() < 0.5 else crop
        return crop

    def _recolour(self, crop: Tensor, rng: np.random.Generator) -> Tensor:
        if len(crop) == 3 and rng.random() < self.augmentation.recolour:
            shades = T.permute_channels(crop / 255, rng.permutation(3).tolist())
            shades = T.adjust_saturation(shades, rng.uniform(0.6, 1.5))
            shades = T.adjust_gamma(shades, math.exp(rng.uniform(-0.35, 0.35)))
            crop = (shades * 255).round().to(torch.uint8)
        if rng.random() < self.augmentation.grey:
            # Given integers, torchvision rounds down, and white would never be white.
            crop = T.rgb_to_grayscale(crop.float()).round().to(torch.uint8)
        return crop


class ValidationCrops(Dataset[Example]):
    """The middle of each picture under each noise, at fixed rates that cover their range."""

    def __init__(self, pictures: Sequence[Tensor], size: int, noise: NoiseMixture):
        self.pictures, self.size, self.models = pictures, size, noise.models

    def __len__(self) -> int:
        return len(self.pictures) * len(self.models)

    def __getitem__(self, index: int) -> Example:
        picture, model = divmod(index, len(self.models))
        clean = T.center_crop(self.pictures[picture], [self.size, self.size])
        draw = ((picture + model) % 4 + 0.5) / 4
        return example(clean, self.models[model], draw, np.random.default_rng(index))
