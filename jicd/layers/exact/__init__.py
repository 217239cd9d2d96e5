"""The `exact` layer: every sample to within `max_error`, coded given the base picture.

docs/exact.md describes the method and the payload. Only `encode` and `decode` import numba.
These two are its first method, for `uint8` and `uint16`; `general` is its second.
"""

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.errors import JicdError
from jicd.layers.exact.payload import Payload, Summary, pack, sha256_of, summary, unpack

__all__ = ["Summary", "decode", "encode", "summary"]


def encode(colour: Pixels, base: Pixels | None, layout: Layout, max_error: int) -> bytes:
    """`colour` and `base` are shaped like `layout`. Without a base, neighbours alone predict."""
    from jicd.layers.exact.tiles import encode_tiles
    from jicd.layers.exact.trial import best_levels

    levels = best_levels(colour, base, layout, max_error)
    streams, decoded = encode_tiles(colour, base, layout, levels, max_error)
    return pack(Payload(max_error, sha256_of(decoded), levels, streams))


def decode(payload: bytes, base: Pixels | None, layout: Layout) -> Pixels:
    """The colour planes, checked against their SHA-256. `base` is the one that `encode` had."""
    from jicd.layers.exact.tiles import decode_tiles

    parts = unpack(payload, layout)
    colour = decode_tiles(parts.streams, base, layout, parts.levels, parts.max_error)
    if sha256_of(colour) != parts.sha256:
        raise JicdError("its 'exact' layer is damaged: the SHA-256 does not match.")
    return colour
