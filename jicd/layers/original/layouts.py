"""Where TIFF, FITS, PNM and BMP files keep their uncompressed samples.

These are guesses, which `rasters.match` checks against the picture. Restoring never needs them.
"""

import contextlib
import itertools
import math
import re
import struct
from collections.abc import Iterator
from typing import Any

from jicd.core.pixels import Pixels, as_planes
from jicd.core.spans import Span
from jicd.errors import JicdError
from jicd.images.refusals import library
from jicd.layers.original.rasters import Area, Channel

_FITS_BLOCK, _FITS_CARD = 2880, 80
_PNM_HEADER = re.compile(
    rb"P[56](?:(?:\s|#[^\r\n]*+)++\d++){3}(?:#[^\r\n]*+)?\s|P7.*?\nENDHDR\r?\n", re.DOTALL
)
FORMATS = ("tiff", "fits", "pgm", "ppm", "pam", "bmp")


def channels_in(file: Span, form: str, plane: Pixels) -> list[Channel]:
    """Those of a file in one of `FORMATS` that have the size of `plane`, turned or not."""
    find = {"tiff": _tiff, "fits": _fits, "bmp": _bmp}.get(form, _pnm)
    found = []
    with contextlib.suppress(JicdError), library():
        for channel in find(file, as_planes(plane)):
            size = channel[-1].top + channel[-1].rows, channel[-1].left + channel[-1].columns
            if sorted(size) == sorted(plane.shape[:2]):
                found.append(channel)
    return found


def _interleaved(
    offset: int, shape: tuple[int, ...], sample_bytes: int, big_endian: bool, alignment: int = 1
) -> list[Channel]:
    rows, columns, channels = shape
    pixel = channels * sample_bytes
    row = -(-columns * pixel // alignment) * alignment
    area = Area(0, 0, rows, columns, offset, row, pixel, sample_bytes, big_endian)
    return [[area._replace(offset=offset + index * sample_bytes)] for index in range(channels)]


def _pnm(file: Span, plane: Pixels) -> Iterator[Channel]:
    """The samples follow the header. If its last line ends in CR LF, they still end the file."""
    if header := _PNM_HEADER.match(bytes(file[: 1 << 20])):
        for offset in dict.fromkeys([header.end(), len(file) - plane.nbytes]):
            yield from _interleaved(offset, plane.shape, plane.itemsize, True)


def _bmp(file: Span, plane: Pixels) -> Iterator[Channel]:
    offset, size, old_bits, bits = struct.unpack("<10xII6xH2xH", bytes(file[:30]))
    bits = old_bits if size == 12 else bits
    if bits in (8, 24, 32):
        yield from _interleaved(offset, (*plane.shape[:2], bits // 8), 1, False, alignment=4)


def _fits(file: Span, plane: Pixels) -> Iterator[Channel]:
    """Each unit is a header of whole blocks, and then its data, padded to whole blocks."""
    offset, cards = 0, dict[bytes, int]()
    while len(block := bytes(file[offset : offset + _FITS_BLOCK])) == _FITS_BLOCK:
        offset += _FITS_BLOCK
        lines = [block[start : start + _FITS_CARD] for start in range(0, _FITS_BLOCK, _FITS_CARD)]
        for line in lines:
            if found := re.match(rb"(BITPIX|NAXIS\d*|[PG]COUNT) *= *([+-]?\d+)", line):
                cards.setdefault(found[1], int(found[2]))
        if not any(line.startswith(b"END     ") for line in lines):
            continue
        sides = [cards[b"NAXIS%d" % (axis + 1)] for axis in range(cards[b"NAXIS"])]
        sample_bytes = abs(cards[b"BITPIX"]) // 8
        count = math.prod(sides) if sides else 0
        size = sample_bytes * cards.get(b"GCOUNT", 1) * (cards.get(b"PCOUNT", 0) + count)
        if not 0 <= size <= len(file) - offset:
            return
        columns, rows = (*sides, 1, 1)[:2]
        if size and rows * columns == plane.shape[0] * plane.shape[1]:
            for start in range(offset, offset + size, rows * columns * sample_bytes):
                yield from _interleaved(start, (rows, columns, 1), sample_bytes, True)
        offset, cards = offset + -(-size // _FITS_BLOCK) * _FITS_BLOCK, {}


def _tiff(file: Span, plane: Pixels) -> Iterator[Channel]:
    import tifffile

    file.stream.seek(file.start)
    with tifffile.TiffFile(file.stream, name="kept.tif", size=len(file), _multifile=False) as tiff:
        big_endian = tiff.byteorder == ">"
        for series in tiff.series:
            key = series.keyframe
            if key.compression != 1 or key.bitspersample not in (8, 16, 32, 64):
                continue
            if (start := series.dataoffset) is not None:  # ImageJ may describe only its first page.
                shape, sample_bytes = key.shaped[2:], key.bitspersample // 8
                end = min(start + series.nbytes, len(file))
                for offset in range(start, end, math.prod(shape) * sample_bytes):
                    yield from _interleaved(offset, shape, sample_bytes, big_endian)
            else:
                for page in filter(None, series.pages):
                    yield from _tiff_page(key, page.dataoffsets, big_endian)


def _tiff_page(key: Any, offsets: tuple[int, ...], big_endian: bool) -> Iterator[Channel]:
    """Strips or tiles, row by row, and then again for each channel that has its own."""
    separate, depth, height, width, channels = key.shaped
    tile = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, width)
    corners = list(itertools.product(range(0, height, tile[0]), range(0, width, tile[1])))
    if len(offsets) != separate * depth * len(corners):
        return
    for first in range(0, len(offsets), len(corners)):
        areas: list[list[Area]] = [[] for _ in range(channels)]
        for (top, left), offset in zip(corners, offsets[first:], strict=False):
            rows, columns = min(tile[0], height - top), min(tile[1], width - left)
            parts = _interleaved(offset, (*tile, channels), key.bitspersample // 8, big_endian)
            for channel, (area,) in zip(areas, parts, strict=True):
                if offset:  # Or else it is a sparse file's empty tile.
                    _extend(channel, area._replace(top=top, left=left, rows=rows, columns=columns))
        yield from filter(None, areas)


def _extend(channel: list[Area], area: Area) -> None:
    """A strip that follows the one before it in the file joins it."""
    if channel and (last := channel[-1]).left == area.left:
        follows = area.top - last.top, area.offset - last.offset
        if follows == (last.rows, last.rows * last.row_stride):
            channel[-1] = last._replace(rows=last.rows + area.rows)
            return
    channel.append(area)
