"""A plain DCT codec, for a picture that is to keep detail which the latent cannot hold.

The latent has half as many values as the picture, so on dithering more bits bring it no nearer. The
`noisy` layer is as wide as the picture, and codes it here against flat grey.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from jicd.compact.codebooks import NOISE
from jicd.compact.noise_decoder import OCTAVE, NoiseDecoder, base_region
from jicd.core.codec import Coded, Layout, Target
from jicd.core.pixels import Pixels, squared_error
from jicd.core.quality import DEFAULT, DEFAULT_LAMBDA, level_of
from jicd.core.region import Region

if TYPE_CHECKING:
    from jicd.compact.noise_coder import NoiseCoder

MARK = b"\0"
"""Begins its payload. That of a latent begins with a length, which is never zero."""
_FAR = 2
"""It is tried where the latent's error is so many times what the quality's step explains."""
_FINEST_STEP = 0.22
"""As a share of that error. The scales of the `noisy` layer follow no finer one, and waste bits."""


def decode(decoder: NoiseDecoder, payload: bytes, layout: Layout, region: Region) -> Pixels:
    grey = _grey(layout, base_region(layout, region))
    return decoder.decode(payload[len(MARK) :], grey, layout, region)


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
    grey = _grey(layout, layout.whole)
    if target.size is None:
        finest = _FINEST_STEP * math.sqrt(error / colour.size)
        step = max(math.sqrt(3 / (NOISE.error_per_bit * lam)), finest) / layout.peak
        payload = coder.encode_at(colour, grey, layout, round(-OCTAVE * math.log2(step)))
    else:
        payload = coder.encode(colour, grey, layout, max(target.size - len(MARK), 0))
    plain = Coded(MARK + payload, learned.quality)
    gain = error - squared_error(decode(coder.decoder, plain.payload, layout, layout.whole), colour)
    if target.size is None:
        gain -= round(8 * layout.channels / lam * (len(plain.payload) - len(learned.payload)))
    elif abs(len(plain.payload) - target.size) > 0.02 * target.size:
        return learned
    return plain if gain > 0 else learned


def _grey(layout: Layout, region: Region) -> Pixels:
    shape = region.height, region.width, layout.channels
    return np.broadcast_to(np.array(1 << layout.depth - 1, layout.dtype), shape)
