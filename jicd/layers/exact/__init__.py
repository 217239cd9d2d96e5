"""The `exact` layer: every sample to within `max_error`, coded given the base picture.

docs/exact.md describes the method and the payload. Only `encode` and `decode` import numba.
"""

import hashlib

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.layers.exact.payload import Payload, Summary, pack, summary, unpack

__all__ = ["Summary", "decode", "encode", "summary"]


def encode(colour: Pixels, base: Pixels | None, layout: Layout, max_error: int) -> bytes:
    """`colour` and `base` are shaped like `layout`. Without a base, neighbours alone predict."""
    from jicd.layers.exact.tiles import encode_tiles
    from jicd.layers.exact.trial import best_levels

    levels = best_levels(colour, base, layout, max_error)
    streams, decoded = encode_tiles(colour, base, layout, levels, max_error)
    return pack(Payload(Summary(max_error, _sha256(decoded)), levels, streams))


def decode(payload: bytes, base: Pixels | None, layout: Layout) -> Pixels:
    """The colour planes, checked against their SHA-256. `base` is the one that `encode` had."""
    from jicd.layers.exact.tiles import decode_tiles

    parts = unpack(payload, layout)
    colour = decode_tiles(parts.streams, base, layout, parts.levels, parts.summary.max_error)
    if _sha256(colour) != parts.summary.sha256:
        raise JicdError("its 'exact' layer is damaged: the SHA-256 does not match.")
    return colour


def _sha256(colour: Pixels) -> str:
    little_endian = colour.astype(colour.dtype.newbyteorder("<"), copy=False)
    return hashlib.sha256(little_endian.data).hexdigest()
