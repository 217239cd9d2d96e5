"""Train CompressAI's mean-scale hyperprior on noisy pictures, and compare it with others."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image
from scipy import ndimage

import jicd

CONFIG = Path(__file__).parents[1] / "configs" / "custom.yaml"
NETWORK = "compressai.models:MeanScaleHyperprior"  # Or your own, such as mine:Net.


def run(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "jicd", *map(str, arguments)], check=True)


def blur(pixels: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(pixels, sigma=1, axes=(0, 1))


Path("pictures").mkdir(exist_ok=True)
Image.fromarray(skimage.data.astronaut()).save("pictures/astronaut.png")

# A tiny model and 20 steps show the way. A real run leaves these options out.
tiny = "--model.shape.N 16 --model.shape.M 16 --model.optimisation.rate 3e-3 --data.crop 64"
tiny += " --data.batch_size 4 --data.batches_per_epoch 20 --data.workers 0 --trainer.max_steps 20"
mine = ["--model.architecture", NETWORK, "--data.root", "pictures", "--data.noise", "awgn:25"]
run("train", "fit", "--config", CONFIG, *mine, *tiny.split(), "--resume")
run("export", "runs/custom/last.ckpt", "-o", "hyperprior.safetensors", "--force")

results = jicd.evaluate(
    {"cat": skimage.data.chelsea()[60:188, 120:248], "cup": skimage.data.coffee()[40:168, 180:308]},
    noise="awgn:25",
    codecs={"hyperprior": NETWORK, "compact": "compact", "cascade": [blur, "webp"]},
    checkpoint={"hyperprior": "hyperprior.safetensors"},
    quality={"compact": [1, 4], "cascade": [1, 4]},
    jobs=2,
)
print(results.to_pandas().groupby(["codec", "point"])[["bpp", "psnr"]].mean().round(2))
