"""Train a fixed-rate model at each λ, each from the one before; export each; evaluate the curve.

Run it again to go on from where it stopped. Options that it does not know go to `jicd train fit`.
"""

import argparse
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from jicd.errors import JicdError
from jicd.images import find_pictures
from jicd.settings import read_yaml

LAMBDAS = (0.0035, 0.0067, 0.013, 0.025, 0.0483, 0.09)
"""Table 1 of Ranjbar Alvar et al. (2022)."""


def jicd(*arguments: object, launcher: Sequence[str] = ()) -> None:
    """Run a command. A signal lets it save and end, and then ends the ladder."""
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


def finished(run: Path) -> bool:
    from jicd.training.export import read_training_checkpoint

    last = run / "last.ckpt"
    return last.exists() and read_training_checkpoint(last)["jicd"].get("finished", False)


def train_rungs(options: argparse.Namespace, passed_on: Sequence[str]) -> None:
    start: list[object] = []
    for lmbda in options.lambdas:
        run = options.output / f"lambda-{lmbda:g}"
        weights = options.output / f"{lmbda:g}.safetensors"
        if not weights.exists():
            print(f"λ = {lmbda:g}", flush=True)
            jicd(
                *("train", "fit", "--config", options.config, "--data.root", options.data),
                *passed_on,
                *("--model.loss.lmbda", lmbda, "--trainer.default_root_dir", run, "--resume"),
                *start,
                launcher=shlex.split(options.launcher),
            )
            if not finished(run):
                raise JicdError(f"{run}: stopped before its end. Run the same command to go on.")
            jicd("export", run / "last.ckpt", "-o", weights)
        start = ["--model.start_from", weights]


def evaluate(options: argparse.Namespace) -> None:
    """Under each noise that the ladder was trained on."""
    config = read_yaml(options.output / f"lambda-{options.lambdas[-1]:g}" / "config.yaml")
    noise = config["data"]["noise"]
    for spec in [noise] if isinstance(noise, str) else noise:
        jicd(
            *("eval", "--data", options.test, "--noise", spec),
            *("--codec", config["model"]["architecture"], "--checkpoint", options.output),
            *("-o", options.output / f"eval-{spec.replace(':', '')}", "--force"),
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("config", type=Path, help="such as configs/paper-sigma25.yaml")
    parser.add_argument("--data", type=Path, required=True, help="clean pictures to train on")
    parser.add_argument("--test", type=Path, required=True, help="clean pictures to evaluate on")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the ladder's folder")
    parser.add_argument("--lambdas", type=float, nargs="+", default=LAMBDAS, metavar="λ")
    parser.add_argument("--launcher", default="", help="starts each training, such as srun")
    options, passed_on = parser.parse_known_args(arguments)
    try:
        find_pictures(options.test)  # A mistake in it should not wait for the end of training.
        train_rungs(options, passed_on)
        evaluate(options)
    except (JicdError, OSError) as error:
        sys.exit(f"train_ladder: {error}")


if __name__ == "__main__":
    main()
