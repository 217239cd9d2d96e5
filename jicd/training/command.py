"""`jicd train`: LightningCLI, with the defaults that a run needs to be resumed and traced."""

import json
import subprocess
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import TensorBoardLogger

from jicd.errors import JicdError
from jicd.training.data import NoisyPictures
from jicd.training.machine import fastest_precision, keep_freed_memory
from jicd.training.module import CodecTraining
from jicd.training.saving import SaveLast, last_checkpoint


class _Command(LightningCLI):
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

    def before_instantiate_classes(self) -> None:
        config = self.config[self.config.subcommand]
        trainer = config.trainer
        trainer.precision = trainer.precision or fastest_precision(str(trainer.accelerator))
        last = last_checkpoint(trainer.default_root_dir)
        if self.subcommand == "fit" and last.exists() and not config.ckpt_path:
            if not config.resume:
                raise JicdError(
                    f"{last}: exists already. Pass --resume to go on with that run, "
                    "or choose another --trainer.default_root_dir."
                )
            config.ckpt_path = str(last)

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        trainer = self.config[self.config.subcommand].trainer
        if trainer.logger in (None, True):
            kwargs["logger"] = TensorBoardLogger(trainer.default_root_dir, "", "", False, False)
        return super().instantiate_trainer(**kwargs)

    def before_fit(self) -> None:
        config = json.loads(self._parser("fit").dump(self.config.fit, format="json"))
        self.model.run = {"config": _portable(config), "commit": _commit(), "versions": _versions()}


def _portable(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide the result, without this machine's paths."""
    model, data = config["model"], config["data"]
    start = model.get("start_from")
    kept = ("max_steps", "max_epochs", "precision", "devices", "num_nodes", "callbacks")
    return {
        "seed_everything": config["seed_everything"],
        "model": {**model, "start_from": start and Path(start).name},
        "data": {**data, "root": Path(data["root"]).name},
        "trainer": {key: config["trainer"].get(key) for key in kept},
    }


def _commit() -> str | None:
    """The commit of this code, if it runs from its checkout."""
    checkout = Path(__file__).parents[2]
    if not (checkout / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        described = subprocess.run(
            command, cwd=checkout, capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return described.stdout.strip()


def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jicd", "torch", "lightning", "numpy")}


def train(arguments: Sequence[str] | None = None) -> None:
    """Run `jicd train` with the arguments that follow it, by default those of this process."""
    keep_freed_memory()
    _Command(
        CodecTraining,
        NoisyPictures,
        args=None if arguments is None else list(arguments),
        seed_everything_default=0,
        save_config_kwargs={"overwrite": True},
        auto_configure_optimizers=False,
        load_from_checkpoint_support=False,
        parser_kwargs={"prog": "jicd train"},
        trainer_defaults={
            "default_root_dir": "runs/default",
            "use_distributed_sampler": False,
            "num_sanity_val_steps": 0,
            "enable_model_summary": False,
        },
    )
