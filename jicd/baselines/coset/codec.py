"""The light encoder and the heavy decoder (Gaubatz et al. 2006, fig. 2)."""

import numbers
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jicd.baselines.coset import payload
from jicd.baselines.coset.allocation import ALLOCATIONS, allocate
from jicd.baselines.coset.blurs import Blurs, check_blurs, describe_blur
from jicd.baselines.coset.cosets import nearest_member, pack_indices, unpack_indices
from jicd.baselines.coset.frames import check_frames
from jicd.baselines.coset.payload import Burst, Channel
from jicd.baselines.coset.plane import METHODS, decode_plane, encode_plane
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, memory_to, unknown


@memory_to("encode it")
def encode(
    frames: Pixels | Sequence[Pixels],
    bpp: float = 1.0,
    *,
    first: str = "jpeg",
    jpeg_quality: int | None = None,
    allocation: str = "gradient",
    blurs: Blurs | None = None,
) -> bytes:
    """Compress a burst to the bytes of a `.jicd` file.

    Args:
        frames: `uint8`, shaped (K, H, W) or (K, H, W, 3). The sharpest should come first.
        bpp: The coset bits for each sample of the other frames, from 0 to 8. At 8 they are exact.
        first: How the first frame is coded: `jpeg`, `huffman` or `raw`.
        jpeg_quality: Of the first frame, from 1 to 100, and 100 by default.
        allocation: How the bits are spread over a frame: by `gradient`, or `even`.
        blurs: For each frame, a Gaussian's σ or a kernel, in pixels of a scene with twice the
            frames' sides. By default σ = 0.6, 0.8, …, as in `capture`.
    """
    _check_choices(bpp, first, jpeg_quality, allocation)
    stack = check_frames(frames)
    count, height, width = stack.shape[:3]
    quality = int(jpeg_quality or 100) if first == "jpeg" else 0
    budget, checked = round(float(bpp) * height * width), check_blurs(blurs, count)
    burst = Burst((height, width), first, quality, allocation, budget, checked, channels=[])
    colours = np.moveaxis(stack.reshape(count, height, width, -1), 3, 0)
    channels = [_encode_channel(colour, burst) for colour in colours]
    return payload.pack(replace(burst, channels=channels))


def _check_choices(bpp: float, first: str, jpeg_quality: int | None, allocation: str) -> None:
    if not (isinstance(bpp, numbers.Real) and bpp <= 8 and not bpp < 0):
        raise JicdError(f"the bpp must be a number from 0 to 8, not {bpp!r}.")
    if first not in METHODS:
        raise unknown("way to code the first frame", str(first), METHODS)
    if allocation not in ALLOCATIONS:
        raise unknown("allocation", str(allocation), ALLOCATIONS)
    if jpeg_quality is not None and first != "jpeg":
        raise JicdError(f"a JPEG quality goes with --first jpeg, not with '{first}'.")
    if jpeg_quality not in (None, *range(1, 101)):
        raise JicdError(
            f"the JPEG quality must be a whole number from 1 to 100, not {jpeg_quality!r}."
        )


def _encode_channel(frames: Pixels, burst: Burst) -> Channel:
    coded = encode_plane(frames[0], burst.first, burst.jpeg_quality)
    first = decode_plane(coded, "jpeg", burst.shape) if burst.first == "jpeg" else frames[0]
    bits = allocate(first, burst.budget, burst.allocation)
    indices = [pack_indices(frame, bits) for frame in frames[1:]]
    return Channel(coded, zlib.crc32(first.tobytes()), indices)


@memory_to("decode it")
def decode(data: bytes, *, blurs: Blurs | None = None) -> Pixels:
    """The frames of a burst's file, shaped as they were given.

    Args:
        data: The file's bytes.
        blurs: In place of those in the file. Only the decoder uses them, so they can be corrected.
    """
    burst = payload.unpack(data)
    if blurs is not None:
        burst = replace(burst, blurs=check_blurs(blurs, len(burst.blurs)))
    colours = [_decode_channel(channel, burst) for channel in burst.channels]
    return np.stack(colours, axis=3) if len(colours) == 3 else colours[0]


def _decode_channel(channel: Channel, burst: Burst) -> Pixels:
    first = decode_plane(channel.first, burst.first, burst.shape)
    if zlib.crc32(first.tobytes()) != channel.checksum:
        raise JicdError("its first frame does not decode to the pixels that the encoder had.")
    bits = allocate(first, burst.budget, burst.allocation)

    from jicd.baselines.coset.centroid import centroid
    from jicd.baselines.coset.wiener import Predictor

    predictor, frames = Predictor(first, burst.blurs[0]), [first]
    for blur, indices in zip(burst.blurs[1:], channel.indices, strict=True):
        estimate, variance = predictor.predict(blur)
        if burst.budget:
            nearest = nearest_member(estimate, unpack_indices(indices, bits), bits)
            estimate = centroid(estimate, variance, nearest, bits)
        frames.append(np.rint(estimate).astype(np.uint8))
    return np.stack(frames)


def describe(data: bytes) -> dict[str, str | int | float]:
    """How a burst's file was coded, without decoding it."""
    burst = payload.unpack(data)
    quality = f" at quality {burst.jpeg_quality}" if burst.first == "jpeg" else ""
    return {
        "first_frame": burst.first + quality,
        "first_frame_bytes": sum(len(channel.first) for channel in burst.channels),
        "coset_bpp": round(burst.budget / (burst.shape[0] * burst.shape[1]), 4),
        "coset_bytes": sum(len(part) for channel in burst.channels for part in channel.indices),
        "allocation": burst.allocation,
        "blurs": ", ".join(map(describe_blur, burst.blurs)),
    }
