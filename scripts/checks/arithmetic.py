"""What the 16-bit arithmetic costs `compact`: real files against the float model's estimate.

scripts/run python scripts/checks/arithmetic.py PICTURE... [--noise awgn:15] [--checkpoint PATH]

The cost is the change in R + λ·D as a share of R, where D is the distance from the float denoiser's
estimate. A deep picture goes through its tone curve, and its quality is raised as `encode` would.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

import jicd
from jicd.coding.scene import scene_of
from jicd.compact.base_coder import BaseCoder
from jicd.compact.denoiser import MULTIPLE
from jicd.core.codec import Layout
from jicd.core.learned import to_pixels, to_tensor
from jicd.core.network import mirror
from jicd.core.pixels import Pixels, as_planes, depth_of
from jicd.core.quality import DEFAULT_LAMBDA, level_of
from jicd.noise import parse_noise

QUALITIES = (1, 4, 8)


@torch.no_grad()
def costs(model: torch.nn.Module, coder: BaseCoder, colour: Pixels) -> list[list[float]]:
    """For each quality: the float model's bits, the file's, and λ times the error that it adds."""
    scene, (height, width, channels) = scene_of(colour), colour.shape
    depth = scene.map.curve.depth if scene.map.curve else depth_of(scene.planes)
    layout = Layout(height, width, channels, depth, scene.planes.dtype.name)
    denoiser, x = model.base.g_a.denoiser, to_tensor(scene.planes, layout, coder.device)
    features = denoiser.forward_guarded(mirror(x, MULTIPLE))
    meant = to_pixels(denoiser.estimate(features)[..., :height, :width], layout).astype(float)
    analysed, rows = coder.analyse(scene.planes, layout), []
    for quality in np.add(QUALITIES, round(scene.boost, 3)).tolist():
        level = torch.tensor([level_of(quality)])
        floats = model.forward_features(features, (height, width), level, dithered=False)
        bits = -sum(part.log2().sum().item() for part in floats["likelihoods"].values())
        payload = coder.encode(analysed, quality)
        pictures = to_pixels(floats["x_hat"], layout), coder.decode(payload, quality, layout)
        before, after = (np.mean(((each - meant) * 255 / layout.peak) ** 2) for each in pictures)
        weight = DEFAULT_LAMBDA * 2 ** level.item() * layout.pixels
        rows.append([bits, 8 * len(payload), weight * (after - before)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures", type=Path, nargs="+")
    parser.add_argument("--noise", default="none")
    parser.add_argument("--checkpoint", default="compact")
    chosen, rng = parser.parse_args(), np.random.default_rng(0)
    model = jicd.load(chosen.checkpoint)
    coder, noise = BaseCoder(model), parse_noise(chosen.noise)
    pictures = (as_planes(noise(jicd.read_image(path), rng)) for path in chosen.pictures)
    totals = np.sum([costs(model, coder, pixels[:512, :512]) for pixels in pictures], axis=0)
    for quality, (estimated, real, error) in zip(QUALITIES, totals, strict=True):
        rate, both = real / estimated - 1, (real + error) / estimated - 1
        print(f"quality {quality}: {real / 8:9,.0f} bytes, {rate:+.2%} of rate, {both:+.2%} in all")


if __name__ == "__main__":
    main()
