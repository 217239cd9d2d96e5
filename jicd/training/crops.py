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

from jicd.core.loss import Example
from jicd.errors import JicdError
from jicd.noise import Noise, parse_noise
from jicd.noise.signals import log_uniform
from jicd.training.drawings import draw_on, fill_page
from jicd.training.scenes import add_spots, darken, fluoresce, granulate, grow_filaments, tint

PAIRED = "paired"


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
    enlarge: float = 0.0
    """The share of crops that are enlarged up to 3.5 times: a photograph is soft at full size."""
    darken: float = 0.0
    """The share of crops that get down to a tenth of their light."""
    fluoresce: float = 0.0
    """The share of crops that become a few bright parts on a dark offset, as in a microscope."""
    granulate: float = 0.0
    """The share of crops that become scattered emitters, blurred by a microscope's lens."""
    spots: float = 0.0
    """The share of crops that get stars or spots."""
    border: float = 0.0
    """The share of crops with a flat part that has no noise, as a caption bar or a burnt sky is."""
    detailed: float = 0.0
    """The share of crops that are the most detailed of three. Flat ones teach little."""
    page: float = 0.0
    """The share of crops that are filled with text or a fine pattern. Their errors are large."""
    tint: float = 0.0
    """The share of crops that take on one strong colour."""
    filaments: float = 0.0
    """The share of crops that become fibres or tubules, blurred by a microscope's lens."""


class NoiseMixture:
    """Noise specs, each with its share of the crops. `paired` has no model: its noise is real."""

    def __init__(self, shares: Mapping[str, float]):
        if not shares or min(shares.values()) < 0 or sum(shares.values()) <= 0:
            raise JicdError("data.noise needs at least one noise spec with a positive share.")
        self.specs = list(shares)
        self.models = [
            None if spec.strip().lower() == PAIRED else parse_noise(spec) for spec in shares
        ]
        self.paired = any(model is None for model in self.models)
        self.shares = np.array(list(shares.values())) / sum(shares.values())

    def draw(self, rng: np.random.Generator) -> tuple[str, Noise | None]:
        index = rng.choice(len(self.models), p=self.shares)
        return self.specs[index], self.models[index]


