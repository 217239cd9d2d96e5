"""The bytes of the `exact` layer."""

from dataclasses import dataclass

from jicd.core.codec import Layout
from jicd.core.fields import Reader, varint
from jicd.errors import JicdError
from jicd.layers.exact.levels import Levels, pack_levels, read_levels

METHOD = 1
"""Names the model. A change to any of its constants changes the bytes, and needs a new number."""


@dataclass(frozen=True)
class Summary:
    max_error: int
    """No decoded sample is further than this from the input."""
    sha256: str
    """In hexadecimal: of the decoded colour samples, row by row, interleaved, little-endian."""


@dataclass(frozen=True)
class Payload:
    summary: Summary
    levels: list[Levels]
    """One for each channel."""
    streams: list[bytes]
    """One for each tile."""


def pack(payload: Payload) -> bytes:
    head = payload.summary
    parts = [bytes([METHOD]), varint(head.max_error), bytes.fromhex(head.sha256)]
    parts += map(pack_levels, payload.levels)
    for stream in payload.streams:
        parts += [varint(len(stream)), stream]
    return b"".join(parts)


def unpack(data: bytes, layout: Layout) -> Payload:
    reader = Reader(data, "its 'exact' layer")
    head = _read_summary(reader)
    levels = [read_levels(reader, layout.peak) for _ in range(layout.channels)]
    streams = []
    while reader.remaining:
        streams.append(reader.take(reader.varint()))
    return Payload(head, levels, streams)


def summary(payload: bytes) -> Summary:
    """What the layer promises, without decoding it."""
    return _read_summary(Reader(payload, "its 'exact' layer"))


def _read_summary(reader: Reader) -> Summary:
    (method,) = reader.take(1)
    if method != METHOD:
        raise JicdError(
            f"its 'exact' layer uses method {method}, which this jicd lacks. Upgrade jicd."
        )
    max_error = reader.varint()
    if max_error > 65535:
        raise JicdError("its 'exact' layer is damaged: the max error is over 65535.")
    return Summary(max_error, reader.take(32).hex())
