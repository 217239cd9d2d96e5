"""Noticing where a decoded picture holds what its input does not, and what to code there instead.

A network can answer a pattern that no photograph has with false colours and stripes. Denoising and
quantisation only ever weaken what is there, give or take a step, so that is what tells them apart.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from jicd.compact import dct
from jicd.compact.config import STRIDE
from jicd.compact.int16.parts import patch_matrix, to_patches
from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.core.quality import DEFAULT_LAMBDA, level_of
from jicd.core.threads import on_all_cores
from jicd.entropy.int16.layers import Floats, Pointwise
from jicd.entropy.tiles import Tile, covering, scaled, tiles

Cells = NDArray[np.bool_]
"""One for each position of the latent."""

ATTEMPTS = ((4, 80 / 255), (2, 25 / 255), (1, 0))
"""The `reach` and the `contrast` with which the input is softened, one after the other."""
TOLERANCE = 7 / 255
"""The root mean square of what a cell may hold beyond its input."""
_MASKED = 0.35
"""Beyond that, a cell may be wrong by this share of its own contrast: a blur would lose more."""
_CLIPPING_BIAS = 7
"""Noise that is clipped at black moves a cell's mean by up to so many of its coefficients."""
_TILE = 64


def step_of(quality: float) -> float:
    """The best step for an orthonormal transform at high rates, as a share of white."""
    return math.sqrt(18 / (DEFAULT_LAMBDA * 2 ** level_of(quality) * math.log(2))) / 255


def wrong_cells(decoded: Pixels, meant: Pixels, layout: Layout, quality: float) -> Cells:
    """Those whose DCT exceeds the largest in the nine cells of `meant` around them."""
    step = step_of(quality)
    found = np.empty([-(-side // STRIDE) for side in meant.shape[:2]], np.float32)

    def measure(tile: Tile) -> None:
        sizes = _sizes(decoded[scaled(tile.inner, STRIDE)], layout)
        bounds = widened(_sizes(meant[scaled(tile.outer, STRIDE)], layout), 1)[tile.crop]
        excess = _size(np.maximum(sizes - bounds - np.float32(step / 2), 0))
        if (suspect := excess > TOLERANCE).any():
            excess[suspect] = _beyond_doubt(sizes[suspect], bounds[suspect], step)
        found[tile.inner] = excess

    on_all_cores(measure, tiles(len(found), found.shape[1], _TILE, 1))
    found[-1] *= math.sqrt(((layout.height - 1) % STRIDE + 1) / STRIDE)  # The rest is padding.
    found[:, -1] *= math.sqrt(((layout.width - 1) % STRIDE + 1) / STRIDE)
    return found > TOLERANCE


@functools.cache
def _transform() -> Pointwise:
    """The DCT by colour: minus its mean, its mean, and 63 waves. So a mean is bounded both ways."""
    colours = np.array([colour for colour, _, _ in dct.components(STRIDE)])
    rows = [patch_matrix(STRIDE)[colours == colour] for colour in range(3)]
    return Pointwise((np.vstack([part for each in rows for part in (-each[:1], each)]), None))


def _sizes(pixels: Pixels, layout: Layout) -> Floats:
    """(H, W, 3, 65): for each cell and colour, minus its mean, its mean, and the waves' sizes."""
    bands = _transform()(to_patches(pixels, layout, STRIDE))
    bands = bands.reshape(*bands.shape[:2], 3, -1)
    sizes = np.abs(bands)
    sizes[..., :2] = bands[..., :2]
    return sizes


def _size(bands: Floats) -> Floats:
    """The root mean square of the samples."""
    return np.asarray(np.sqrt(np.einsum("...ij,...ij->...", bands, bands) / (3 * STRIDE**2)))


def _beyond_doubt(sizes: Floats, bounds: Floats, step: float) -> Floats:
    """The excess that neither the noise explains nor a faithful pattern hides."""
    noise = np.median(bounds[..., 2:], axis=-1, keepdims=True)
    excess = sizes - bounds - noise - step / 2
    excess[..., :2] -= _CLIPPING_BIAS * noise
    beyond = _size(excess.clip(min=0))
    return np.where(beyond > _MASKED * _size(sizes[..., 2:]), beyond, 0)


def softened(
    colour: Pixels, layout: Layout, wrong: Cells, reach: int, contrast: float
) -> tuple[Pixels, Cells]:
    """A copy, and the cells within `reach` of a wrong one, to which it makes its changes.

    There it blurs patterns that alternate by `contrast` or more, and leaves their edges sharp.
    """
    near, result = widened(wrong, reach), colour.copy()
    for tile in tiles(layout.height, layout.width, _TILE * STRIDE, STRIDE):
        if near[covering(tile.inner, STRIDE)].any():
            x = colour[tile.outer].astype(np.float32)
            cells = near[covering(tile.outer, STRIDE)].repeat(STRIDE, 0).repeat(STRIDE, 1)
            pattern = ~widened(~widened(_alternation(x) >= contrast * layout.peak, 1), 1)
            chosen = (pattern & cells[: x.shape[0], : x.shape[1]])[..., None]
            blurred = _blurred(x * chosen) / _blurred(chosen.astype(np.float32)).clip(min=1 / 16)
            np.copyto(result[tile.inner], np.rint(blurred[tile.crop]), "unsafe", chosen[tile.crop])
    return result, near


def _alternation(x: Floats) -> Floats:
    """By how much each pixel stands out from both of its neighbours, in a row or in a column."""
    wide, found = np.pad(x, [(1, 1), (1, 1), (0, 0)], "reflect"), np.zeros_like(x)
    for a, b in ((wide[:-2, 1:-1], wide[2:, 1:-1]), (wide[1:-1, :-2], wide[1:-1, 2:])):
        found = np.maximum(found, np.maximum(x - np.maximum(a, b), np.minimum(a, b) - x))
    return np.asarray(found.max(axis=2))


def notes_on(wrong: Cells) -> tuple[str, ...]:
    if not wrong.any():
        return ()
    row, column = STRIDE * np.argwhere(wrong)[0]
    return (
        f"the denoised layer shows false patterns or colours in {wrong.sum()} of its 8×8 blocks, "
        f"first at x = {column}, y = {row}. Check it, and use --keep exact if that part matters.",
    )


def widened(values: NDArray, reach: int) -> NDArray:
    """The largest within `reach`, along the first two axes."""
    for axis in (0, 1) * reach:
        before, values = values.swapaxes(0, axis), values.copy()
        after = values.swapaxes(0, axis)
        np.maximum(after[1:], before[:-1], out=after[1:])
        np.maximum(after[:-1], before[1:], out=after[:-1])
    return values


def _blurred(x: Floats) -> Floats:
    """By the binomial 3×3 kernel, which removes every pattern with a period of two pixels."""
    x = np.pad(x, [(1, 1), (1, 1), (0, 0)], "reflect")
    x = x[:-2] + 2 * x[1:-1] + x[2:]
    return np.asarray((x[:, :-2] + 2 * x[:, 1:-1] + x[:, 2:]) / 16)
