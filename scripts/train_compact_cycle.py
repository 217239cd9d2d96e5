"""One cycle of the recipe that grows `compact-2` from `compact-1`, or from its own last cycle.

Run it again to go on from where it stopped. Options that it does not know go to `jicd train fit`.
docs/compact.md has the recipe.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from train import stages

from jicd import zoo
from jicd.errors import JicdError

CONFIGS = Path(__file__).parent.parent / "configs"
STAGES = {
    "tandem": ("compact-tandem.yaml",),
    "denoiser": ("compact-tandem.yaml", "compact-denoiser.yaml"),
    "blend": ("compact-tandem.yaml", "compact-blend.yaml"),
    "codec": ("compact-tandem.yaml", "compact-codec.yaml"),
    "noise": ("compact-noise.yaml",),
}
DECAY_FROM = 0.4
"""The share of a stage after which its learning rate falls to zero."""


def train(name: str, start: object, options: argparse.Namespace, passed_on: Sequence[str]) -> Path:
    """The stage's weights, which it trains unless they are there."""
    run, weights = options.output / name, options.output / f"{name}.safetensors"
    if weights.exists():
        return weights
    arguments = [f"--config={CONFIGS / config}" for config in STAGES[name]]
    # Each stage of each cycle draws other crops.
    seed = 1000 + len(zoo.read(str(start)).card.history)
    arguments += [f"--model.start_from={start}", f"--data.seed={seed}"]
    arguments += [f"--data.root=[{', '.join(map(str, options.data))}]"]
    if steps := getattr(options, f"{name}_steps"):
        decay = [round(DECAY_FROM * steps), steps]
        arguments += [f"--trainer.max_steps={steps}", f"--model.optimisation.decay={decay}"]
    if options.no_trellis and name in ("tandem", "codec"):
        arguments += ["--model.loss.trellis=false"]
    stages.fit(run, *arguments, *passed_on, on_cpu=options.cpu)
    stages.export(run, weights)
    return weights


def cycle(options: argparse.Namespace, passed_on: Sequence[str]) -> None:
    weights = options.start
    for name in STAGES:
        if getattr(options, f"{name}_steps") != 0:
            weights = train(name, weights, options, passed_on)
        if name == options.until:
            break


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--data", type=Path, nargs="+", required=True, help="clean pictures")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder of all stages")
    parser.add_argument("--start", default="compact", help="a shipped model or a checkpoint")
    parser.add_argument("--until", choices=STAGES, help="stop after this stage")
    parser.add_argument("--cpu", action="store_true", help="train by train_on_cpu.py")
    parser.add_argument(
        "--no-trellis", action="store_true", help="round the base latent, which is quicker on a GPU"
    )
    for name in STAGES:
        parser.add_argument(f"--{name}-steps", type=int, help="in place of its config's; 0 skips")
    parser.set_defaults(denoiser_steps=0, blend_steps=0)
    options, passed_on = parser.parse_known_args(arguments)
    try:
        cycle(options, passed_on)
    except (JicdError, OSError) as error:
        sys.exit(f"train_compact_cycle: {error}")


if __name__ == "__main__":
    main()
