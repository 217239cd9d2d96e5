"""The `original` layer: the input file, byte for byte. docs/format.md describes its payload.

    the file = copies from its recompressed JPEGs and from the metadata chunks, and the rest between
               them; all XORed with the exact layer's samples, where it holds those uncompressed

Only `encode` and `restore` import NumPy and the picture libraries.
"""

import contextlib
import hashlib
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, TYPE_CHECKING

from jicd.core import spans
from jicd.core.files import PathLike
from jicd.core.spans import Data, Span
from jicd.layers.original import names
from jicd.layers.original.payload import (
    WHAT,
    Copy,
    Payload,
    Summary,
    check_copies,
    damaged,
    pack_head,
    summary,
    unpack,
)

if TYPE_CHECKING:
    from jicd.core.pixels import Pixels

__all__ = ["Summary", "encode", "restore", "scratch", "summary", "unpack"]

Planes = Callable[[], Iterable["Pixels"]]
"""Gives the picture's planes in their order, each (H, W) or (H, W, C) and in its own type."""

_IN_MEMORY = 1 << 26


def scratch() -> IO[bytes]:
    """A temporary file, which stays in memory while it is small."""
    return tempfile.SpooledTemporaryFile(_IN_MEMORY)


def encode(
    file: Span,
    name: PathLike,
    chunks: Mapping[str, bytes],
    pixels: int,
    planes: Planes | None,
    output: IO[bytes],
) -> Payload:
    """Write the layer's payload to `output`, and tell how it holds the file.

    Args:
        file: A picture file that jicd reads.
        name: Its name, of which only the extension is kept.
        chunks: The metadata chunks that will stand beside the layer.
        pixels: The pixels of all the picture's planes.
        planes: With these, the result may have rasters, and then needs an exact layer beside it.
        output: An empty stream.
    """
    from jicd.layers.original import blocks, jpegs, layouts, rasters

    form = names.format_of(bytes(file[: spans.BLOCK_BYTES]))
    payload = Payload(Summary(form, names.extension_of(name), len(file), _sha256(file)))
    with contextlib.ExitStack() as stack:
        if form == "jpeg":
            transcoded, copies = jpegs.transcode(bytes(file), pixels)
            payload = replace(payload, jpegs=transcoded, copies=copies)
        elif planes and form in layouts.FORMATS:
            channels = layouts.channels_in(file, form, next(iter(planes())))
            if found := rasters.match(file, channels, planes()):
                residual = stack.enter_context(scratch())
                _write(residual, spans.blocks(file))
                rasters.apply(residual, found, planes())
                file = Span.of(residual)
                table = rasters.pack_table(found)
                payload = replace(payload, raster_count=len(found), rasters=table)
        copies = blocks.with_block_copies(file, blocks.blocks_of(chunks), payload.copies)
        payload = replace(payload, copies=copies, deflated=True)

        head = output.write(pack_head(payload))
        _write(output, spans.deflated(_between(file, copies)))
        if output.tell() - head >= payload.rest_size:
            payload = replace(payload, deflated=False)
            output.seek(0)
            output.write(pack_head(payload))
            _write(output, _between(file, copies))
            output.truncate()
    return replace(payload, rest=Span.of(output)[head:])


def _write(stream: IO[bytes], parts: Iterable[bytes]) -> None:
    for part in parts:  # `writelines` would hold them all before a spooled file moves to the disk.
        stream.write(part)


def _between(file: Span, copies: Sequence[Copy]) -> Iterator[bytes]:
    position = 0
    for copy in copies:
        yield from spans.blocks(file[position : copy.offset])
        position = copy.end
    yield from spans.blocks(file[position:])


def restore(
    data: Data, chunks: Mapping[str, bytes], pixels: int, planes: Planes, output: IO[bytes]
) -> None:
    """Write the file to `output`, which is empty and can be read too, and check its SHA-256.

    The other arguments are those of `encode`. `planes` is called only if there are rasters.
    """
    from jicd.layers.original import blocks, jpegs, rasters

    payload = unpack(data)
    sources, table = blocks.blocks_of(chunks), rasters.unpack_table(payload)
    check_copies(payload.copies, [*map(len, sources), *(jpeg.size for jpeg in payload.jpegs)])
    sources += jpegs.restore(list(payload.jpegs), jpegs.pixel_budget(pixels))
    if payload.deflated:
        rest = spans.inflated(payload.rest, payload.rest_size, WHAT)
    else:
        rest = spans.blocks(payload.rest)

    position, pending = 0, memoryview(b"")
    for copy in payload.copies:
        while position < copy.offset:
            pending = pending or memoryview(next(rest))
            count = output.write(pending[: copy.offset - position])
            position, pending = position + count, pending[count:]
        position += output.write(memoryview(sources[copy.source])[copy.start :][: copy.length])
    output.write(pending)
    _write(output, rest)
    if table:
        rasters.apply(output, table, planes())
    if _sha256(Span.of(output)) != payload.summary.sha256:
        raise damaged("the SHA-256 does not match")


def _sha256(file: Data) -> str:
    digest = hashlib.sha256()
    for block in spans.blocks(file):
        digest.update(block)
    return digest.hexdigest()
