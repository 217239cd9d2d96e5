"""One checkpoint, `last.ckpt`, that is never older than a few minutes and never half written."""

import signal
import time
from pathlib import Path
from types import FrameType
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint


def last_checkpoint(run: str | Path) -> Path:
    return Path(run) / "last.ckpt"


class SaveLast(Checkpoint):
    """Saves between batches: now and then, and when a limit, SIGTERM or Ctrl-C ends the run."""

    def __init__(self, minutes: float = 5.0):
        self.minutes = minutes
        self._saved_at = time.monotonic()
        self._signalled = False
        self._handlers: dict[int, Any] = {}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            self._handlers[number] = signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._signalled = True
        signal.signal(signal.SIGINT, self._handlers[signal.SIGINT])  # A second Ctrl-C aborts.

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        def anywhere(decision: bool) -> bool:
            return bool(trainer.strategy.reduce_boolean_decision(decision, all=False))

        if anywhere(self._signalled):
            trainer.should_stop = True
        due = anywhere(time.monotonic() - self._saved_at > 60 * self.minutes)
        if due or trainer.should_stop or trainer.global_step == trainer.max_steps:
            self._save(trainer)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.current_epoch + 1 == trainer.max_epochs and trainer.is_last_batch:
            self._save(trainer)

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _save(self, trainer: Trainer) -> None:
        path = last_checkpoint(trainer.default_root_dir)
        partial = path.with_suffix(".partial")
        trainer.save_checkpoint(partial)
        if trainer.is_global_zero:
            partial.replace(path)
        self._saved_at = time.monotonic()
