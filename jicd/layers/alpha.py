"""Alpha, without loss: each row's difference from the one above, deflated."""

import zlib

import numpy as np

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels
from jicd.errors import JicdError


def encode(alpha: Pixels) -> bytes:
    """`alpha` is (H, W, 1). Differences wrap around, so they fit the samples' own type."""
    differences = np.diff(alpha, axis=0, prepend=np.zeros_like(alpha[:1]))
    return zlib.compress(differences.astype(alpha.dtype.newbyteorder("<")).tobytes(), 9)


def decode(payload: bytes, layout: Layout) -> Pixels:
    stored = np.dtype(layout.dtype).newbyteorder("<")
    size, inflater = layout.pixels * stored.itemsize, zlib.decompressobj()
    try:
        data = inflater.decompress(payload, size + 1)
    except zlib.error as error:
        raise JicdError("its alpha channel is damaged.") from error
    if len(data) != size or not inflater.eof:
        raise JicdError("its alpha channel does not fit the picture.")
    differences = np.frombuffer(data, stored).reshape(layout.height, layout.width, 1)
    return np.cumsum(differences, axis=0, dtype=layout.dtype)
