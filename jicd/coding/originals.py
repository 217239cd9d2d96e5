"""A `.jicd` file that holds its input file: making it, and proving that the input comes back."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

from jicd.coding.decoder import Decoder
from jicd.coding.encoder import Encoder
from jicd.core import container
from jicd.core import quality as scale
from jicd.core.container import Container
from jicd.core.files import PathLike
from jicd.core.pixels import Pixels
from jicd.core.request import Request
from jicd.core.spans import Span, blocks
from jicd.errors import JicdError, memory_to
from jicd.images.stack import Stack
from jicd.layers import original

LEAN_BPP = 2.5
"""An input of this rate or less, such as a camera's JPEG, gets a preview of the lowest quality."""


def preview_quality(input_bpp: float) -> float:
    """Two qualities about double a preview, so it stays a few per cent of the input."""
    quality = scale.LOWEST + 2 * math.log2(input_bpp / LEAN_BPP)
    return round(min(max(quality, scale.LOWEST), scale.DEFAULT), 1)


@contextmanager
def encoded_with_original(
    encoder: Encoder, stack: Stack, source: Span, name: PathLike, request: Request
) -> Iterator[tuple[Container, list[str]]]:
    """As `Encoder.encoded`, for the `stack` that was read from `source`."""

    def planes() -> Iterator[Pixels]:
        return (plane.pixels for plane in stack.planes())

    encoder.check(request)
    chunks = stack.metadata.to_chunks()
    pixels = stack.geometry.count * math.prod(stack.geometry.size)
    with original.scratch() as first, original.scratch() as second, memory_to("encode it"):
        payload = original.encode(source, name, chunks, pixels, planes, first)
        request = replace(request, keep="exact" if payload.raster_count else "denoised")
        is_free = not (encoder.codec.fixed_rate or encoder.codec.qualities or payload.raster_count)
        if is_free and request.quality is None and request.bpp is None:
            request = replace(request, quality=preview_quality(8 * len(source) / pixels))

        with encoder.encoded(stack, request, beside_original=True) as (file, notes):
            layer = Span.of(first)
            if payload.raster_count:  # Drawings and masks can deflate to less than they code to.
                original.encode(source, name, chunks, pixels, None, second)
                if len(Span.of(second)) <= len(layer) + len(file.chunks["exact"]):
                    file, layer = file.stripped(), Span.of(second)
            file = replace(file, chunks={**file.chunks, "original": layer})
            if file.size > len(source):
                notes.append(
                    f"it grew from {len(source):,} to {file.size:,} bytes, since its preview takes "
                    "more than recompressing it saves."
                )
            yield file, notes


def check_restores(encoder: Encoder, written: IO[bytes], source: Span) -> None:
    """Restore the original from the bytes that were written, and compare it with the input."""
    with original.scratch() as restored:
        try:
            file = container.unpack(Span.of(written))
            decoder = Decoder(encoder.options)
            decoder.provide(file.header, encoder.codec)
            decoder.restore(file, restored)
            back, now = Span.of(restored), Span.of(source.stream)
            if len(back) != len(now) or any(map(bytes.__ne__, blocks(back), blocks(now))):
                raise JicdError("it changed while it was read.")
        except JicdError as error:
            raise JicdError(f"it does not come back, so nothing was written: {error}") from error
