"""The samples of a page, as one picture or as bands that are read one at a time."""

import functools
import math
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator

import imagecodecs
import numpy as np
import tifffile

from jicd.core.pixels import Pixels
from jicd.core.sample_types import native, nearest
from jicd.core.spans import Span
from jicd.errors import JicdError
from jicd.images.ifd import ORIENTATION, Dialect
from jicd.images.refusals import check_size, colour_space, cut_short
from jicd.images.tiff import tags

_SPACES = (
    tags.MIN_IS_WHITE,
    tags.MIN_IS_BLACK,
    tags.RGB,
    tags.PALETTE,
    tags.TRANSPARENCY,
    tags.YCBCR,
)
_OTHER_SPACES = {5: "CMYK", 8: "Lab", 9: "Lab", 10: "Lab", 32844: "LogL", 32845: "LogLuv"}
_FAX, _OLD_JPEG, _JPEG = (2, 3, 4), 6, 7
_LERC = 34887
_READ_AT_ONCE = 1 << 22


def check_page(page: tifffile.TiffPage, file_size: int) -> None:
    if page.photometric not in _SPACES:
        raise colour_space(_OTHER_SPACES.get(page.photometric, "an unknown colour space"))
    if page.dtype is None or page.dtype.kind not in "buif":
        raise JicdError("holds complex or unknown samples. Save their magnitudes as floats first.")
    check_size(page.imagewidth, page.imagelength, min(page.samplesperpixel, 1))
    if page.is_tiled:
        check_size(page.tilewidth, page.tilelength * page.tiledepth)
    # tifffile would fill in what is missing with zeros. Only a part with no offset may be empty.
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    lost = any(start + size > file_size or bool(start) != bool(size) for start, size in parts)
    if lost or len(parts) < math.prod(page.chunked):
        raise cut_short()


def stored_type(page: tifffile.TiffPage) -> np.dtype:
    assert page.dtype is not None
    return np.dtype(np.uint8) if page.dtype.kind == "b" else native(page.dtype)


def gap_value(page: tifffile.TiffPage, nodata: float | None) -> float:
    """What GDAL reads where a sparse file has no samples. tifffile misses the largest floats."""
    dtype = stored_type(page)
    if nodata is None or not math.isfinite(nodata):
        return nodata if nodata is not None and dtype.kind == "f" else 0
    return nearest(np.array(nodata), dtype).item()


def needs_libtiff(page: tifffile.TiffPage) -> bool:
    converted = page.compression == _JPEG and page.planarconfig == 1
    return page.compression in (*_FAX, _OLD_JPEG) or (
        page.photometric == tags.YCBCR and not converted
    )


def through_libtiff(data: Span, dialect: Dialect, page: tifffile.TiffPage) -> Pixels:
    """Fax coding and YCbCr, which tifffile lacks. libtiff gives 8-bit RGBA for them, black at 0."""
    if page.bitspersample > 8 or page.samplesperpixel not in (1, 3):
        raise colour_space("YCbCr with alpha or over 8 bits")
    unturned, fields = bytearray(bytes(data)), dialect.read(data, page.offset).fields
    if ORIENTATION in fields:  # libtiff would apply the flips, but not the quarter turns.
        dialect.overwrite(unturned, fields[ORIENTATION], 1)
    rgba = imagecodecs.tiff_decode(unturned, page.index, asrgb=True)
    return rgba[..., : 3 if page.photometric in (tags.RGB, tags.PALETTE, tags.YCBCR) else 1]


