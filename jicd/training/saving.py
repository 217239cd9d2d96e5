"""One checkpoint, `last.ckpt`, that is never older than a few minutes and never half written."""

import signal
import time
from pathlib import Path
from types import FrameType
from typing import Any

from lightning import Trainer
from lightning.pytorch.callbacks import Checkpoint, Timer

from jicd.errors import JicdError

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR2") if hasattr(signal, name)]
"""`srun` kills its tasks when it gets SIGTERM, but passes SIGUSR2 on to them."""
_UNTIMED_STEPS = 2
"""The first ones start the workers, and find the optimiser's bases."""


def last_checkpoint(run: str | Path) -> Path:
    return Path(run) / "last.ckpt"


class SaveLast(Checkpoint):
    def __init__(self, minutes: float = 5.0):
        """Saves between steps: now and then, and when a limit, SIGTERM or Ctrl-C ends the run.

        Args:
            minutes: The time between saves.
        """
        self.minutes = minutes
        self._saved_at = time.monotonic()
        self._step = self._saved_step = self._first_step = 0
        self._stopping = False
        self.speed: float | None = None
        """Pixels a second since this start, with the time of validation and of saving."""
        self._timed_from = 0.0, 0
        self._handlers: dict[int, Any] = {}

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._step = self._saved_step = self._first_step = trainer.global_step
        for number in (*STOP_SIGNALS, signal.SIGINT):
            self._handlers[number] = signal.signal(number, self._on_signal)
        data = trainer.datamodule.hparams  # type: ignore[attr-defined]
        batch = data["batch_size"] * trainer.world_size * trainer.accumulate_grad_batches
        pl_module.print(
            f"Training from step {trainer.global_step:,} on {trainer.world_size} × "
            f"{trainer.strategy.root_device.type}, in {trainer.precision}, "
            f"with a whole batch of {batch}, in crops of {data['crop']}×{data['crop']}.",
            flush=True,
        )

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._stopping = True
        signal.signal(signal.SIGINT, self._handlers[signal.SIGINT])  # A second Ctrl-C aborts.

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        def anywhere(decision: bool) -> bool:
            return bool(trainer.strategy.reduce_boolean_decision(decision, all=False))

        self._stopping |= trainer.should_stop
        if trainer.global_step == self._step:  # Accumulated gradients would be lost.
            trainer.should_stop = False
            return
        self._step = trainer.global_step
        self._time(pl_module.pixels_seen)
        trainer.should_stop = anywhere(self._stopping)
        due = anywhere(time.monotonic() - self._saved_at > 60 * self.minutes)
        pl_module.finished = trainer.global_step == trainer.max_steps or (
            trainer.is_last_batch and trainer.current_epoch + 1 == trainer.max_epochs
        )
        trial = trainer.fast_dev_run  # type: ignore[attr-defined]
        if (due or trainer.should_stop or pl_module.finished) and not trial:
            self._save(trainer, pl_module)

    def _time(self, pixels: int) -> None:
        now, (then, before) = time.perf_counter(), self._timed_from
        if self._step - self._first_step <= _UNTIMED_STEPS:
            self._timed_from = now, pixels
        else:
            self.speed = (pixels - before) / (now - then)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if trainer.should_stop and self._saved_step != trainer.global_step:  # Early stopping.
            pl_module.finished = True
            self._save(trainer, pl_module)

    def on_load_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        # Each start has the whole time limit.
        checkpoint["callbacks"].pop(Timer.__qualname__, None)
        _settle(checkpoint["loops"]["fit_loop"], checkpoint["global_step"])

    def on_exception(self, trainer: Trainer, *_: Any) -> None:
        self.on_train_end(trainer)

    def on_train_end(self, trainer: Trainer, *_: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        if not self._handlers:
            pl_module.print(
                f"Nothing to do: the run is at its limit, step {trainer.global_step:,}."
            )

    def _save(self, trainer: Trainer, pl_module: Any) -> None:
        path = last_checkpoint(trainer.default_root_dir)
        partial = path.with_suffix(".partial")
        try:
            trainer.save_checkpoint(partial)
            if trainer.is_global_zero:
                partial.replace(path)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise JicdError(f"{path}: cannot write it: {str(error.strerror).lower()}.") from error
        self._saved_at, self._saved_step = time.monotonic(), trainer.global_step

        ending = " Go on with --resume." if trainer.should_stop else ""
        speed = f" ({self.speed / 1e6:.3g} million a second)" if self.speed else ""
        pl_module.print(
            f"Step {trainer.global_step:,}: loss {trainer.callback_metrics['train/loss']:.4g}, "
            f"{pl_module.pixels_seen:,} pixels seen{speed}, "
            f"{pl_module.skipped_steps} steps skipped. "
            f"Saved {path}.{' Finished.' if pl_module.finished else ending}",
            flush=True,
        )


def _settle(loop: dict[str, Any], step: int) -> None:
    """Restate Lightning's counters as they would stand just before the next batch.

    From a checkpoint of an epoch's last batch it counts on wrongly by itself, and a second
    resumption then starts its epoch anew.
    """
    epochs, batches = loop["epoch_progress"], loop["epoch_loop.batch_progress"]
    between_epochs = batches["is_last_batch"]
    started = epochs["total"]["started"]
    ended = started if between_epochs else started - 1
    for span in ("total", "current"):
        epochs[span] = {
            "ready": started,
            "started": started,
            "processed": ended,
            "completed": ended,
        }
        done = 0 if between_epochs and span == "current" else batches[span]["processed"]
        batches[span] = dict.fromkeys(batches[span], done)
    batches["is_last_batch"] = False
    loop["epoch_loop.state_dict"]["_batches_that_stepped"] = step
