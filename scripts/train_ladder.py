"""Train a fixed-rate model at each λ, each from the one before; export each; evaluate the curve.

Run it again to go on from where it stopped. Options that it does not know go to `jicd train fit`.
"""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from train import stages

from jicd.core.settings import read_yaml
from jicd.errors import JicdError
from jicd.images import find_pictures


def train_rungs(options: argparse.Namespace, passed_on: Sequence[str]) -> None:
    start: list[object] = []
    for lmbda in options.lambdas:
        run = options.output / f"lambda-{lmbda:g}"
        weights = options.output / f"{lmbda:g}.safetensors"
        if not weights.exists():
            print(f"λ = {lmbda:g}", flush=True)
            stages.fit(
                run,
                *("--config", options.config, "--data.root", options.data, *passed_on),
                *("--model.loss.lmbda", lmbda, *start),
                launcher=shlex.split(options.launcher),
            )
            stages.export(run, weights)
        start = ["--model.start_from", weights]


def evaluate(options: argparse.Namespace) -> None:
    """Under each noise that the ladder was trained on."""
    config = read_yaml(options.output / f"lambda-{options.lambdas[-1]:g}" / "config.yaml")
    noise, device = config["data"]["noise"], options.device or _device_of(config["trainer"])
    codec = config["model"]["architecture"]
    codec = f"net={codec}" if ":" in codec else codec
    for spec in [noise] if isinstance(noise, str) else noise:
        stages.jicd(
            *("eval", "--data", options.test, "--noise", spec),
            *("--codec", codec, "--checkpoint", options.output),
            *("-o", options.output / f"eval-{spec.replace(':', '')}", "--force"),
            *("--device", device),
        )


def _device_of(trainer: dict[str, Any]) -> str:
    """A GPU, if this machine has one and training was not told to do without."""
    import torch

    return "cuda" if trainer["accelerator"] != "cpu" and torch.cuda.is_available() else "cpu"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("config", type=Path, help="such as configs/paper-sigma25.yaml")
    parser.add_argument("--data", type=Path, required=True, help="clean pictures to train on")
    parser.add_argument("--test", type=Path, required=True, help="clean pictures to evaluate on")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the ladder's folder")
    parser.add_argument(
        "--lambdas", type=float, nargs="+", default=stages.PAPER_LAMBDAS, metavar="λ"
    )
    parser.add_argument("--launcher", default="", help="starts each training, such as srun")
    parser.add_argument("--device", help="of the evaluation; by default, a GPU if there is one")
    options, passed_on = parser.parse_known_args(arguments)
    try:
        find_pictures(options.test)  # A mistake in it should not wait for the end of training.
        train_rungs(options, passed_on)
        evaluate(options)
    except (JicdError, OSError) as error:
        sys.exit(f"train_ladder: {error}")


if __name__ == "__main__":
    main()
