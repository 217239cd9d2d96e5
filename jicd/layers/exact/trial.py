"""The encoder's one choice: whether to round a picture to a lattice before it is coded."""

from dataclasses import replace

import numpy as np

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.layers.exact.levels import Levels, choose_levels, lattice_levels
from jicd.layers.exact.tiles import encode_tiles


def best_levels(
    colour: Pixels, base: Pixels | None, layout: Layout, max_error: int
) -> list[Levels]:
    """Where a third of the pixels repeat, a trial on a sixth of the rows decides."""
    planes = np.moveaxis(colour, 2, 0)
    plain = [choose_levels(plane, max_error) for plane in planes]
    if max_error == 0:
        return plain
    rows = np.flatnonzero(np.arange(layout.height) // 16 % 6 == min(layout.height // 32, 3))
    sample, its_base = colour[rows], None if base is None else base[rows]
    its_layout = replace(layout, height=len(rows))
    if 3 * np.count_nonzero((sample[:, 1:] == sample[:, :-1]).all(axis=2)) < its_layout.pixels:
        return plain

    def size(levels: list[Levels]) -> int:
        streams, _ = encode_tiles(sample, its_base, its_layout, levels, max_error)
        return sum(map(len, streams))

    return min(plain, [lattice_levels(plane, max_error) for plane in planes], key=size)
