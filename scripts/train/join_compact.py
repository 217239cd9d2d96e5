"""Join a codec and a denoiser that were trained side by side, from the same weights of `compact`.

No gradient passes between the two, so each can have a core or a GPU of its own.
docs/compact.md has the commands.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from jicd import JicdError, zoo
from jicd.core.checkpoint import Checkpoint
from jicd.core.output import write_bytes
from jicd.errors import about

DENOISER = "base.g_a.denoiser."


def joined(codec: Checkpoint, denoiser: Checkpoint) -> Checkpoint:
    """The history is that of `codec`, and then the runs that only `denoiser` has had."""
    if codec.card.architecture != "compact" or codec.card.shape != denoiser.card.shape:
        raise JicdError("they are not two `compact` models of one shape.")
    runs = zip(codec.card.history, denoiser.card.history, strict=False)
    shared = len(list(takewhile(lambda pair: pair[0] == pair[1], runs)))
    own = denoiser.card.history[shared:]
    losses = {run["config"]["model"]["loss"]["class_path"].rpartition(".")[2] for run in own}
    if losses != {"DenoiserLoss"}:
        raise JicdError("since they parted, the second must have trained its denoiser alone.")
    pixels = codec.card.pixels_seen + sum(run["pixels_seen"] for run in own)
    card = replace(codec.card, pixels_seen=pixels, history=codec.card.history + own)
    weights = {
        name: (denoiser if name.startswith(DENOISER) else codec).weights[name]
        for name in codec.weights
    }
    return Checkpoint(card, weights)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codec", help="the checkpoint that gives all but the denoiser")
    parser.add_argument("denoiser", help="the checkpoint that gives the denoiser")
    parser.add_argument("-o", "--output", type=Path, required=True)
    options = parser.parse_args(arguments)
    try:
        codec, denoiser = zoo.read(options.codec), zoo.read(options.denoiser)
        with about(f"{options.codec} and {options.denoiser}"):
            both = joined(codec, denoiser)
        write_bytes(options.output, both.to_bytes(), force=False)
    except JicdError as error:
        sys.exit(f"join_compact: {error}")


if __name__ == "__main__":
    main()
