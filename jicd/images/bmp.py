"""BMP. Pillow reads it, but writes neither alpha that others see nor an ICC profile."""

import io
import struct
from typing import Any

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from jicd.core.pixels import Pixels, as_planes
from jicd.errors import JicdError
from jicd.images import palettes, resolutions
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, cut_short, damaged, dropped, library, unpack

_FILE_HEADER, _CORE_HEADER, _INFO_HEADER, _V4_HEADER, _V5_HEADER = 14, 12, 40, 108, 124
_PLAIN, _BIT_FIELDS = 0, 3
_EMBEDDED, _LINKED, _SRGB, _CALIBRATED = b"DEBM", b"KNIL", b"BGRs", bytes(4)
_RGBA_MASKS = 0xFF0000, 0xFF00, 0xFF, 0xFF000000
_PERCEPTUAL = 4


def read(data: bytes) -> Picture:
    start, palette = _palette(data)
    # Pillow misreads some pictures whose palette is grey, so it is shown one that starts with blue.
    shown = data[:start] + b"\xff\0\0" + data[start + 3 :] if palette.size else data
    with library():
        image = BmpImageFile(io.BytesIO(shown))  # `Image.open` has a lower limit of its own.
        check_size(*image.size)
        tile: Any = image.tile[0]
        if tile.codec_name == "raw" and tile.offset + tile.args[1] * image.height > len(data) + 3:
            raise cut_short()
        pixels = np.asarray(image)
    lut = None
    if palette.size:
        if pixels.max() >= len(palette):
            raise damaged("a pixel has no colour in its palette")
        if (palette == palette[:, :1]).all():
            pixels = palette[:, 0][pixels]
        elif palettes.is_ramp(palette):
            lut = palettes.to_lut(palette)
        else:
            pixels = palette[pixels]
    (size,) = unpack("<I", data, _FILE_HEADER)
    x, y = unpack("<24xii", data, _FILE_HEADER) if size >= _INFO_HEADER else (0, 0)
    metadata = Metadata(icc=_icc(data), resolution=resolutions.stated(x, y, "m"), lut=lut)
    return Picture(pixels, metadata, _other_colours(data) if size >= _V4_HEADER else ())


def _other_colours(data: bytes) -> tuple[str, ...]:
    """Programs disagree on what the numbers of a calibrated space mean."""
    space, numbers = unpack("<56x4s48s", data, _FILE_HEADER)
    if space == _CALIBRATED and any(numbers):
        return (dropped("calibrated colour space"),)
    return (dropped("link to an ICC profile"),) if space == _LINKED else ()


def _palette(data: bytes) -> tuple[int, Pixels]:
    """Where the palette stands, and its (N, 3) colours: none in a picture of over 8 bits."""
    raster, size = unpack("<II", data, 10)
    start, entry = _FILE_HEADER + size, 3 if size == _CORE_HEADER else 4
    if size == _CORE_HEADER:
        (bits,), used = unpack("<H", data, 24), 0
    else:
        bits, used = unpack("<H16xI", data, 28)
    count = min(used or 2**bits, 256) if bits <= 8 else 0
    if raster > start:
        count = min(count, (raster - start) // entry)
    (table,) = unpack(f"{count * entry}s", data, start)
    if bits <= 8 and not table:
        raise damaged("its palette is missing")
    return start, np.frombuffer(table, np.uint8).reshape(count, entry)[:, 2::-1]


def _icc(data: bytes) -> bytes | None:
    if unpack("<I", data, _FILE_HEADER) != (_V5_HEADER,):
        return None
    space, start, size = unpack("<56x4s52xII", data, _FILE_HEADER)
    return unpack(f"{size}s", data, _FILE_HEADER + start)[0] if space == _EMBEDDED else None


def fit(picture: Picture, notes: list[str]) -> Picture:
    return resolutions.fit(picture, "BMP", notes, ["m"], 2**31 - 1)


def write(picture: Picture) -> bytes:
    planes, icc = as_planes(picture.pixels), picture.metadata.icc or b""
    height, width, channels = planes.shape
    rows = planes[::-1, :, [2, 1, 0, 3][:channels] if channels > 1 else [0]].reshape(height, -1)
    raster = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))).tobytes()
    lut, density = picture.metadata.lut, picture.metadata.resolution
    table = (
        palettes.from_lut(lut) if lut else np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, 1)
    )
    palette = np.pad(table[:, ::-1], ((0, 0), (0, 1))).tobytes() if channels == 1 else b""
    size = _V5_HEADER if icc or channels == 4 else _INFO_HEADER
    start = _FILE_HEADER + size + len(palette)
    if (end := start + len(raster) + len(icc)) >= 2**32:
        raise JicdError("BMP cannot hold 4 GiB. Write a .png or .tif file.")

    coding = _BIT_FIELDS if channels == 4 else _PLAIN
    header = struct.pack("<2sI4xI", b"BM", end, start)
    header += struct.pack("<IiiHHII", size, width, height, 1, 8 * channels, coding, len(raster))
    per_metre = (int(density.x), int(density.y)) if density else (0, 0)
    header += struct.pack("<iiI4x", *per_metre, len(table) if lut else 0)
    if size == _V5_HEADER:
        header += struct.pack("<4I", *_RGBA_MASKS) if channels == 4 else bytes(16)
        space, offset = (_EMBEDDED, end - len(icc) - _FILE_HEADER) if icc else (_SRGB, 0)
        header += struct.pack("<4s48x3I4x", space, _PERCEPTUAL, offset, len(icc))
    return b"".join([header, palette, raster, icc])