def _target(crop: Tensor) -> Tensor:
    return crop if len(crop) % 2 else crop[: len(crop) // 2]


def example(crop: Tensor, noise: Noise | None, draw: float, rng: np.random.Generator) -> Example:
    """`crop` is part of a picture of `Crops`. Without a noise, it must be a pair."""
    if noise is None:
        clean, noisy = (part.expand(3, -1, -1) / 255 for part in crop.chunk(2))
    else:
        noisy, clean = (
            torch.from_numpy(np.rint(signal * 255).clip(0, 255).astype(np.float32) / 255)
            .permute(2, 0, 1)
            .expand(3, -1, -1)
            for signal in noise.pair(_target(crop).permute(1, 2, 0).numpy() / 255, rng)
        )
    return {"clean": clean, "noisy": noisy, "draw": torch.tensor(draw, dtype=torch.float32)}


def with_border(pair: Example, rng: np.random.Generator) -> Example:
    """The same flat band, along one side or part of it, over a crop and its noisy twin."""
    size = pair["clean"].shape[1]
    band = torch.zeros(size, size, dtype=torch.bool)
    band[: rng.integers(4, size // 2 + 5), : rng.integers(size // 4, 2 * size)] = True
    band, level = band.rot90(int(rng.integers(4))), rng.choice([0, 255, rng.integers(256)]) / 255
    return {**pair, **{key: pair[key].masked_fill(band, level) for key in ("clean", "noisy")}}


class Crops(Dataset[Example]):
    """An endless stream of examples. Larger pictures give more of them."""

    def __init__(
        self,
        pictures: Sequence[Tensor],
        size: int,
        noise: NoiseMixture,
        augmentation: Augmentation,
        seed: int,
        augmentation_for: Mapping[str, Augmentation] | None = None,
        areas: Sequence[int] | None = None,
    ):
        """`augmentation_for` replaces `augmentation` for the crops that get some noise specs.

        Pictures are `uint8`, shaped (1 or 3, H, W), or pairs with twice the planes, target first.
        Given their `areas`, none is read before a crop needs it.
        """
        self.pictures, self.size, self.noise = pictures, size, noise
        self.augmentation, self.seed = augmentation, seed
        self.augmentation_for = augmentation_for or {}
        areas = areas or [picture[0].numel() for picture in pictures]
        self.shares = np.array(areas) / sum(areas)

    def __getitem__(self, index: int) -> Example:
        rng = np.random.default_rng([self.seed, index])
        spec, noise = self.noise.draw(rng)
        shares = self.augmentation_for.get(spec, self.augmentation)
        # Steps of the golden ratio spread the rates of every batch evenly over their range.
        draw = index * (math.sqrt(5) - 1) / 2 % 1
        if noise is None:  # Any other change would alter the noise, too.
            plain = Augmentation(flips=shares.flips, detailed=shares.detailed)
            return example(self._crop(plain, rng), None, draw, rng)
        pixels = _recolour(_target(self._crop(shares, rng)), shares, rng).permute(1, 2, 0).numpy()
        if shares.tint and rng.random() < shares.tint:  # At 0, a resumed run keeps its crops.
            pixels = tint(pixels, rng)
        for share, change in (
            (shares.draw_on, draw_on),
            (shares.page, fill_page),
            (shares.darken, darken),
            (shares.fluoresce, fluoresce),
            (shares.granulate, granulate),
            (shares.spots, add_spots),
        ):
            pixels = change(pixels, rng) if rng.random() < share else pixels
        if shares.filaments and rng.random() < shares.filaments:
            pixels = grow_filaments(pixels, rng)
        clean = torch.from_numpy(pixels).permute(2, 0, 1)
        pair = example(clean, noise, draw, rng)
        return with_border(pair, rng) if rng.random() < shares.border else pair

    def _window(self, shares: Augmentation, rng: np.random.Generator) -> Tensor:
        picture, side = self.pictures[rng.choice(len(self.pictures), p=self.shares)], self.size
        if rng.random() < shares.enlarge:
            side = math.ceil(side / log_uniform(rng, 1.2, 3.5))
        elif rng.random() < shares.rescale:
            side = min(round(side / log_uniform(rng, *shares.zoom)), *picture.shape[1:])
        top, left = (int(rng.integers(length - side + 1)) for length in picture.shape[1:])
        return picture[:, top : top + side, left : left + side]

    def _crop(self, shares: Augmentation, rng: np.random.Generator) -> Tensor:
        candidates = 3 if rng.random() < shares.detailed else 1
        window = max((self._window(shares, rng) for _ in range(candidates)), key=_detail)
        crop: Tensor = T.resize(window, [self.size, self.size], InterpolationMode.BICUBIC)
        if shares.flips:
            crop = crop.flip([axis for axis in (1, 2) if rng.random() < 0.5])
            crop = crop.transpose(1, 2) if rng.random() < 0.5 else crop
        return crop


def _detail(window: Tensor) -> float:
    """The mean size of the differences to the neighbours on a diagonal, at some pixels."""
    plane = window[0].numpy()
    return float(np.abs(plane[1::4, 1::4] - plane[:-1:4, :-1:4].astype(float)).sum()) / plane.size


def _recolour(crop: Tensor, shares: Augmentation, rng: np.random.Generator) -> Tensor:
    if len(crop) == 3 and rng.random() < shares.recolour:
        shades = T.permute_channels(crop / 255, rng.permutation(3).tolist())
        shades = T.adjust_saturation(shades, rng.uniform(0.6, 1.5))
        shades = T.adjust_gamma(shades, math.exp(rng.uniform(-0.35, 0.35)))
        crop = (shades * 255).round().to(torch.uint8)
    if rng.random() < shares.grey:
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
