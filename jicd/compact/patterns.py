"""Coding strong patterns that are as fine as the pixels, which the networks erase or garble.

Such a pattern repeats from cell to cell, and is a few coefficients of a Walsh-Hadamard transform.
No noise does both. The networks are shown a blur in its place. Wherever the input minus the decoded
picture is then like that, or a pattern has changed colour, the difference's coefficients are stored
beside the latent, and added after the synthesis. docs/format.md has the bytes.
"""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from jicd.compact.base_decoder import BaseDecoder
from jicd.compact.config import STRIDE, latent_size
from jicd.compact.fallback import Cells, softened, step_of, widened
from jicd.core.codec import Coded, Layout
from jicd.core.fields import Reader, sized, varint
from jicd.core.pixels import Pixels
from jicd.core.region import Region, Window
from jicd.core.spans import inflate
from jicd.entropy.tiles import covering, overlap, scaled, tiles, within
from jicd.errors import JicdError

MARK = b"\1"
"""Begins such a payload. That of a latent begins with a length, which is never 1."""

_WAVES = np.array([[(-1) ** (u & x).bit_count() for x in range(STRIDE)] for u in range(STRIDE)])
"""Hadamard's matrix. Rows 1 to 3 have a period of 2 or 4 pixels."""
_IS_FINE = np.logical_or.outer(*[np.isin(range(STRIDE), (1, 2, 3))] * 2).ravel()
_MOST_WAVES, _LEAST_SHARE = 4, 0.7
"""So few fine waves, alike in 2×2 cells, must hold this share of what those cells have lost."""
_LEAST_CONTRAST = 12 / 255
"""Their root mean square."""
_LEAST_GARBLING = 9 / 255
"""The same for the error inside a pattern, whose waves need not be fine: it may be a tint."""
_BLURRED_CONTRAST = 80 / 255
"""Between neighbouring pixels. The networks hold a weaker pattern, or merely erase it."""
_CLEAR_OF_NOISE = 3.5
"""In deviations: a coefficient under this is left out."""
_STEPS = (4 / 255, 16)
"""The finest and the coarsest, as shares of white."""
_TILE = 64
_WHAT = "its list of patterns"


def blurred(colour: Pixels, patterned: Cells, layout: Layout) -> Pixels:
    """Without those of its patterns that have the shortest period and the highest contrast."""
    if not patterned.any():
        return colour
    return softened(colour, layout, patterned, 1, _BLURRED_CONTRAST)[0]


def cells_to_repair(meant: Pixels, decoded: Pixels, patterned: Cells, layout: Layout) -> Cells:
    """Those that lost a pattern, and the `patterned` ones that kept theirs in other colours."""
    garbled = np.zeros_like(patterned)
    least = (_LEAST_GARBLING * layout.peak * STRIDE) ** 2
    for tile in tiles(len(garbled), garbled.shape[1], _TILE, 1):
        if patterned[tile.outer].any():
            shared = np.square(_mean_of_four(_lost_waves(meant, decoded, tile.outer))).mean(axis=2)
            repeats = np.sort(shared)[..., -_MOST_WAVES:].sum(axis=-1) > least
            for corner in _corners(garbled[tile.outer]):
                corner |= repeats
    return pattern_cells(meant, decoded, layout) | (garbled & patterned)


def pattern_cells(meant: Pixels, decoded: Pixels | None, layout: Layout) -> Cells:
    """Those in which `meant` has a pattern, and `decoded`, if it is given, lacks it."""
    found = np.zeros(latent_size(layout.height, layout.width), bool)
    least = (_LEAST_CONTRAST * layout.peak * STRIDE) ** 2
    for tile in tiles(len(found), found.shape[1], _TILE, 1):
        waves = _lost_waves(meant, decoded, tile.outer)
        lost = _mean_of_four(np.square(waves).mean(axis=2).sum(axis=-1))
        if (suspect := lost > least).any():
            shared = np.square(_mean_of_four(waves)[suspect][..., _IS_FINE]).mean(axis=1)
            pattern = np.sort(shared)[:, -_MOST_WAVES:].sum(axis=1)
            suspect[suspect.copy()] = pattern > np.maximum(_LEAST_SHARE * lost[suspect], least)
            for corner in _corners(found[tile.outer]):
                corner |= suspect
    return found


