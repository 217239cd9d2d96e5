"""The data module: crops of any folder of pictures, or of pairs."""

import functools
import math
import signal
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Sampler

from jicd.core.loss import Example
from jicd.errors import JicdError
from jicd.training.crops import Augmentation, Crops, NoiseMixture, ValidationCrops
from jicd.training.folders import Source, split, split_pairs
from jicd.training.machine import own_cores
from jicd.training.pictures import Pictures, at_least, decode, default_cache
from jicd.training.saving import STOP_SIGNALS

_SECONDS_TO_STOP = 120
_LEAST = dict.fromkeys(("crop", "batch_size", "batches_per_epoch", "validation_crop"), 1)
_LEAST |= dict.fromkeys(("validation_pictures", "workers", "memory_gib", "seed"), 0)


def _outlive_signals(worker: int) -> None:
    """Terminals and schedulers signal every process, and a worker's death would abort the save."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: signal.alarm(_SECONDS_TO_STOP))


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
        cache: str | None = None,
    ):
        """Crops of clean pictures, each with fresh noise.

        Args:
            root: A folder of clean pictures, or several, searched at any depth.
            noise: A noise spec, or several, each with its share of the crops. With `paired`, each
                root holds noisy/ and clean/, whose pictures have the same names.
            crop: The side of a training crop, in pixels.
            batch_size: Crops in a batch, for each process.
            augmentation: How crops are varied.
            batches_per_epoch: By default, enough to draw one crop for each picture.
            validation_pictures: How many are set aside, up to a fifth of all.
            validation_crop: The side of the middle part of each that is coded.
            validation_noise: Noise specs; by default, those of training.
            workers: Processes that prepare crops, up to the number of free cores.
            memory_gib: Pictures that take more than this, decoded, go to the cache on disk.
            seed: Of the crops and their noise.
            augmentation_for: How crops are varied instead, if they get these noise specs.
            cache: The folder of that cache; by default, ~/.cache/jicd/pictures.
        """
        super().__init__()
        self.save_hyperparameters(
            logger=False, ignore=["root", "cache", "augmentation", "augmentation_for"]
        )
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
        sources: Sequence[Sequence[Source]]
        if self.noise.paired or self.validation_noise.paired:
            sources = split_pairs(roots, validation_pictures)
        else:
            sources = [[(path,) for path in paths] for paths in split(roots, validation_pictures)]
        self.training_sources, self.validation_sources = sources[0], sources[1]
        self.cache = Path(cache).expanduser() if cache else default_cache()
        self.batches_done = 0

    @functools.cached_property
    def crops(self) -> Crops:
        side, room = self.hparams["crop"], self.hparams["memory_gib"] * 2**30
        pictures = Pictures(self.training_sources, side, room, self.cache)
        varied = self.augmentation, self.hparams["seed"], self.augmentation_for
        return Crops(pictures, side, self.noise, *varied, areas=pictures.areas)

    def prepare_data(self) -> None:
        """One process of each machine fills the cache, while the others wait."""
        if self.trainer and self.trainer.state.fn == "fit":
            _ = self.crops

    def clean_crops(self, count: int) -> Tensor:
        """The first of the stream, shaped (count, 3, crop, crop)."""
        return torch.stack([self.crops[index]["clean"] for index in range(count)])

    def train_dataloader(self) -> DataLoader[Example]:
        settings, size = self.hparams, self.hparams["batch_size"]
        rank, ranks = (
            (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        )
        pictures = len(self.training_sources)
        length = settings["batches_per_epoch"] or math.ceil(pictures / (size * ranks))
        batches = _Batches(lambda: self.batches_done, length, size, rank, ranks)
        neighbours = self.trainer.num_devices if self.trainer else 1
        workers = min(settings["workers"], max(own_cores(neighbours) - 1, 1))
        return DataLoader(
            self.crops,
            batch_sampler=batches,
            num_workers=workers,
            worker_init_fn=_outlive_signals,
            persistent_workers=workers > 0,
            pin_memory=bool(self.trainer and self.trainer.strategy.root_device.type == "cuda"),
        )

    def val_dataloader(self) -> DataLoader[Example]:
        size = self.hparams["validation_crop"]
        pictures = [at_least(decode(source), size) for source in self.validation_sources]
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
