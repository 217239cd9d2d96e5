"""Time `paper` decoding to the noisy picture, beside CompressAI's `Cheng2020Anchor.decompress`.

Both have full width and random weights, scaled so that their latents use many symbols and tables.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import skimage.data
import torch
from compressai.models import Cheng2020Anchor

from jicd.core.checkpoint import Card, Checkpoint
from jicd.core.codec import Layout, Target
from jicd.core.learned import to_tensor
from jicd.noise import parse_noise
from jicd.paper.codec import PaperCodec
from jicd.paper.network import Paper


def enliven(network: Paper | Cheng2020Anchor) -> None:
    """An untrained latent rounds to zero, under one table, which would flatter the range coder."""
    network.g_a[-1].weight.mul_(20)
    for name, module in network.named_children():
        if name.startswith("entropy_parameters"):
            scales, _ = module[-1].bias.chunk(2)
            scales.copy_(torch.logspace(-1, 1, len(scales)))


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, default=(768, 512), metavar=("W", "H"))
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    layout = Layout(*reversed(options.size), channels=3)
    clean = np.pad(
        skimage.data.astronaut(), [(0, layout.height), (0, layout.width), (0, 0)], "wrap"
    )
    noisy = parse_noise("awgn:25")(clean[: layout.height, : layout.width], np.random.default_rng(0))

    torch.manual_seed(0)
    paper, anchor = Paper(), Cheng2020Anchor(192).eval()
    for network in (paper, anchor):
        enliven(network)
    paper.derive_tables()
    anchor.update()
    card = Card("random", "paper", {})
    codec = PaperCodec(checkpoint=Checkpoint(card, paper.state_dict()))
    base = codec.encode(noisy, layout, Target())
    enhancement = codec.encode_noise(noisy, base, layout, None)
    coded = anchor.compress(to_tensor(noisy, layout, torch.device("cpu")).contiguous())

    decoders: dict[str, Callable[[], object]] = {
        "paper": lambda: codec.decode_noise(base, enhancement, layout),
        "Cheng2020Anchor": lambda: anchor.decompress(**coded),
    }
    sizes = [len(base.payload + enhancement), sum(len(each[0]) for each in coded["strings"])]
    clock = time.process_time if torch.get_num_threads() == 1 else time.perf_counter
    seconds = dict.fromkeys(decoders, float("inf"))
    for _ in range(options.repeats):
        for name, decode in decoders.items():
            start = clock()
            decode()
            seconds[name] = min(seconds[name], clock() - start)
    for (name, best), size in zip(seconds.items(), sizes, strict=True):
        print(f"{name:16} {best:6.2f} s at {8 * size / layout.pixels:.2f} bpp")
    ratio = seconds["paper"] / seconds["Cheng2020Anchor"]
    print(f"ratio {ratio:.2f}, with {torch.get_num_threads()} thread(s)")


if __name__ == "__main__":
    main()