def attach(
    payload: bytes, meant: Pixels, decoded: Pixels, erased: Cells, layout: Layout, quality: float
) -> bytes:
    """`payload`, which gives `decoded`, with what the `erased` cells and their neighbours lack."""
    step, chosen = round(np.clip(step_of(quality), *_STEPS) * layout.peak), widened(erased, 1)
    rows = np.flatnonzero(chosen.any(axis=1))
    windows = ((slice(row, row + 1), slice(0, chosen.shape[1])) for row in rows)
    waves = np.concatenate([_lost_waves(meant, decoded, each)[chosen[each]] for each in windows])
    noise = 1.48 * np.median(np.abs(waves[erased[chosen]]))
    indices = np.where(np.abs(waves) > _CLEAR_OF_NOISE * noise, np.rint(waves / step), 0)
    gaps = np.diff(np.flatnonzero(chosen), prepend=-1) - 1
    packed = zlib.compress(gaps.astype("<u4").tobytes() + indices.astype("<i2").tobytes(), 9)
    return MARK + varint(step) + varint(len(gaps)) + sized(packed) + payload


def decode(decoder: BaseDecoder, coded: Coded, layout: Layout, region: Region) -> Pixels:
    """For a payload that begins with `MARK`."""
    reader = Reader(coded.payload[len(MARK) :], _WHAT)
    step, cells, indices = _read(reader, layout)
    pixels = decoder.decode(reader.take(reader.remaining), coded.quality, layout, region)

    (rows, columns), width = covering(region.window, STRIDE), -(-layout.width // STRIDE)
    for row in range(rows.start, rows.stop):
        first = row * width + columns.start
        chosen = slice(*np.searchsorted(cells, [first, row * width + columns.stop]))
        if chosen.start < chosen.stop:
            sums = np.zeros((columns.stop - columns.start, *indices.shape[1:]), np.int64)
            sums[cells[chosen] - first] = _WAVES @ indices[chosen] @ _WAVES * step
            change = ((sums + 4) >> 3).transpose(2, 0, 3, 1).reshape(STRIDE, -1, layout.channels)
            strip = scaled((slice(row, row + 1), columns), STRIDE)
            if shared := overlap(strip, region.window):
                part = pixels[within(shared, region.window)]
                part[:] = (part + change[within(shared, strip)]).clip(0, layout.peak)
    return pixels


def _read(reader: Reader, layout: Layout) -> tuple[int, NDArray[np.int64], NDArray[np.int16]]:
    """The step, the rising numbers of the cells, and their quantisation indices."""
    step, count, packed = reader.varint(), reader.varint(), reader.sized()
    most, shape = math.prod(latent_size(*layout.shape[:2])), (layout.channels, STRIDE, STRIDE)
    if not (0 < count <= most and 0 < step <= _STEPS[1] * layout.peak):
        raise JicdError(f"{_WHAT} is damaged.")
    data = inflate(packed, count * (4 + 2 * math.prod(shape)), _WHAT)
    cells = (np.frombuffer(data, "<u4", count).astype(np.int64) + 1).cumsum() - 1
    if cells[-1] >= most:
        raise JicdError(f"{_WHAT} is damaged.")
    return step, cells, np.frombuffer(data, "<i2", offset=4 * count).reshape(count, *shape)


def _lost_waves(meant: Pixels, decoded: Pixels | None, cells: Window) -> NDArray[np.float32]:
    """(rows, columns, channels, 64): the orthonormal transform of `meant` − `decoded`.

    Without `decoded`, each cell's mean stands for it.
    """
    window = scaled(cells, STRIDE)
    lost = meant[window].astype(np.float32) - (0 if decoded is None else decoded[window])
    lost = np.pad(lost, [(0, -len(lost) % STRIDE), (0, -lost.shape[1] % STRIDE), (0, 0)])
    blocks = lost.reshape(len(lost) // STRIDE, STRIDE, -1, STRIDE, lost.shape[2])
    blocks = blocks.transpose(0, 2, 4, 1, 3)
    waves = blocks.reshape(-1, STRIDE**2) @ np.kron(_WAVES, _WAVES / STRIDE).astype(np.float32)
    waves[:, 0] *= decoded is not None
    return np.asarray(waves.reshape(*blocks.shape[:3], -1))


def _corners(cells: NDArray) -> tuple[NDArray, ...]:
    """Views of the four cells of every 2×2 block."""
    return cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1], cells[1:, 1:]


def _mean_of_four(cells: NDArray) -> NDArray:
    return np.asarray(sum(_corners(cells))) / 4
