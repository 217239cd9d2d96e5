"""Train the shipped ladder of `paper`, and its anchor `cheng2020`, on one or two cores.

Run it again to go on. OUTPUT/paper and OUTPUT/cheng2020 get the finished rungs, and OUTPUT/state
the latest weights of the stage in progress. Those three folders are all that another machine needs.
Where OUTPUT/runs has survived too, the optimiser's state is kept. Options that this script does
not know go to `jicd train fit`.
"""

import argparse
import json
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from train import stages

from jicd import registry
from jicd.core.checkpoint import Checkpoint, read_checkpoint
from jicd.core.output import make_folder, write_bytes
from jicd.core.quality import LAMBDAS as ZOO_LAMBDAS
from jicd.errors import JicdError

CONFIGS = Path(__file__).parent.parent / "configs"
LAMBDAS = {"paper": stages.PAPER_LAMBDAS, "cheng2020": ZOO_LAMBDAS[:6]}
"""The paper's anchor is CompressAI's zoo, so ours has the zoo's λ."""
LADDERS = {"paper": registry.REGISTRY["paper"].ladder, "cheng2020": "anchor"}
NOTE = (
    "Not the model of Ranjbar Alvar et al. (2022) or its weights, but the same blocks at a quarter "
    "of the width, trained on a CPU and on other pictures: from a linear start, with SOAP, a "
    "rounded latent and the rungs in another order. docs/paper.md lists every difference."
)
SECONDS_BETWEEN_STATES, LEAST_SECONDS = 1800, 60


@dataclass(frozen=True)
class Stage:
    name: str
    quality: int
    share: float
    """Of the ladder's pixels."""
    crop: int = 256
    batch: int = 4
    rate: float = 3e-4
    parent: str | None = None
    """The rung that it starts from, if not the stage before it."""

    @property
    def is_rung(self) -> bool:
        return self.name == f"q{self.quality}"


STAGES = (
    # Small crops teach more for their pixels, but the hyperprior must see large ones in the end.
    Stage("early", 5, 0.15, crop=128, batch=8, rate=1e-3),
    Stage("trunk", 5, 0.35, crop=192, batch=6, rate=6e-4),
    # Downwards, since a channel that a low rate has emptied does not come back.
    Stage("q5", 5, 0.15, rate=5e-4),
    Stage("q6", 6, 0.07),
    Stage("q4", 4, 0.07, parent="q5"),
    Stage("q3", 3, 0.07),
    Stage("q2", 2, 0.07),
    Stage("q1", 1, 0.07),
)


