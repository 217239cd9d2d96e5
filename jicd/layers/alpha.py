"""Alpha, without loss: each row's difference from the one above, deflated."""

import zlib

import numpy as np

from jicd.core import sample_types
from jicd.core.pixels import Pixels
from jicd.core.spans import inflate


def encode(alpha: Pixels) -> bytes:
    """`alpha` is (H, W, 1). Differences of its bits wrap around, so they keep its width."""
    bits = sample_types.as_bits(alpha)
    differences = np.diff(bits, axis=0, prepend=np.zeros_like(bits[:1]))
    return zlib.compress(sample_types.to_bytes(differences), 9)


def decode(payload: bytes, height: int, width: int, dtype: np.dtype) -> Pixels:
    bits = np.dtype(f"u{dtype.itemsize}")
    data = inflate(payload, height * width * dtype.itemsize, "its alpha channel")
    differences = sample_types.from_bytes(data, bits).reshape(height, width, 1)
    return np.cumsum(differences, axis=0, dtype=bits).view(dtype)
