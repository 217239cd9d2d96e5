"""`jicd train`: LightningCLI, with the defaults that a run needs to be resumed and traced."""

import json
import logging
import os
import sys
import warnings
from argparse import ArgumentError
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from jicd.errors import JicdError, about
from jicd.training.arguments import Parser
from jicd.training.data import NoisyPictures
from jicd.training.export import read_training_checkpoint
from jicd.training.lock import locked
from jicd.training.machine import chosen_accelerator, fastest_precision, keep_freed_memory
from jicd.training.module import CodecTraining
from jicd.training.provenance import describe_run
from jicd.training.saving import SaveLast, last_checkpoint

_NOT_FOR_USERS = (
    r"LightningCLI's args parameter",
    r"`torch\.jit\.script` is deprecated",
    r"`isinstance\(treespec, LeafSpec\)` is deprecated",
    r"The '\w+' does not have many workers",
    r"The number of training batches .* is smaller than the logging interval",
    r"You're resuming from a checkpoint that ended before the epoch ended",
    r"You're using the WeightAveraging callback, but loading a checkpoint outside",
    r"Total length of `\w+` across ranks is zero",
    r"Grad strides do not match bucket view strides",
)
"""Warnings between libraries, and those about cases that this package handles."""


class _Command(LightningCLI):
    def __init__(self, held: ExitStack, *arguments: Any, **options: Any):
        """Runs the command. `held` takes the lock of the run's folder."""
        self.held = held
        super().__init__(*arguments, **options)

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        return {name: LightningCLI.subcommands()[name] for name in ("fit", "validate")}

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_lightning_class_args(SaveLast, "save")
        parser.add_argument(
            "--resume",
            action="store_true",
            help="Go on from last.ckpt in trainer.default_root_dir, if it is there.",
        )

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        try:
            super().parse_arguments(parser, args)
        except ArgumentError as error:
            fit = self._parser("fit")
            assert isinstance(fit, Parser)
            raise fit.explain(error) from error

    def _parse_ckpt_path(self) -> None:
        """The config describes the model, and no checkpoint overrides it."""

    def before_instantiate_classes(self) -> None:
        config = self.config[self.config.subcommand]
        trainer = config.trainer
        trainer.accelerator = chosen_accelerator(trainer.accelerator)
        trainer.precision = trainer.precision or fastest_precision(str(trainer.accelerator))
        self.source: str | None = config.ckpt_path
        self.resume: bool = config.resume
        config.ckpt_path, config.resume = None, False  # The run's config.yaml can start another.

    def after_instantiate_classes(self) -> None:
        fitting, run = self.subcommand == "fit", self.trainer.default_root_dir
        if fitting and self.trainer.global_rank == 0:
            self.held.enter_context(locked(run))
        if os.path.exists(last := last_checkpoint(run)):
            if fitting and not self.resume and not _same(self.source, last):
                raise JicdError(
                    f"{last}: exists already. Pass --resume to go on with that run, "
                    "or choose another --trainer.default_root_dir."
                )
            self.source = self.source or str(last)
        if self.source:
            with about(self.source):
                self.model.check_same_model(read_training_checkpoint(Path(self.source)))

    def _prepare_subcommand_kwargs(self, subcommand: str) -> dict[str, Any]:
        kwargs = super()._prepare_subcommand_kwargs(subcommand)
        return kwargs | {"ckpt_path": self.source, "weights_only": True}

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        trainer = self.config[self.config.subcommand].trainer
        if trainer.logger in (None, True):
            kwargs["logger"] = TensorBoardLogger(trainer.default_root_dir, "", "", False, False)
        if trainer.enable_progress_bar is None:
            kwargs["enable_progress_bar"] = sys.stdout.isatty()
        if self.subcommand != "fit":  # The run's config.yaml stays that of its training.
            self.save_config_callback = None
        try:
            return super().instantiate_trainer(**kwargs)
        except (TypeError, ValueError) as error:
            raise MisconfigurationException(error) from error

    def before_fit(self) -> None:
        config = json.loads(self._parser("fit").dump(self.config.fit, format="json"))
        self.model.run = describe_run(config)


def _same(path: str | None, other: Path) -> bool:
    return path is not None and os.path.realpath(path) == os.path.realpath(other)


@contextmanager
def _quiet() -> Iterator[None]:
    """Without Lightning's notices, which hold advertisements, and without idle warnings."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for message in _NOT_FOR_USERS:
            warnings.filterwarnings("ignore", message)
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def train(arguments: Sequence[str]) -> Trainer:
    """Run `jicd train` with the arguments that follow it."""
    keep_freed_memory()
    program = {"prog": "jicd train", "description": "Train a model, or validate a run."}
    parsing = {"exit_on_error": False}
    try:
        with _quiet(), ExitStack() as held:
            command = _Command(
                held,
                CodecTraining,
                NoisyPictures,
                args=list(arguments) or ["--help"],
                seed_everything_default=0,
                save_config_kwargs={"overwrite": True},
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
                parser_class=Parser,
                parser_kwargs={"fit": parsing, "validate": parsing} | program | parsing,
                trainer_defaults={
                    "default_root_dir": "runs/default",
                    "devices": 1,  # Lightning would take every GPU, and multiply the batch.
                    "use_distributed_sampler": False,
                    "num_sanity_val_steps": 0,
                    "enable_model_summary": False,
                },
            )
    except MisconfigurationException as error:
        raise JicdError(f"trainer: {' '.join(str(error).split())}") from error
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        raise JicdError(f"{where}{(error.strerror or str(error)).lower()}.") from error
    return command.trainer
