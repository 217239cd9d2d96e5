"""The types that samples may have, and how a file names and stores them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jicd.core.fields import Reader
from jicd.errors import JicdError

_KINDS = ("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8")
_NAMED = {np.dtype(order + kind).str: np.dtype(order + kind) for order in "<>" for kind in _KINDS}


def check_type(dtype: np.dtype) -> np.dtype:
    if dtype.str not in _NAMED:
        raise JicdError(f"samples must be integers or floats of up to 64 bits, not {dtype}.")
    return dtype


def named_type(name: bytes) -> np.dtype:
    """The type that a `type` chunk names."""
    if (dtype := _NAMED.get(name.decode("latin-1"))) is None:
        raise JicdError("its 'type' chunk names no type that this jicd knows.")
    return dtype


def native(dtype: np.dtype) -> np.dtype:
    return dtype.newbyteorder("=")


def is_plain(dtype: np.dtype) -> bool:
    """Whether a codec takes such samples as they are, but for their byte order."""
    return dtype.kind == "u" and dtype.itemsize <= 2


def as_bits(samples: NDArray[Any]) -> NDArray[Any]:
    """The same memory as unsigned integers, in which a NaN equals itself and keeps its payload."""
    return samples.view(f"u{samples.itemsize}")


def to_bytes(samples: NDArray[Any]) -> bytes:
    """Little-endian."""
    return samples.astype(samples.dtype.newbyteorder("<"), copy=False).tobytes()


def from_bytes(data: bytes, dtype: np.dtype) -> NDArray[Any]:
    return np.frombuffer(data, dtype.newbyteorder("<")).astype(native(dtype))


def read_samples(reader: Reader, dtype: np.dtype, count: int) -> NDArray[Any]:
    return from_bytes(reader.take(count * dtype.itemsize), dtype)


def nearest(values: NDArray[np.float64], dtype: np.dtype) -> NDArray[Any]:
    """The nearest finite samples of that type, with ties to even."""
    if dtype.kind == "f":
        most = float(np.finfo(dtype).max)
        return np.clip(values, -most, most).astype(dtype)
    limits = np.iinfo(dtype)
    most = float(limits.max) if dtype.itemsize < 8 else math.nextafter(float(limits.max), 0)
    return np.clip(np.rint(values), float(limits.min), most).astype(dtype)
