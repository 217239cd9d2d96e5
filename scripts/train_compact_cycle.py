"""One cycle of the recipe that grows `compact-2` from `compact-1`, or from its own last cycle.

Run it again to go on from where it stopped. Options that it does not know go to `jicd train fit`.
The first two stages are independent: to use two cores or GPUs, first run one command for each
with --only. docs/compact.md has the recipe.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from train import stages

from jicd import zoo
from jicd.core.checkpoint import Checkpoint
from jicd.core.output import write_bytes
from jicd.errors import JicdError

CONFIGS = Path(__file__).parent.parent / "configs"
STAGES = {
    "denoiser": ("compact-denoiser.yaml",),
    "codec": ("compact-codec.yaml",),
    "joint": ("compact-denoiser.yaml", "compact-joint.yaml"),
    "noise": ("compact-noise.yaml",),
}
DECAY_FROM = 0.6
"""The share of a stage after which its learning rate falls to zero."""


def train(name: str, start: object, options: argparse.Namespace, passed_on: Sequence[str]) -> Path:
    """The stage's weights, which it trains unless they are there."""
    run, weights = options.output / name, options.output / f"{name}.safetensors"
    if weights.exists():
        return weights
    arguments = [f"--config={CONFIGS / config}" for config in STAGES[name]]
    # Each cycle draws other crops.
    seed = 100 + len(zoo.read(options.start).card.history) * len(STAGES) + list(STAGES).index(name)
    arguments += [f"--model.start_from={start}", f"--data.seed={seed}"]
    arguments += [f"--data.root=[{', '.join(map(str, options.data))}]"]
    if steps := getattr(options, f"{name}_steps"):
        decay = [round(DECAY_FROM * steps), steps]
        arguments += [f"--trainer.max_steps={steps}", f"--model.optimisation.decay={decay}"]
    stages.fit(run, *arguments, *passed_on, on_cpu=options.cpu)
    stages.export(run, weights)
    return weights


def merged(denoiser: Checkpoint, codec: Checkpoint) -> Checkpoint:
    """The denoiser of one, and all else of the other. Both began from the same weights."""
    weights = {
        name: (denoiser if name.startswith("base.g_a.denoiser.") else codec).weights[name]
        for name in codec.weights
    }
    history = [*denoiser.card.history, codec.card.history[-1]]
    pixels = sum(run["pixels_seen"] for run in history)
    card = replace(codec.card, name="merged", history=history, pixels_seen=pixels)
    return Checkpoint(card, weights)


def cycle(options: argparse.Namespace, passed_on: Sequence[str]) -> None:
    if options.only in ("denoiser", "codec"):
        train(options.only, options.start, options, passed_on)
        return
    parts = [train(name, options.start, options, passed_on) for name in ("denoiser", "codec")]
    if not (both := options.output / "merged.safetensors").exists():
        write_bytes(both, merged(*map(zoo.read, parts)).to_bytes())
    base = train("joint", both, options, passed_on)
    if options.only != "base":
        train("noise", base, options, passed_on)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--data", type=Path, nargs="+", required=True, help="clean pictures")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder of all stages")
    parser.add_argument("--start", default="compact", help="a shipped model or a checkpoint")
    parser.add_argument("--only", choices=("denoiser", "codec", "base"), help="base: all but noise")
    parser.add_argument("--cpu", action="store_true", help="on one core, by train_on_cpu.py")
    for name in STAGES:
        parser.add_argument(f"--{name}-steps", type=int, help="in place of its config's")
    options, passed_on = parser.parse_known_args(arguments)
    try:
        cycle(options, passed_on)
    except (JicdError, OSError) as error:
        sys.exit(f"train_compact_cycle: {error}")


if __name__ == "__main__":
    main()
