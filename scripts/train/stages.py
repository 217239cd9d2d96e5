"""What the scripts that train in stages share: running `jicd`, and going on after a stop."""

import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jicd.errors import JicdError


def jicd(*arguments: object, launcher: Sequence[str] = ()) -> None:
    """Run a command. A signal lets it save and end, and then ends the script."""
    signalled = []

    def pass_on(number: int, frame: object) -> None:
        signalled.append(number)
        child.terminate()

    command = [*launcher, sys.executable, "-m", "jicd", *map(str, arguments)]
    with subprocess.Popen(command) as child:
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


def fit(run: Path, *arguments: object, launcher: Sequence[str] = ()) -> None:
    """Start or resume a run, and take it to its last step."""
    place = ("--trainer.default_root_dir", run, "--resume")
    jicd("train", "fit", *arguments, *place, launcher=launcher)
    if not _saved(run)["jicd"].get("finished", False):
        raise JicdError(f"{run}: stopped before its end. Run the same command to go on.")


def export(run: Path, weights: Path) -> None:
    jicd("export", run / "last.ckpt", "-o", weights)
