"""The DCT of RGB patches, in opponent colours."""

import numpy as np
from numpy.typing import NDArray

_OPPONENT_COLOURS = ((1, 1, 1), (1, 0, -1), (1, -2, 1))
_COLOUR_WEAKNESS = (1, 12, 24)
"""How many times less energy photographs have in each opponent colour than in luma."""

_AC_SCALE = 4.0
_DC_SCALES = (0.5, 1.0, 1.0)


def components(size: int) -> list[tuple[int, int, int]]:
    """(colour, row frequency, column frequency), from the strongest in photographs down."""
    every = [(c, u, v) for c in range(3) for u in range(size) for v in range(size)]
    return sorted(every, key=lambda k: _COLOUR_WEAKNESS[k[0]] * (5 * (k[1] ** 2 + k[2] ** 2) + 1))


def basis(size: int) -> NDArray[np.float64]:
    """Orthonormal, and shaped (3·size², 3, size, size)."""
    waves = np.cos(np.pi * np.arange(size)[:, None] * (np.arange(size) + 0.5) / size)
    colours, waves = (
        rows / np.linalg.norm(rows, axis=1, keepdims=True)
        for rows in (np.array(_OPPONENT_COLOURS), waves)
    )
    c, u, v = np.transpose(components(size))
    return np.asarray(np.einsum("kc,kh,kw->kchw", colours[c], waves[u], waves[v]), order="C")


def scales(size: int) -> NDArray[np.float64]:
    """Factors that bring the coefficients of `basis`, for pixels in 0–1, to about unit size."""
    return np.array([_AC_SCALE if u or v else _DC_SCALES[c] for c, u, v in components(size)])
