"""Fixed transforms, from which the networks start as ordinary transform codecs."""

import torch
from torch import Tensor

from jicd.compact import dct


def dct_basis(size: int) -> Tensor:
    """`dct.basis`, shaped (3·size², 3, size, size)."""
    return torch.from_numpy(dct.basis(size)).float()


def feature_scales(size: int) -> Tensor:
    return torch.from_numpy(dct.scales(size)).float()


def regrouping() -> Tensor:
    """The scaled 8×8 coefficients from those of the four 4×4 patches, shaped (192, 48, 2, 2)."""
    quarters = dct_basis(8).unflatten(2, (2, 4)).unflatten(4, (2, 4))
    overlap = torch.einsum("kcihjw,mchw->kmij", quarters, dct_basis(4))
    return overlap * feature_scales(8).view(-1, 1, 1, 1) / feature_scales(4).view(1, -1, 1, 1)
