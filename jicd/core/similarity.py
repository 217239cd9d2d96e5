"""SSIM (Wang et al. 2004) and MS-SSIM (Wang et al. 2003), for evaluation and as a loss."""

import math
import warnings

import torch
import torch.nn.functional as F
from torch import Tensor

with warnings.catch_warnings(action="ignore"):
    from kornia.filters import filter2d_separable, get_gaussian_kernel1d

WINDOW = 11
MS_SSIM_SIDE = 161
"""The shortest side at which the window fits all five scales."""
_C1, _C2 = 0.01**2, 0.03**2
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


def similarities(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """SSIM and MS-SSIM of (N, C, H, W) in 0–1, each (N, C). NaN where a side is too short."""
    ssim = ms_ssim = x.new_full(x.shape[:2], math.nan)
    if min(x.shape[2:]) >= WINDOW:
        ssim, structure = _one_scale(x, y)
    if min(x.shape[2:]) >= MS_SSIM_SIDE:
        ms_ssim = torch.ones_like(ssim)
        for weight in _SCALE_WEIGHTS[:-1]:
            ms_ssim = ms_ssim * structure.relu() ** weight
            # An odd side first gains zeros, as in pytorch-msssim, which CompressAI uses.
            x, y = (F.avg_pool2d(p, 2, padding=[side % 2 for side in p.shape[2:]]) for p in (x, y))
            coarsest, structure = _one_scale(x, y)
        ms_ssim = ms_ssim * coarsest.relu() ** _SCALE_WEIGHTS[-1]
    return ssim, ms_ssim


def _one_scale(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """The mean SSIM (Wang et al. 2004, eq. 13), and the mean of its contrast and structure term."""
    window = get_gaussian_kernel1d(WINDOW, 1.5, device=x.device, dtype=x.dtype)
    mean_x, mean_y, mean_product, mean_squares = (
        filter2d_separable(moment, window, window, padding="valid")
        for moment in (x, y, x * y, x * x + y * y)
    )
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    structure = (2 * (mean_product - product) + _C2) / (mean_squares - squares + _C2)
    luminance = (2 * product + _C1) / (squares + _C1)
    return (luminance * structure).mean(dim=(2, 3)), structure.mean(dim=(2, 3))