def planes_of(page: tifffile.TiffPage, together: bool, data: Span) -> Iterator[Pixels]:
    """(H, W, C) for each slice, with all its samples `together` or else with one at a time."""
    height, width, dtype = page.imagelength, page.imagewidth, stored_type(page)
    is_whole = all(page.dataoffsets) and not _own_decoder(page)
    if is_whole and page.imagedepth == 1 and (together or page.samplesperpixel == 1):
        stored = page.asarray(squeeze=False).reshape(page.shaped)[:, 0]
        yield np.moveaxis(stored, 0, 2).reshape(height, width, -1).astype(dtype, copy=False)
        return

    # Bands are interleaved in the file. They are sorted through a temporary one, part by part.
    places = defaultdict(list)
    with tempfile.TemporaryFile() as spill:
        for (first_band, first_slice, top, left), part in _parts(page, data):
            part = part[: page.imagedepth - first_slice, : height - top, : width - left]
            places[first_band, first_slice, *part.shape[::3]].append(
                (spill.tell(), top, left, part.shape)
            )
            spill.write(np.moveaxis(part, 3, 1).astype(dtype).tobytes())

        def band(z: int, number: int) -> Pixels:
            plane = np.full((height, width), page.nodata, dtype)  # As a sparse file's gaps are.
            for (first_band, first_slice, slices, bands), parts in places.items():
                if 0 <= z - first_slice < slices and 0 <= number - first_band < bands:
                    for start, top, left, (_, rows, columns, _) in parts:
                        size = rows * columns * dtype.itemsize
                        spill.seek(start + ((z - first_slice) * bands + number - first_band) * size)
                        found = np.frombuffer(spill.read(size), dtype).reshape(rows, columns)
                        plane[top : top + rows, left : left + columns] = found
            return plane

        for z in range(page.imagedepth):
            bands = (band(z, number) for number in range(page.samplesperpixel))
            yield from [np.dstack(list(bands))] if together else (one[..., None] for one in bands)


def _parts(page: tifffile.TiffPage, data: Span) -> Iterator[tuple[tuple[int, ...], Pixels]]:
    """Where each part starts (band, slice, row, column), and its (slices, rows, columns, bands)."""
    if decode := _own_decoder(page):
        places = zip(page.dataoffsets, page.databytecounts, strict=False)
        for index, (start, size) in enumerate(places):
            if size:
                _, position, shape = page.decode(None, index)
                samples = decode(bytes(data[start : start + size]))
                yield position[:4], samples.reshape(1, -1, *shape[2:])
    elif page.is_final and all(page.dataoffsets):
        yield from _uncompressed_parts(page, data)
    else:
        for part, position, _ in page.segments(maxworkers=1, buffersize=_READ_AT_ONCE):
            if part is not None:
                yield position[:4], part


def _own_decoder(page: tifffile.TiffPage) -> Callable[[bytes], Pixels] | None:
    """For the strips or tiles that tifffile would misread."""
    if page.compression == _LERC and stored_type(page).kind == "f":
        return _lerc_with_nan
    is_grey = page.photometric in (tags.MIN_IS_WHITE, tags.MIN_IS_BLACK)
    if page.compression == _JPEG and is_grey and page.shaped[4] == 3 and not page.is_jfif:
        return functools.partial(  # Left to itself, libjpeg takes any three bands for YCbCr.
            imagecodecs.jpeg8_decode, tables=page.jpegtables, colorspace="RGB", outcolorspace="RGB"
        )
    return None


def _lerc_with_nan(stored: bytes) -> Pixels:
    """LERC holds NaN as a mask. Where that differs between bands, they lie one after another."""
    samples, valid = imagecodecs.lerc_decode(stored, masks=True)
    if valid is None:
        return samples
    samples[~valid] = np.nan
    return np.moveaxis(samples, 0, 2) if valid.ndim == 3 else samples


def _uncompressed_parts(
    page: tifffile.TiffPage, data: Span
) -> Iterator[tuple[tuple[int, ...], Pixels]]:
    """Such a page may be one strip, of any size."""
    separate, slices, height, width, bands = page.shaped
    dtype = stored_type(page).newbyteorder(page.parent.byteorder)
    row_bytes = width * bands * dtype.itemsize
    rows = _READ_AT_ONCE // row_bytes + 1
    for number in range(separate * slices):
        for top in range(0, height, rows):
            start = page.dataoffsets[0] + (number * height + top) * row_bytes
            stored = bytes(data[start : start + min(rows, height - top) * row_bytes])
            yield (
                (*divmod(number, slices), top, 0),
                np.frombuffer(stored, dtype).reshape(1, -1, width, bands),
            )


def planes_behind(
    page: tifffile.TiffPage, together: bool, data: Span, start: int
) -> Iterator[Pixels]:
    """As `planes_of`, for an uncompressed page like this one that has no directory."""
    dtype = stored_type(page)
    stored = np.frombuffer(
        bytes(data[start : start + page.nbytes]), dtype.newbyteorder(page.parent.byteorder)
    )
    for plane in np.moveaxis(stored.astype(dtype).reshape(page.shaped), 0, 3):
        plane = plane.reshape(page.imagelength, page.imagewidth, -1)
        yield from [plane] if together else np.moveaxis(plane, 2, 0)[..., None]
