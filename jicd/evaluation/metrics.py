"""The metrics, between pictures shaped (H, W) or (H, W, C) whose white is `peak`."""

import math
from dataclasses import dataclass

import numpy as np

from jicd.core.pixels import Pixels, as_planes
from jicd.evaluation.curves import ssim_decibels

Measures = dict[str, float]
"""By the names of CompressAI's results. NaN stands for a measure that does not apply."""


@dataclass(frozen=True)
class Metric:
    """How a measure is compared and shown."""

    key: str
    """Its name among the `Measures`, which ends in `-rgb` for grey pictures too."""
    label: str
    lower_is_better: bool | None = False
    """None until the results tell."""
    form: str = "{:.4f}"
    in_decibels: bool = False
    """Whether a similarity is shown in dB. That comes after the mean over the pictures."""

    def shown(self, value: float) -> float:
        return ssim_decibels(value) if self.in_decibels else value

    def stored(self, value: float) -> float:
        """Undo `shown`."""
        return 1 - 10 ** (-value / 10) if self.in_decibels else value


METRICS = {
    "psnr": Metric("psnr-rgb", "PSNR (dB)", form="{:.2f}"),
    "ssim": Metric("ssim-rgb", "SSIM"),
    "ms-ssim": Metric("ms-ssim-rgb", "MS-SSIM"),
    "ms-ssim-db": Metric("ms-ssim-rgb", "MS-SSIM in dB", form="{:.2f}", in_decibels=True),
    "mse": Metric("mse", "MSE", lower_is_better=True, form="{:.2f}"),
    "lpips": Metric("lpips", "LPIPS", lower_is_better=True),
}
USUAL = ("psnr", "ssim", "ms-ssim")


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
    import torch

    from jicd.core.similarity import similarities

    a, b = (np.moveaxis(as_planes(pixels), 2, 0)[:, None, None] for pixels in (reference, picture))
    planes = (
        (torch.from_numpy(x / peak), torch.from_numpy(y / peak)) for x, y in zip(a, b, strict=True)
    )
    values = [[value.item() for value in similarities(*pair)] for pair in planes]
    return Similarity(*np.mean(values, axis=0).tolist())
