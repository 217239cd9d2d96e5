"""Code a folder of pictures with `paper`: real bytes beside the model's own estimate, and how much
nearer to the noisy input the second layer brings the picture.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import torch

import jicd
from jicd.api import Decoder, Encoder, Request, layout_of
from jicd.core.codec import Options
from jicd.core.container import unpack
from jicd.core.learned import to_tensor
from jicd.core.pixels import Pixels, as_planes
from jicd.images import find_pictures
from jicd.noise import parse_noise


def psnr(picture: Pixels, reference: Pixels) -> float:
    return float(10 * np.log10(255**2 / np.mean((picture.astype(float) - reference) ** 2)))


@torch.no_grad()
def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint")
    parser.add_argument("folder", help="clean 8-bit pictures")
    parser.add_argument("--noise", default="awgn:50")
    parser.add_argument("--every", type=int, default=1, help="take only every nth picture")
    given = parser.parse_args(arguments)
    options, network = Options(checkpoint=given.checkpoint), jicd.load(given.checkpoint)
    encoder, decoder = Encoder("paper", options), Decoder(options)

    rows = []
    for seed, path in enumerate(find_pictures(given.folder)[:: given.every]):
        clean = as_planes(jicd.read_image(path))
        noisy = parse_noise(given.noise)(clean, np.random.default_rng(seed))
        file = unpack(encoder.encode(noisy, Request(keep="noisy")))
        layout = layout_of(file.header)
        base, both = (decoder.decode(file, layer) for layer in ("denoised", "noisy"))
        likelihoods = network(to_tensor(noisy, layout, torch.device("cpu")))["likelihoods"]
        rows.append(
            {
                "input PSNR": psnr(noisy, clean),
                "base PSNR": psnr(base, clean),
                "estimated bytes": sum(-likelihoods[k].log2().sum().item() for k in "yz") / 8,
                "payload bytes": len(file.chunks["denoised"]),
                "second layer bpp": 8 * len(file.chunks["noisy"]) / layout.pixels,
                "dB nearer": psnr(both, noisy) - psnr(base, noisy),
            }
        )
    print(f"Means over {len(rows)} pictures:")
    for name in rows[0]:
        print(f"{name:16} {np.mean([row[name] for row in rows]):10.3f}")


if __name__ == "__main__":
    main()
