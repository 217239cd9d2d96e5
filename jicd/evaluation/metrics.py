"""PSNR, SSIM and MS-SSIM between pictures shaped (H, W) or (H, W, C), whose white is `peak`."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from jicd.core.pixels import Pixels, as_planes
from jicd.core.similarity import similarities


@dataclass(frozen=True)
class Similarity:
    ssim: float
    """NaN for a side under 11 pixels."""
    ms_ssim: float
    """NaN for a side under 161 pixels."""


def mse(reference: Pixels, picture: Pixels) -> float:
    return float(np.mean(np.square(reference.astype(np.float64) - picture)))


def psnr(reference: Pixels, picture: Pixels, peak: int = 255) -> float:
    """In dB, from the mean squared error of all samples. Infinite for equal pictures."""
    error = mse(reference, picture)
    return 10 * math.log10(peak**2 / error) if error else math.inf


def max_error(reference: Pixels, picture: Pixels) -> int:
    return int(np.abs(reference.astype(np.int32) - picture).max())


def similarity(reference: Pixels, picture: Pixels, peak: int = 255) -> Similarity:
    """Each is the mean over the channels, which are taken one at a time to bound the memory."""
    a, b = (np.moveaxis(as_planes(pixels), 2, 0)[:, None, None] for pixels in (reference, picture))
    planes = (
        (torch.from_numpy(x / peak), torch.from_numpy(y / peak)) for x, y in zip(a, b, strict=True)
    )
    values = [[value.item() for value in similarities(*pair)] for pair in planes]
    return Similarity(*np.mean(values, axis=0).tolist())
