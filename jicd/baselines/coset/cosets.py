"""Cosets of the 8-bit values: a sample's index in them is its low bits.

`bits` holds a count from 0 to 8 for each pixel. Members of a coset lie 2**bits apart.
"""

import numpy as np

from jicd.baselines.coset.camera import Plane
from jicd.core.pixels import Pixels


def pack_indices(frame: Pixels, bits: Pixels) -> bytes:
    """j = i mod 2ʳ (Gaubatz et al. 2006, eq. 3), for each pixel in turn, lowest bit first."""
    digits = np.unpackbits(frame, bitorder="little")
    return np.packbits(digits.compress(_stored(bits)), bitorder="little").tobytes()


def unpack_indices(data: bytes, bits: Pixels) -> Pixels:
    stream = np.frombuffer(data, np.uint8)
    digits = np.zeros(8 * bits.size, np.uint8)
    digits[_stored(bits)] = np.unpackbits(stream, count=int(bits.sum()), bitorder="little")
    return np.packbits(digits, bitorder="little").reshape(bits.shape)


def _stored(bits: Pixels) -> Pixels:
    """Eight flags for each pixel, lowest bit first."""
    masks = (spacing_of(bits) - 1).astype(np.uint8)
    return np.unpackbits(masks, bitorder="little").view(bool)


def spacing_of(bits: Pixels) -> Pixels:
    return 1 << bits.astype(np.int32)


def within_coset(values: Plane, members: Pixels, bits: Pixels) -> Plane:
    """Clip to the lowest and highest 8-bit values that share a coset with `members`."""
    spacing = spacing_of(bits)
    lowest = members % spacing
    return np.clip(values, lowest, lowest + 256 - spacing)


def nearest_member(estimate: Plane, indices: Pixels, bits: Pixels) -> Pixels:
    """The minimum-distance rule (Gaubatz et al. 2006, eq. 4).

    >>> nearest_member(np.array([100.0, 1.0, 254.0]), np.array([1, 7, 0]), np.array([3, 3, 3]))
    array([ 97,   7, 248], dtype=uint8)
    """
    spacing = spacing_of(bits)
    nearest = indices + spacing * np.rint((estimate - indices) / spacing)
    return within_coset(nearest, indices, bits).astype(np.uint8)
