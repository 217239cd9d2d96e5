"""Train `compact` from nothing by the recipe of the shipped model, on a GPU if there is one.

Run it again to go on from where it stopped. Options that it does not know go to `jicd train fit`.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from train import stages

from jicd.errors import JicdError

CONFIGS = Path(__file__).parent.parent / "configs"
STAGES = {
    "base": ("compact.yaml",),
    "trellis": ("compact.yaml", "compact-trellis.yaml"),
    "compact": ("compact-noise.yaml",),
}
SMALL_BATCHES = {1946: 8, 5029: 16}
"""The base stage's batch until each of these steps. Early on, small ones learn as much."""


def train(data: Path, output: Path, passed_on: Sequence[str]) -> None:
    start: list[object] = []
    for name, configs in STAGES.items():
        run, weights = output / name, output / f"{name}.safetensors"
        arguments = [f"--config={CONFIGS / config}" for config in configs]
        arguments += ["--data.root", data, *passed_on, *start]
        if not weights.exists():
            for step, size in SMALL_BATCHES.items() if name == "base" else ():
                if stages.steps_done(run) < step:
                    stages.fit(
                        run, *arguments, "--trainer.max_steps", step, "--data.batch_size", size
                    )
            stages.fit(run, *arguments)
            stages.export(run, weights)
        start = ["--model.start_from", weights]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--data", type=Path, required=True, help="clean pictures to train on")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder of all stages")
    options, passed_on = parser.parse_known_args(arguments)
    try:
        train(options.data, options.output, passed_on)
    except (JicdError, OSError) as error:
        sys.exit(f"train_compact: {error}")


if __name__ == "__main__":
    main()
