"""What the scripts that train in stages share: running `jicd`, and going on after a stop."""

import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jicd.errors import JicdError

PAPER_LAMBDAS = (0.0035, 0.0067, 0.013, 0.025, 0.0483, 0.09)
"""Table 1 of Ranjbar Alvar et al. (2022)."""


def jicd(*arguments: object, launcher: Sequence[str] = ()) -> None:
    # SIGTERM would make srun kill its tasks before they save. It passes SIGUSR2 on to them.
    under_srun = any(Path(word).name == "srun" for word in launcher)
    stop = signal.SIGUSR2 if under_srun else signal.SIGTERM
    _run([*launcher, sys.executable, "-m", "jicd", *arguments], stop)


def train_on_cpu(*arguments: object) -> None:
    _run(
        [sys.executable, Path(__file__).parents[1] / "train_on_cpu.py", *arguments], signal.SIGTERM
    )


def _run(command: Sequence[object], stop: int) -> None:
    """A signal to the script sends the command `stop`, lets it save, and then ends the script."""
    signalled = []

    def pass_on(number: int, frame: object) -> None:
        signalled.append(number)
        child.send_signal(stop)

    with subprocess.Popen(list(map(str, command))) as child:
        before = {each: signal.signal(each, pass_on) for each in (signal.SIGTERM, signal.SIGINT)}
    for number, handler in before.items():
        signal.signal(number, handler)
    if signalled:
        raise JicdError("stopped. Run the same command to go on.")
    if child.returncode:
        sys.exit(child.returncode)  # It has said why.


def _saved(run: Path) -> dict[str, Any]:
    from jicd.training.export import read_training_checkpoint

    last = run / "last.ckpt"
    return read_training_checkpoint(last) if last.exists() else {"global_step": 0, "jicd": {}}


def steps_done(run: Path) -> int:
    return _saved(run)["global_step"]


def fit(run: Path, *arguments: object, launcher: Sequence[str] = (), on_cpu: bool = False) -> None:
    """Start or resume a run, and take it to its last step."""
    place = ("--trainer.default_root_dir", run, "--resume")
    if on_cpu:
        train_on_cpu("fit", *arguments, *place)
    else:
        jicd("train", "fit", *arguments, *place, launcher=launcher)
    if not _saved(run)["jicd"].get("finished", False):
        raise JicdError(f"{run}: stopped before its end. Run the same command to go on.")


def export(run: Path, weights: Path) -> None:
    jicd("export", run / "last.ckpt", "-o", weights)