class Ladder:
    """The stages of one architecture, and the files that say how far they have come."""

    def __init__(self, architecture: str, options: argparse.Namespace, passed_on: Sequence[str]):
        self.architecture, self.options, self.passed_on = architecture, options, passed_on
        self.output: Path = options.output
        earlier = read_checkpoint(options.start).card.history if options.start else []
        self.first_seed = len(earlier) * 10**8
        """A ladder that goes on from another draws other crops."""

    def steps(self, stage: Stage) -> int:
        return math.ceil(self.options.gigapixels * 1e9 * stage.share / stage.batch / stage.crop**2)

    def rung(self, name: str) -> Path:
        return self.output / self.architecture / f"{LADDERS[self.architecture]}-{name}.safetensors"

    def latest(self, stage: Stage) -> tuple[int, Path | None]:
        """The steps behind its latest weights, and their file."""
        if stage.is_rung and self.rung(stage.name).exists():
            return self.steps(stage), self.rung(stage.name)
        states = self.output.glob(f"state/{self.architecture}-{stage.name}-*.safetensors")
        return max(((_number(path.stem), path) for path in states), default=(0, None))

    def train(self, deadline: float) -> None:
        begun = [index for index, stage in enumerate(STAGES) if self.latest(stage)[1]]
        for index, stage in enumerate(STAGES):
            if not stage.is_rung and index < max(begun, default=0):
                continue  # A later stage's weights have replaced its own.
            while (done := self.latest(stage)[0]) < (steps := self.steps(stage)):
                where = f"{self.architecture}, stage {stage.name}, step {done:,} of {steps:,}"
                if (left := deadline - time.monotonic()) < LEAST_SECONDS:
                    raise JicdError(f"out of time at {where}. Run the same command to go on.")
                print(where, flush=True)
                self._advance(index, min(left, SECONDS_BETWEEN_STATES))
            if stage.is_rung and not self.rung(stage.name).exists():
                raise JicdError(f"{self.latest(stage)[1]}: it needs a larger --gigapixels to end.")

    def _advance(self, index: int, seconds: float) -> None:
        stage, cores = STAGES[index], self.options.cores
        done, weights = self.latest(stage)
        # A run's folder is named after the step of the stage at which that run began.
        prefix = f"{self.architecture}-{stage.name}-on{cores}-from"
        for run in self.output.glob(f"runs/{prefix}-*"):
            if (saved := stages.steps_done(run)) and _number(run.name) + saved >= done:
                weights = None
                break
        else:
            run = self.output / "runs" / f"{prefix}-{done}"
            weights = weights or self._start_of(index)

        first, steps = _number(run.name), self.steps(stage)
        settings = {
            "config": CONFIGS / f"{self.architecture}-ladder.yaml",
            "data.root": json.dumps([str(folder) for folder in self.options.data]),
            "data.crop": stage.crop,
            "data.batch_size": stage.batch // cores,
            "data.seed": self.first_seed + index * 10**7 + first,
            "model.loss.lmbda": LAMBDAS[self.architecture][stage.quality - 1],
            "model.optimisation.rate": stage.rate,
            "trainer.devices": cores,
            "trainer.max_steps": steps - first,
            "trainer.max_time": time.strftime("00:%H:%M:%S", time.gmtime(seconds)),
            "trainer.default_root_dir": run,
        }
        if stage.is_rung:
            settings["model.optimisation.decay"] = [steps // 5 - first, steps - first]
        if weights:
            settings["model.start_from"] = weights
        flags = [f"--{key}={value}" for key, value in settings.items()]
        try:
            stages.train_on_cpu("fit", *flags, "--resume", *self.passed_on)
        finally:
            if (reached := first + stages.steps_done(run)) > done:
                self._keep(stage, run, reached)
        if reached <= done:
            raise JicdError(f"{run}: it made no step.")

    def _start_of(self, index: int) -> Path | None:
        if parent := STAGES[index].parent:
            return self.rung(parent)
        return self.latest(STAGES[index - 1])[1] if index else self.options.start

    def _keep(self, stage: Stage, run: Path, step: int) -> None:
        from jicd.training.export import export_checkpoint

        path = self.output / "state" / f"{self.architecture}-{stage.name}-{step}.safetensors"
        if stage.is_rung and step >= self.steps(stage):
            path = self.rung(stage.name)
        exported = export_checkpoint(run / "last.ckpt", self.rung(stage.name).stem[:11], half=True)
        packed = []
        if self.architecture == "paper":
            exported.card.history[-1]["note"] = NOTE
            packed = _kernels_to_pack(exported)
        make_folder(path.parent)
        write_bytes(path, exported.to_bytes(packed))
        for earlier in set(self.output.glob(f"state/{self.architecture}-*.safetensors")) - {path}:
            earlier.unlink()
        print(f"Wrote {path}, after {exported.card.pixels_seen:,} pixels.", flush=True)


def _kernels_to_pack(rung: Checkpoint) -> list[str]:
    """Those at 1/16 resolution and those of the noisy synthesis, so that six rungs fit 36 MB.

    That costs about 0.01 dB. Packing the other transforms too would cost 0.04 dB.
    """
    return [
        name
        for name, weight in rung.weights.items()
        if weight.ndim == 4 and weight.numel() >= (20_000 if "noisy" in name else 100_000)
    ]


def _number(name: str) -> int:
    return int(name.rpartition("-")[2])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--data", type=Path, nargs="+", required=True, help="clean pictures")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder of all stages")
    parser.add_argument("--only", choices=LADDERS, help="train one of the two ladders")
    parser.add_argument("--start", type=Path, help="go on from the fifth rung of an earlier ladder")
    parser.add_argument("--cores", type=int, choices=(1, 2), default=1, help="they share a batch")
    parser.add_argument("--hours", type=float, default=math.inf, help="stop after this time")
    parser.add_argument("--gigapixels", type=float, default=2.5, help="for each ladder")
    options, passed_on = parser.parse_known_args(arguments)
    if not 0 < options.gigapixels < math.inf:
        parser.error("--gigapixels must be positive")
    if options.start and not options.only:
        parser.error("--start needs --only, since its weights are of one architecture")
    deadline = time.monotonic() + 3600 * options.hours
    try:
        for architecture in [options.only] if options.only else LADDERS:
            Ladder(architecture, options, passed_on).train(deadline)
            print(f"{options.output / architecture}: finished.")
    except (JicdError, OSError) as error:
        sys.exit(f"train_paper_on_cpu: {error}")


if __name__ == "__main__":
    main()
