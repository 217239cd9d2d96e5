"""The parts of a burst's file, to bytes and back. docs/coset.md gives the layout."""

import struct
from dataclasses import dataclass

from jicd.baselines.coset.allocation import ALLOCATIONS
from jicd.baselines.coset.blurs import MAX_FRAMES, Blur, pack_blur, read_blur
from jicd.baselines.coset.plane import METHODS
from jicd.core import container
from jicd.core.container import BURST_NUMBER, Container, Header
from jicd.core.fields import Reader, varint
from jicd.errors import JicdError


@dataclass(frozen=True)
class Channel:
    """Grey, or one of red, green and blue."""

    first: bytes
    checksum: int
    """The CRC-32 of the decoded first frame, on which the allocation depends bit for bit."""
    indices: list[bytes]
    """For each other frame."""


@dataclass(frozen=True)
class Burst:
    shape: tuple[int, int]
    """The height and width of a frame."""
    first: str
    jpeg_quality: int
    allocation: str
    budget: int
    """The coset bits of one channel of one frame."""
    blurs: list[Blur]
    channels: list[Channel]


def index_bytes(budget: int) -> int:
    return (budget + 7) // 8


def pack(burst: Burst) -> bytes:
    choices = METHODS.index(burst.first), burst.jpeg_quality, ALLOCATIONS.index(burst.allocation)
    parts = [bytes(choices), varint(burst.budget), *map(pack_blur, burst.blurs)]
    for channel in burst.channels:
        parts += [struct.pack("<I", channel.checksum), varint(len(channel.first)), channel.first]
        parts += [indices.ljust(index_bytes(burst.budget), b"\0") for indices in channel.indices]
    (height, width), channels = burst.shape, 3 if len(burst.channels) == 3 else 0
    header = Header(BURST_NUMBER, width, height, channels, frames=len(burst.blurs))
    return container.pack(Container(header, {"denoised": b"".join(parts)}))


def unpack(data: bytes) -> Burst:
    file = container.unpack(data)
    header = file.header
    if header.codec != BURST_NUMBER:
        raise JicdError("it holds one picture, not a burst. Use `jicd decode`.")
    if (
        header.frames > MAX_FRAMES
        or header.channels not in (0, 3)
        or header.dtype != "uint8"
        or file.layers != ["denoised"]
    ):
        raise JicdError("its header is impossible for a burst.")

    reader = Reader(file.layer("denoised"), "the burst")
    (first, jpeg_quality, allocation), budget = reader.unpack("BBB"), reader.varint()
    if first >= len(METHODS) or allocation >= len(ALLOCATIONS):
        raise JicdError("the burst is coded in a way that this jicd lacks. Upgrade jicd.")
    blurs = [read_blur(reader) for _ in range(header.frames)]
    channels = []
    for _ in range(header.channels or 1):
        (checksum,), plane = reader.unpack("I"), reader.take(reader.varint())
        indices = [reader.take(index_bytes(budget)) for _ in blurs[1:]]
        channels.append(Channel(plane, checksum, indices))
    if reader.remaining or budget > 8 * header.height * header.width:
        raise JicdError("the burst is damaged.")
    choices = METHODS[first], jpeg_quality, ALLOCATIONS[allocation]
    return Burst((header.height, header.width), *choices, budget, blurs, channels)
