"""Bring your own noise, denoiser and metric. Each is a plain function of NumPy arrays."""

import numpy as np
import skimage.data
from scipy import ndimage

import jicd


def salt_and_pepper(pixels, rng):
    draw = rng.random(pixels.shape)
    return np.select([draw < 0.02, draw > 0.98], [0, 255], pixels).astype(np.uint8)


def median(pixels):
    return ndimage.median_filter(pixels, size=3, axes=(0, 1))


def mean_absolute_error(decoded, reference):
    return np.abs(decoded.astype(float) - reference).mean()


results = jicd.evaluate(
    {
        "cat": skimage.data.chelsea()[60:188, 120:248],
        "camera": skimage.data.camera()[64:192, 160:288],
    },
    noise=salt_and_pepper,
    codecs={
        "denoise first": [median, "webp"],  # A list is a chain, in the order that it runs.
        "denoise last": ["webp", median],
        "median": median,
    },
    quality=[2, 4, 6, 8],
    metrics={"psnr": "psnr", "mae": mean_absolute_error},
)

print(results.to_pandas().groupby(["codec", "point"]).mean(numeric_only=True).round(2))
for metric in ("psnr", "mae"):  # That a lower MAE is better, jicd sees for itself.
    rate = results.bd_rate("denoise first", anchor="denoise last", metric=metric)
    print(f"Denoising first, by {metric}: {rate:+.1f}% bits")
