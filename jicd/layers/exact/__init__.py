"""The `exact` layer: every sample to within `max_error`, coded given the base picture.

docs/exact.md describes the method and the payload. `summary` imports no numba.
`encode` and `decode` are its first method, for `uint8` and `uint16`; `general` is its second.
"""

import numpy as np

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.core.region import Region
from jicd.entropy.tiles import within
from jicd.errors import JicdError
from jicd.layers.exact.payload import Payload, Summary, pack, sha256_of, summary, unpack

__all__ = ["Summary", "base_region", "decode", "encode", "summary"]


def encode(colour: Pixels, base: Pixels | None, layout: Layout, max_error: int) -> bytes:
    """`colour` and `base` are shaped like `layout`. Without a base, neighbours alone predict."""
    from jicd.layers.exact.tiles import encode_tiles
    from jicd.layers.exact.trial import best_levels

    levels = best_levels(colour, base, layout, max_error)
    streams, decoded = encode_tiles(colour, base, layout, levels, max_error)
    return pack(Payload(max_error, sha256_of(decoded), levels, streams))


def base_region(layout: Layout, region: Region) -> Region:
    """The part of the base that decoding `region` reads."""
    from jicd.layers.exact.tiles import covering

    return covering(layout, region)


def decode(
    payload: bytes, base: Pixels | None, layout: Layout, region: Region | None = None
) -> Pixels:
    """The colour planes, checked against their SHA-256. `base` is the one that `encode` had.

    For a `region`, `base` holds only `base_region`. The SHA-256 is of the whole, so a part is
    checked only by the layer's CRC, and by each tile using up its bytes exactly.
    """
    from jicd.layers.exact.tiles import decode_tiles

    parts, whole = unpack(payload, layout), layout.whole
    needed = base_region(layout, region or whole)
    colour = decode_tiles(parts.streams, base, layout, parts.levels, parts.max_error, needed)
    if needed == whole and sha256_of(colour) != parts.sha256:
        raise JicdError("its 'exact' layer is damaged: the SHA-256 does not match.")
    return np.ascontiguousarray(colour[within((region or whole).window, needed.window)])
