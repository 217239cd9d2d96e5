"""Fixed transforms, from which the networks start as ordinary transform codecs."""

import math

import torch
from torch import Tensor

_OPPONENT_COLOURS = ((1, 1, 1), (1, 0, -1), (1, -2, 1))
_COLOUR_WEAKNESS = (1, 12, 24)
"""How many times less energy photographs have in each opponent colour than in luma."""

_AC_SCALE = 4.0
_DC_SCALES = (0.5, 1.0, 1.0)


def _components(size: int) -> list[tuple[int, int, int]]:
    """(colour, row frequency, column frequency), from the strongest in photographs down."""
    every = [(c, u, v) for c in range(3) for u in range(size) for v in range(size)]
    return sorted(every, key=lambda k: _COLOUR_WEAKNESS[k[0]] * (5 * (k[1] ** 2 + k[2] ** 2) + 1))


def dct_basis(size: int) -> Tensor:
    """The orthonormal DCT of RGB patches in opponent colours, shaped (3·size², 3, size, size)."""

    def unit(values: list[float]) -> Tensor:
        vector = torch.tensor(values, dtype=torch.float64)
        return vector / vector.norm()

    colours = [unit(list(colour)) for colour in _OPPONENT_COLOURS]
    cosines = [[math.cos(math.pi * k * (n + 0.5) / size) for n in range(size)] for k in range(size)]
    waves = [unit(cosine) for cosine in cosines]
    factors = [(colours[c], waves[u], waves[v]) for c, u, v in _components(size)]
    return torch.stack([torch.einsum("c,h,w->chw", *each) for each in factors]).float()


def feature_scales(size: int) -> Tensor:
    """Factors that bring the coefficients of `dct_basis`, for pixels in 0–1, to about unit size."""
    return torch.tensor([_AC_SCALE if u or v else _DC_SCALES[c] for c, u, v in _components(size)])


def regrouping() -> Tensor:
    """The scaled 8×8 coefficients from those of the four 4×4 patches, shaped (192, 48, 2, 2)."""
    quarters = dct_basis(8).unflatten(2, (2, 4)).unflatten(4, (2, 4))
    overlap = torch.einsum("kcihjw,mchw->kmij", quarters, dct_basis(4))
    return overlap * feature_scales(8).view(-1, 1, 1, 1) / feature_scales(4).view(1, -1, 1, 1)
