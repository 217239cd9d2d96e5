"""PNG. libpng codes the pixels, and never sees the metadata, of which it is a stern judge."""

from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np

from jicd.core.pixels import Pixels, as_planes
from jicd.images import palettes, png_metadata
from jicd.images.picture import Picture
from jicd.images.png_metadata import chunk, is_intact
from jicd.images.refusals import (
    check_size,
    cut_short,
    damaged,
    library,
    listed,
    several,
    trailing,
    unpack,
)
from jicd.images.samples import with_range

_SIGNATURE_BYTES, _HEADER_END = 8, 33
_GREY, _PALETTE = 0, 3


def read(data: bytes) -> Picture:
    critical, ancillary, end = [], [], _SIGNATURE_BYTES
    for kind, whole in _chunks(data, _SIGNATURE_BYTES):
        is_critical, end = kind[:1].isupper() or kind == b"tRNS", end + len(whole)
        if (is_critical or kind == b"eXIf") and not is_intact(whole):
            raise damaged("a checksum does not match")
        if kind == b"IHDR":
            check_size(*unpack(">II", whole, 8))
        elif kind == b"acTL" and unpack(">I", whole, 8)[0] > 1:
            raise several("frames")
        if is_critical:
            critical.append((kind, whole))
        else:
            ancillary.append(whole)
    bodies = {kind: whole[8:-4] for kind, whole in critical}
    if b"IEND" not in bodies:
        raise cut_short()
    bits, layout = unpack("8xBB", bodies.get(b"IHDR", b""))

    pixels, lut, is_opaque = None, None, b"tRNS" not in bodies
    with library():
        if layout == _PALETTE and is_opaque:
            pixels, lut = _intensities(data[:_SIGNATURE_BYTES], critical, bodies)
        if pixels is None:
            parts = (whole for _, whole in critical)
            pixels = imagecodecs.png_decode(b"".join([data[:_SIGNATURE_BYTES], *parts]))

    reader = png_metadata.Reader(bits >= 8 and is_opaque and (layout != _PALETTE or bool(lut)))
    for whole in ancillary:
        reader.take(whole)
    metadata, notes = reader.result()
    picture = Picture(pixels, replace(metadata, lut=lut), (*notes, *trailing(data[end:])))
    return with_range(picture, 65535 if bits == 16 else 255)


def _chunks(data: bytes, start: int) -> Iterator[tuple[bytes, memoryview]]:
    """The type and the whole of each chunk."""
    kind = b""
    while kind != b"IEND" and start < len(data):
        length, kind = unpack(">I4s", data, start)
        unpack(">I", data, start + 8 + length)
        yield kind, memoryview(data)[start : start + 12 + length]
        start += 12 + length


def _intensities(
    signature: bytes, critical: list[tuple[bytes, memoryview]], bodies: dict[bytes, memoryview]
) -> tuple[Pixels, bytes] | tuple[None, None]:
    """The indices and the table, if the palette is a ramp. libpng is told that they are grey."""
    header, entries = bytes(bodies[b"IHDR"]), bodies.get(b"PLTE", b"")
    table = np.frombuffer(entries, np.uint8)[: len(entries) // 3 * 3].reshape(-1, 3)[:256]
    if header[8] > 8 or not palettes.is_ramp(table):
        return None, None
    parts = (whole for kind, whole in critical if kind not in (b"IHDR", b"PLTE"))
    stretched = imagecodecs.png_decode(b"".join([signature, _header(header, _GREY), *parts]))
    indices = stretched // np.uint8(255 // (2 ** header[8] - 1))
    return (indices, palettes.to_lut(table)) if indices.max() < len(table) else (None, None)


def _header(body: bytes, layout: int) -> bytes:
    return chunk(b"IHDR", body[:9] + bytes([layout]) + body[10:])


def fit(picture: Picture, notes: list[str]) -> Picture:
    """Copied chunks with a value for each channel hold only while the channels stay the same."""
    channels, blocks = as_planes(picture.pixels).shape[2], picture.metadata.blocks
    lengths = {b"sBIT": channels, b"bKGD": 6 if channels > 2 else 2}
    if picture.metadata.lut:
        lengths = {b"sBIT": 3, b"bKGD": 1}
    copied, stale = [], []
    for kind, whole in _chunks(blocks.get("png", b""), 0):
        if len(whole) - 12 == lengths.get(kind, len(whole) - 12):
            copied.append(whole)
        else:
            stale.append(kind)
    if stale:
        notes.append(f"its {listed(stale)} chunk was made for other channels, and was left out.")
    return png_metadata.fit(
        picture.changed(picture.pixels, blocks={"png": b"".join(copied)}), notes
    )


def write(picture: Picture) -> bytes:
    data, metadata = bytes(imagecodecs.png_encode(picture.pixels)), picture.metadata
    header, palette = data[_SIGNATURE_BYTES:_HEADER_END], b""
    if metadata.lut:
        header = _header(header[8:-4], _PALETTE)
        palette = chunk(b"PLTE", palettes.from_lut(metadata.lut).tobytes())
    before, behind = png_metadata.placed(_chunks(metadata.blocks.get("png", b""), 0))
    described = [*png_metadata.chunks(metadata), before, palette, behind]
    return b"".join([data[:_SIGNATURE_BYTES], header, *described, memoryview(data)[_HEADER_END:]])
