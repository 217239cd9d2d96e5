"""The data module: any folder of pictures, split by name into training and validation."""

import hashlib
import math
import signal
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from lightning.pytorch.utilities import suggested_max_num_workers
from torch import Tensor
from torch.utils.data import DataLoader, Sampler

from jicd.core.loss import Example
from jicd.core.pixels import as_planes, peak_of, split_alpha
from jicd.errors import JicdError
from jicd.images import find_pictures, read_image
from jicd.training.crops import Augmentation, Crops, NoiseMixture, ValidationCrops

_SECONDS_TO_STOP = 120
_LEAST = dict.fromkeys(("crop", "batch_size", "batches_per_epoch", "validation_crop"), 1)
_LEAST |= dict.fromkeys(("validation_pictures", "workers", "memory_gib", "seed"), 0)


def split(roots: Sequence[Path], validation: int) -> tuple[list[Path], list[Path]]:
    """Training and validation pictures. A hash of the name decides, so the split is stable."""
    hashes = {
        path: hashlib.sha256(path.relative_to(root).as_posix().encode()).digest()
        for root in roots
        for path in find_pictures(root)
    }
    paths = sorted(hashes, key=hashes.__getitem__)
    held = min(validation, math.ceil(len(paths) / 5), len(paths) - 1)
    return paths[held:], paths[:held]


def _load(path: Path, smallest: int) -> Tensor:
    """8-bit colour planes, shaped (1 or 3, H, W) and mirrored until a crop fits."""
    colour, _ = split_alpha(as_planes(read_image(path)))
    if colour.dtype != np.uint8:
        colour = np.rint(colour * (255 / peak_of(colour))).astype(np.uint8)
    missing = [(0, max(smallest - length, 0)) for length in colour.shape[:2]]
    return torch.from_numpy(np.pad(colour, [*missing, (0, 0)], "symmetric")).permute(2, 0, 1)


class _Pictures(Sequence[Tensor]):
    """Those that fit in `room` bytes are kept once read. The others are read for each crop."""

    def __init__(self, paths: Sequence[Path], smallest: int, room: float):
        self.paths, self.smallest, self.room = paths, smallest, room
        self._kept: dict[int, Tensor] = {}

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: Any) -> Any:
        if index in self._kept:
            return self._kept[index]
        picture = _load(self.paths[index], self.smallest)
        if picture.nbytes <= self.room:
            self._kept[index], self.room = picture, self.room - picture.nbytes
        return picture


def _outlive_signals(worker: int) -> None:
    """Terminals and schedulers signal every process, and a worker's death would abort the save."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: signal.alarm(_SECONDS_TO_STOP))


class _Batches(Sampler[list[int]]):
    """This rank's share of the endless stream, from the batch that training has reached."""

    def __init__(self, done: Callable[[], int], length: int, size: int, rank: int, ranks: int):
        self.done, self.length, self.size, self.rank, self.ranks = done, length, size, rank, ranks

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[list[int]]:
        done = self.done()
        for batch in range(done, done + self.length):
            first = (batch * self.ranks + self.rank) * self.size
            yield list(range(first, first + self.size))


class NoisyPictures(LightningDataModule):  # Training checkpoints hold its state under this name.
    def __init__(
        self,
        root: str | list[str],
        noise: str | dict[str, float],
        crop: int = 128,
        batch_size: int = 8,
        augmentation: Augmentation = Augmentation(),  # noqa: B008 (frozen)
        batches_per_epoch: int | None = None,
        validation_pictures: int = 12,
        validation_crop: int = 256,
        validation_noise: list[str] | None = None,
        workers: int = 0,
        memory_gib: float = 4.0,
        seed: int = 0,
        augmentation_for: dict[str, Augmentation] | None = None,
    ):
        """Crops of clean pictures, each with fresh noise.

        Args:
            root: A folder of clean pictures, or several, searched at any depth.
            noise: A noise spec, or several, each with its share of the crops.
            crop: The side of a training crop, in pixels.
            batch_size: Crops in a batch, for each process.
            augmentation: How crops are varied.
            batches_per_epoch: By default, enough to draw one crop for each picture.
            validation_pictures: How many are set aside, up to a fifth of all.
            validation_crop: The side of the middle part of each that is coded.
            validation_noise: Noise specs; by default, those of training.
            workers: Processes that prepare crops, up to the number of free cores.
            memory_gib: How much of the pictures each process keeps decoded.
            seed: Of the crops and their noise.
            augmentation_for: How crops are varied instead, if they get these noise specs.
        """
        super().__init__()
        self.save_hyperparameters(logger=False, ignore=["root", "augmentation", "augmentation_for"])
        self.augmentation, self.augmentation_for = augmentation, augmentation_for or {}
        noise = {noise: 1.0} if isinstance(noise, str) else noise
        self.noise = NoiseMixture(noise)
        self.validation_noise = NoiseMixture(dict.fromkeys(validation_noise or noise, 1.0))
        for name, least in _LEAST.items():
            if self.hparams[name] is not None and not self.hparams[name] >= least:
                raise JicdError(f"data.{name} must be at least {least}, not {self.hparams[name]}.")
        for spec in self.augmentation_for:
            if spec not in noise:
                raise JicdError(f"data.augmentation_for names '{spec}', which data.noise lacks.")
        roots = [Path(each) for each in ([root] if isinstance(root, str | Path) else root)]
        self.training_paths, self.validation_paths = split(roots, validation_pictures)
        self.batches_done = 0

    def train_dataloader(self) -> DataLoader[Example]:
        settings, size = self.hparams, self.hparams["batch_size"]
        rank, ranks = (
            (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        )
        pictures = _Pictures(self.training_paths, settings["crop"], settings["memory_gib"] * 2**30)
        length = settings["batches_per_epoch"] or math.ceil(len(pictures) / (size * ranks))
        crops = Crops(
            pictures,
            settings["crop"],
            self.noise,
            self.augmentation,
            settings["seed"],
            self.augmentation_for,
        )
        batches = _Batches(lambda: self.batches_done, length, size, rank, ranks)
        neighbours = self.trainer.num_devices if self.trainer else 1
        workers = min(settings["workers"], suggested_max_num_workers(neighbours))
        return DataLoader(
            crops,
            batch_sampler=batches,
            num_workers=workers,
            worker_init_fn=_outlive_signals,
            persistent_workers=workers > 0,
            pin_memory=bool(self.trainer and self.trainer.strategy.root_device.type == "cuda"),
        )

    def val_dataloader(self) -> DataLoader[Example]:
        size = self.hparams["validation_crop"]
        pictures = [_load(path, size) for path in self.validation_paths]
        return DataLoader(ValidationCrops(pictures, size, self.validation_noise), 2)

    def on_after_batch_transfer(self, batch: Example, dataloader_idx: int) -> Example:
        if self.trainer and self.trainer.training:
            self.batches_done += 1
        for name in ("clean", "noisy"):
            batch[name] = batch[name].contiguous(memory_format=torch.channels_last)
        return batch

    def state_dict(self) -> dict[str, Any]:
        return {"batches_done": self.batches_done}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.batches_done = state_dict["batches_done"]
