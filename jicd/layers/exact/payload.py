"""The bytes of the `exact` layer."""

import hashlib
import math
from dataclasses import dataclass

from jicd.core.codec import Layout
from jicd.core.fields import Reader, varint
from jicd.core.pixels import Pixels
from jicd.core.spans import Data
from jicd.errors import JicdError
from jicd.layers.exact.levels import Levels, pack_levels, read_levels

METHOD, GENERAL_METHOD = 1, 2
"""A change to any constant of a method changes its bytes, and needs a new number."""


@dataclass(frozen=True)
class Summary:
    max_error: float | str
    """No decoded sample is further than this from the input: a number, or such as `0.5sigma`."""
    sha256: str
    """In hexadecimal: of the decoded colour samples, row by row, interleaved, little-endian."""


@dataclass(frozen=True)
class Payload:
    """Of the first method."""

    max_error: int
    sha256: str
    levels: list[Levels]
    """One for each channel."""
    streams: list[bytes]
    """One for each tile."""


def pack(payload: Payload) -> bytes:
    parts = [bytes([METHOD]), varint(payload.max_error), bytes.fromhex(payload.sha256)]
    parts += map(pack_levels, payload.levels)
    for stream in payload.streams:
        parts += [varint(len(stream)), stream]
    return b"".join(parts)


def unpack(data: bytes, layout: Layout) -> Payload:
    reader = Reader(data, "its 'exact' layer")
    head = read_summary(reader)
    levels = [read_levels(reader, layout.peak) for _ in range(layout.channels)]
    streams = []
    while reader.remaining:
        streams.append(reader.take(reader.varint()))
    return Payload(int(head.max_error), head.sha256, levels, streams)


def summary(payload: Data) -> Summary:
    """What the layer promises, without decoding it."""
    return read_summary(Reader(payload, "its 'exact' layer"))


def sha256_of(colour: Pixels) -> str:
    little_endian = colour.astype(colour.dtype.newbyteorder("<"), order="C", copy=False)
    return hashlib.sha256(little_endian.data).hexdigest()


def read_summary(reader: Reader) -> Summary:
    (method,) = reader.take(1)
    if method == GENERAL_METHOD:
        in_sigmas, size = reader.unpack("?d")
        if not 0 <= size < math.inf:
            raise JicdError("its 'exact' layer is damaged: the max error is impossible.")
        bound = f"{size:g}sigma" if in_sigmas else int(size) if size.is_integer() else size
        return Summary(bound, reader.take(32).hex())
    if method != METHOD:
        raise JicdError(
            f"its 'exact' layer uses method {method}, which this jicd lacks. Upgrade jicd."
        )
    max_error = reader.varint()
    if max_error > 65535:
        raise JicdError("its 'exact' layer is damaged: the max error is over 65535.")
    return Summary(max_error, reader.take(32).hex())
