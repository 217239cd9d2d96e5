"""What real files cost `compact`: the integer decoder, the second layer, and tiles.

scripts/run python scripts/checks/compact.py $JICD_DATA/kodak24
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from skimage.metrics import peak_signal_noise_ratio as psnr

import jicd
from jicd.compact import base_coder, base_decoder
from jicd.core import container
from jicd.core.pixels import Pixels
from jicd.images import find_pictures
from jicd.noise import parse_noise


def layers(model: torch.nn.Module, clean: Pixels, noisy: Pixels) -> dict[str, float]:
    """At the default settings."""
    with torch.no_grad():
        estimate = model(torch.from_numpy(noisy).permute(2, 0, 1)[None] / 255)
    x_hat = (255 * estimate["x_hat"][0].permute(1, 2, 0)).round().clamp(0, 255).byte().numpy()
    bits = sum(-part.log2().sum().item() for part in estimate["likelihoods"].values())
    data, pixels = jicd.encode(noisy, keep="noisy"), noisy[..., 0].size
    base, whole = jicd.decode(data, "denoised"), jicd.decode(data)
    return {
        "float model, estimated bpp": bits / pixels,
        "base payload, bpp": 8 * len(container.unpack(data).chunks["denoised"]) / pixels,
        "float model to clean, dB": psnr(clean, x_hat),
        "base to clean, dB": psnr(clean, base),
        "base to noisy, dB": psnr(noisy, base),
        "both layers to noisy, dB": psnr(noisy, whole),
        "both layers, file bpp": 8 * len(data) / pixels,
    }


def tiling(clean: Pixels, noisy: Pixels) -> None:
    def measure(name: str) -> None:
        data = jicd.encode(noisy)
        print(f"{name:28}{len(data):9,} bytes {psnr(clean, jicd.decode(data)):.4f} dB")

    print(f"A mosaic of {clean.shape[1]}×{clean.shape[0]}:")
    measure("in tiles")
    with (
        patch.object(base_decoder, "CODING_TILE", 2**20),
        patch.object(base_coder, "ANALYSIS_TILE", 2**20),
    ):
        measure("in one piece")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="clean 8-bit RGB pictures of one size")
    cleans = [jicd.read_image(path) for path in find_pictures(parser.parse_args().folder)]
    noise, rng, model = parse_noise("awgn:25"), np.random.default_rng(0), jicd.load("compact")

    rows = [layers(model, clean, noise(clean, rng)) for clean in cleans]
    print(f"Means over {len(rows)} pictures at σ = 25:")
    for name in rows[0]:
        print(f"{name:28}{np.mean([row[name] for row in rows]):9.4f}")

    mosaic = np.vstack([np.hstack(row) for row in np.resize(cleans, (3, 4, *cleans[0].shape))])
    tiling(mosaic, noise(mosaic, rng))


if __name__ == "__main__":
    main()
