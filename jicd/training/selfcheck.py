"""Whether training, resuming and coding work on a device, and how fast."""

import contextlib
import io
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data
import torch
from lightning import Trainer
from PIL import Image

from jicd import api
from jicd.core.learned import find_device
from jicd.core.output import write_bytes
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.noise import parse_noise
from jicd.training import command
from jicd.training.export import export_checkpoint

_RESUMED_LOSS = 0.03
"""How far a resumed run's loss may be from an unbroken one's, where a device's sums vary."""


@dataclass(frozen=True)
class Trial:
    """A few steps of one model."""

    architecture: str
    settings: dict[str, Any]
    crop: int
    batch: int
    steps: int
    side: int
    """Of the picture that is coded."""
    tolerance: int
    """The levels by which two devices' pictures may differ."""


def trials(on_cpu: bool) -> list[Trial]:
    """The sizes of the shipped configs, or far smaller ones for a CPU."""
    compact = {
        "model.start_from": "compact",
        "model.loss": "jicd.training.losses.BaseLayerLoss",
        "model.optimisation.rate": 1e-4,
    }
    paper = {
        "model.shape": {"width": 16 if on_cpu else 192},
        "model.linear_start": True,
        "model.loss": "jicd.training.paper_losses.PaperLoss",
        "model.loss.lmbda": 0.013,
        "model.optimisation.rate": 1e-4,
        "trainer.precision": "32-true",
    }
    sizes = [(64, 1, 4, 64)] * 2 if on_cpu else [(128, 24, 40, 512), (256, 16, 40, 512)]
    return [Trial("compact", compact, *sizes[0], 0), Trial("paper", paper, *sizes[1], 1)]


class _Checks:
    """Each check gives what it measured, or raises. The others need `training`."""

    def __init__(self, trial: Trial, device: torch.device, folder: Path):
        self.trial, self.device, self.folder = trial, device, folder
        self.clean = skimage.data.astronaut()
        (folder / "pictures").mkdir()
        Image.fromarray(self.clean).save(folder / "pictures" / "photograph.bmp")

    def _fit(self, run: str, steps: int) -> Trainer:
        trial, on_cpu = self.trial, self.device.type == "cpu"
        settings = {
            "model.architecture": trial.architecture,
            **trial.settings,
            "model.optimisation.warm_up": 10,
            "data.root": str(self.folder / "pictures"),
            "data.noise": "awgn:25",
            "data.crop": trial.crop,
            "data.batch_size": trial.batch,
            "data.batches_per_epoch": trial.steps,
            "data.workers": 0 if on_cpu else 8,
            "trainer.accelerator": self.device.type,
            "trainer.devices": 1 if self.device.index is None else [self.device.index],
            "trainer.max_steps": steps,
            "trainer.logger": False,
            "trainer.enable_progress_bar": False,
            "trainer.default_root_dir": str(self.folder / run),
        }
        if on_cpu:
            settings["trainer.precision"] = "32-true"  # Two timings might choose differently.
        flags = [
            f"--{key}={value if isinstance(value, str) else json.dumps(value)}"
            for key, value in settings.items()
        ]
        with contextlib.redirect_stdout(io.StringIO()):
            return command.train(["fit", *flags, "--resume"])

    def training(self) -> str:
        trainer = self._fit("whole", self.trial.steps)
        if skipped := trainer.lightning_module.skipped_steps:
            raise JicdError(f"{skipped} of {self.trial.steps} steps were not finite.")
        self.loss = float(trainer.callback_metrics["train/loss"])
        speed = trainer.checkpoint_callback.speed  # type: ignore[union-attr]
        return (
            f"{speed / 1e6:.3g} million pixels a second, in {trainer.precision}, "
            f"with a batch of {self.trial.batch}, in crops of {self.trial.crop}×{self.trial.crop}"
        )

    def resuming(self) -> str:
        self._fit("parts", self.trial.steps // 2)
        loss = float(self._fit("parts", self.trial.steps).callback_metrics["train/loss"])
        if loss == self.loss:
            return "it ends with the very loss of an unbroken run"
        if not (gap := abs(loss / self.loss - 1)) < _RESUMED_LOSS:
            raise JicdError(f"its loss is {loss:.4g}, and an unbroken run's is {self.loss:.4g}.")
        return f"it ends within {gap:.2%} of an unbroken run's loss"

    def coding(self) -> str:
        trial, weights, device = self.trial, self.folder / "check.safetensors", str(self.device)
        write_bytes(weights, export_checkpoint(self.folder / "whole/last.ckpt", "check").to_bytes())
        clean = self.clean[: trial.side, : trial.side]
        noisy = parse_noise("awgn:25")(clean, np.random.default_rng(0))
        seconds = {}

        def timed(work: Callable[..., Any], *given: Any, device: str, **options: Any) -> Any:
            start = time.perf_counter()
            result = work(*given, checkpoint=weights, device=device, **options)
            seconds[work.__name__, device] = time.perf_counter() - start  # The last is warm.
            return result

        for encoder in dict.fromkeys(("cpu", device)):
            data = timed(api.encode, noisy, trial.architecture, keep="noisy", device=encoder)
            for layer, target in (("noisy", noisy), ("denoised", clean)):
                ours, theirs = (timed(api.decode, data, layer, device=on) for on in (device, "cpu"))
                what = f"the '{layer}' layer of a file from {encoder}"
                if (gap := np.abs(ours.astype(int) - theirs).max()) > trial.tolerance:
                    raise JicdError(f"{what} decodes {gap} levels apart on {device} and cpu.")
                if not _error(ours, target) < _error(np.full_like(target, target.mean()), target):
                    raise JicdError(f"{what} does not resemble the picture.")
        return (
            f"{device} decodes what cpu does; {trial.side}×{trial.side} pixels take "
            f"{seconds['encode', device]:.2f} s to encode and {seconds['decode', device]:.2f} s "
            "to decode, with loading"
        )


def _error(decoded: Pixels, target: Pixels) -> float:
    return float(np.square(decoded.astype(float) - target).mean())


def check_device(name: str) -> Iterator[tuple[bool, str]]:
    """Whether each check passed, and a line about it. Only a temporary folder is written to."""
    device = find_device(name)
    title = torch.cuda.get_device_name(device) if device.type == "cuda" else name
    yield True, f"{title}, with PyTorch {torch.__version__}"
    for trial in trials(device.type == "cpu"):
        with tempfile.TemporaryDirectory(prefix="jicd-") as folder:
            checks = _Checks(trial, device, Path(folder))
            for check in (checks.training, checks.resuming, checks.coding):
                subject = f"{trial.architecture:8}{check.__name__:10}"
                try:
                    yield True, f"{subject}ok: {check()}."
                except Exception as error:  # A driver can raise anything, and the rest may work.
                    kind = "" if isinstance(error, JicdError) else f"{type(error).__name__}: "
                    yield False, f"{subject}FAILED: {kind}{' '.join(str(error).split())}"
                    if check == checks.training:
                        break
