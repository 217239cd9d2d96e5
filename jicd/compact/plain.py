"""A plain DCT codec, for a picture that is to keep detail which the latent cannot hold.

The latent has half as many values as the picture, so on dithering more bits bring it no nearer. The
`noisy` layer is as wide as the picture, and codes it here against flat grey. Its scales do not
reach far above the step, so a fine step is approached in stages, each refining the one before.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from jicd.compact.codebooks import NOISE
from jicd.compact.noise_decoder import OCTAVE, NoiseDecoder, base_region
from jicd.core.codec import Coded, Layout, Target
from jicd.core.fields import Reader, sized, varint
from jicd.core.pixels import Pixels, squared_error
from jicd.core.quality import DEFAULT, DEFAULT_LAMBDA, level_of
from jicd.core.region import Region
from jicd.errors import JicdError

if TYPE_CHECKING:
    from jicd.compact.noise_coder import NoiseCoder

MARK = b"\0"
"""Begins its payload. That of a latent begins with a length, which is never zero."""
_WHAT = "its 'denoised' layer"
_FAR = 2
"""It is tried where the latent's error is so many times what the quality's step explains."""
_MOST_STAGES = 4
_STAGE_STEP = 1 / 4
"""The step of each stage but the last, as a share of the RMS of what is left to code."""
_ROOM = 2
"""A stage is put before the last only if that one's step is then still so many times finer."""


def decode(decoder: NoiseDecoder, payload: bytes, layout: Layout, region: Region) -> Pixels:
    reader, stages = Reader(payload[len(MARK) :], _WHAT), list[bytes]()
    while not stages or (reader.remaining and len(stages) < _MOST_STAGES):
        stages.append(reader.sized())
    if reader.remaining:
        raise JicdError(f"{_WHAT} is damaged.")
    whole_tiles = base_region(layout, region)
    base = _grey(layout, whole_tiles)
    for stage in stages[:-1]:
        base = decoder.decode(stage, base, layout, whole_tiles)
    return decoder.decode(stages[-1], base, layout, region)


def better_of(
    learned: Coded, error: int, coder: "NoiseCoder", colour: Pixels, layout: Layout, target: Target
) -> Coded:
    """`learned`, whose squared `error` is known, or the plain coding if that is the better."""

    def lambda_of(quality: float) -> float:
        """For errors in samples."""
        return float(DEFAULT_LAMBDA * 2 ** level_of(quality) * (255 / layout.peak) ** 2)

    lam, strict = lambda_of(learned.quality), lambda_of(max(learned.quality, DEFAULT))
    if error < _FAR * 1.5 / (strict * math.log(2)) * colour.size:
        return learned
    step = math.sqrt(3 / (NOISE.error_per_bit * lam))
    plain = Coded(_encode(coder, colour, layout, step, target.size), learned.quality)
    gain = error - squared_error(decode(coder.decoder, plain.payload, layout, layout.whole), colour)
    if target.size is None:
        gain -= round(8 * layout.channels / lam * (len(plain.payload) - len(learned.payload)))
    elif abs(len(plain.payload) - target.size) > 0.02 * target.size:
        return learned
    return plain if gain > 0 else learned


def _encode(
    coder: "NoiseCoder", colour: Pixels, layout: Layout, step: float, size: int | None
) -> bytes:
    """The payload of `size` bytes, or without that, the one that ends at `step`, in samples."""
    payload, base = MARK, _grey(layout, layout.whole)

    def coded_at(step: float) -> bytes:
        return coder.encode_at(colour, base, layout, round(OCTAVE * math.log2(layout.peak / step)))

    for _ in range(_MOST_STAGES - 1):
        coarse = _STAGE_STEP * math.sqrt(squared_error(base, colour) / colour.size)
        if coarse < _ROOM * (step if size is None else 1):
            break
        stage = coded_at(coarse)
        room = math.log2(_ROOM) * colour.size / 8  # Each halving of a step takes a bit a sample.
        if size is not None and len(payload) + len(stage) + room > size:
            break
        payload, base = payload + sized(stage), coder.decode(stage, base, layout)
    if size is None:
        return payload + sized(coded_at(step))
    left = max(size - len(payload), 0)
    return payload + sized(coder.encode(colour, base, layout, max(left - len(varint(left)), 0)))


def _grey(layout: Layout, region: Region) -> Pixels:
    shape = region.height, region.width, layout.channels
    return np.broadcast_to(np.array(1 << layout.depth - 1, layout.dtype), shape)
