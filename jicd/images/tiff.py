"""TIFF and BigTIFF. A TIFF file has no EXIF block: its descriptive fields are made into one."""

import io
import math
import re

import imagecodecs
import numpy as np
import tifffile

from jicd.core.pixels import Pixels, as_planes
from jicd.errors import JicdError
from jicd.images import exif, refusals
from jicd.images.ifd import LONG8, ORIENTATION, SHORT, Dialect, Directory
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, colour_space, cut_short, damaged, library, several
from jicd.images.samples import premultiply, straighten, whole_numbers, widen

_SUBFILE, _PHOTOMETRIC, _DESCRIPTION, _SUB_IFDS, _EXTRA_SAMPLES = 254, 262, 270, 330, 338
_RESOLUTION, _RESOLUTION_UNIT, _ICC, _DNG_VERSION = (282, 283, 296), 296, 34675, 50706
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_RAW = (32803, 34892)
_OTHER_SPACES = {5: "CMYK", 8: "Lab", 9: "Lab", 10: "Lab", 32844: "LogL", 32845: "LogLuv"}
_FAX, _OLD_JPEG, _JPEG = (2, 3, 4), 6, 7
_UNSPECIFIED, _PREMULTIPLIED, _STRAIGHT = 0, 1, 2
_MAX_DIRECTORIES = 64
_PAGES = (
    "holds several pages. Save each as a file of its own, "
    "or use `jicd burst encode` for grey frames of one scene."
)

_DESCRIPTIVE = {
    *(269, _DESCRIPTION, 271, 272, 285, 305, 306, 315, 316, 33432),  # Names, dates and rights
    *(18246, 18249, 40091, 40092, 40093, 40094, 40095),  # Windows' ratings and captions
    *(ORIENTATION, *_RESOLUTION, 301, 318, 319),  # Geometry and colour
    *(33550, 34735, 34736, 34737, 42112, 42113, *exif.MAP_POSITIONS),  # GeoTIFF and GDAL
}
_LAYOUT = re.compile(rb'\{"shape"|shape=|ImageJ=|<\?xml|<OME')
"""Descriptions that tell their programs how the samples are stored, which may change."""
_STACK = re.compile(r'(?s)^ImageJ=.*\nimages=(?!1\b)|^\{"shape".*"truncated": true')
"""Descriptions that tell of more pages behind the only directory."""


def read(data: bytes) -> Picture:
    dialect = Dialect.of(data)
    if dialect is None:
        raise cut_short()
    index, directory = _only_page(data, dialect)
    with library(), tifffile.TiffFile(io.BytesIO(data), is_lsm=False, is_ndpi=False) as file:
        page = file.pages[index].aspage()
        _check_page(page, len(data))
        if _STACK.search(page.description):
            raise JicdError(_PAGES)
        if _needs_libtiff(page):
            pixels, extra = _through_libtiff(data, dialect, directory, page), _STRAIGHT
        else:
            pixels, extra = _pixels(page)

    kept = _descriptive(dialect, directory)
    if extra != _STRAIGHT:
        kept.fields[_EXTRA_SAMPLES] = dialect.field(SHORT, extra)
    icc = bytes(directory.fields[_ICC].value) if _ICC in directory.fields else None
    block = dialect.block(kept) if kept.fields or kept.children else None
    return Picture(pixels, Metadata(block, icc))


def _only_page(data: bytes, dialect: Dialect) -> tuple[int, Directory]:
    """The one directory that is not marked as a smaller copy of another, and its number."""
    pages = [dialect.first(data)]
    while pages[-1].following and len(pages) < _MAX_DIRECTORIES:
        pages.append(dialect.read(data, pages[-1].following))
    below = [dialect.read(data, at) for at in dialect.integers(pages[0], _SUB_IFDS)[:8]]
    for page in pages + below:
        if _DNG_VERSION in page.fields or dialect.integer(page, _PHOTOMETRIC) in _RAW:
            raise JicdError(refusals.CAMERA_RAW)
    if not all(page.fields and page.whole for page in pages):
        raise cut_short()
    if len({page.link for page in pages}) < len(pages):
        raise damaged("its pages form a loop")

    def is_full(page: Directory) -> bool:
        return not dialect.integer(page, _SUBFILE) & 1

    full = [index for index, page in enumerate(pages) if is_full(page)]
    if len(full) > 1 or pages[-1].following or any(p.fields and is_full(p) for p in below):
        raise JicdError(_PAGES)
    index = full[0] if full else 0
    return index, pages[index]


def _check_page(page: tifffile.TiffPage, file_size: int) -> None:
    if page.photometric not in (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR):
        raise colour_space(_OTHER_SPACES.get(page.photometric, "an unknown colour space"))
    check_size(page.imagewidth, page.imagelength, page.samplesperpixel)
    if page.is_tiled:
        check_size(page.tilewidth, page.tilelength * page.tiledepth)
    if page.size > page.imagewidth * page.imagelength * page.samplesperpixel:
        raise several("slices")
    # tifffile would fill in what is missing with zeros. Only a part with no offset may be empty.
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    lost = any(start + size > file_size or bool(start) != bool(size) for start, size in parts)
    if lost or len(parts) < math.prod(page.chunked):
        raise cut_short()


def _needs_libtiff(page: tifffile.TiffPage) -> bool:
    converted = page.compression == _JPEG and page.planarconfig == 1
    return page.compression in (*_FAX, _OLD_JPEG) or (page.photometric == _YCBCR and not converted)


def _through_libtiff(
    data: bytes, dialect: Dialect, directory: Directory, page: tifffile.TiffPage
) -> Pixels:
    """Fax coding and YCbCr, which tifffile lacks. libtiff gives 8-bit RGBA for them."""
    if page.bitspersample > 8 or page.samplesperpixel not in (1, 3):
        raise colour_space("YCbCr with alpha or over 8 bits")
    unturned = bytearray(data)
    if ORIENTATION in directory.fields:  # libtiff would apply the flips, but not the quarter turns.
        dialect.overwrite(unturned, directory.fields[ORIENTATION], 1)
    rgba = imagecodecs.tiff_decode(unturned, page.index, asrgb=True)
    return rgba[..., : 3 if page.photometric in (_RGB, _PALETTE, _YCBCR) else 1]


def _pixels(page: tifffile.TiffPage) -> tuple[Pixels, int]:
    """The pixels with straight alpha, and what the file calls its alpha channel."""
    stored = page.asarray(squeeze=False).reshape(page.shaped)[:, 0]
    samples = np.moveaxis(stored, 0, 2).reshape(page.imagelength, page.imagewidth, -1)
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    samples = samples.astype(np.uint8) if samples.dtype == bool else whole_numbers(samples)
    counted = page.sampleformat == 1 and bits <= 16
    white = 2**bits - 1 if counted else 65535
    extra = int(page.extrasamples[-1]) if page.extrasamples else _UNSPECIFIED
    if samples.shape[2] not in (2, 4):
        extra = _STRAIGHT

    if not counted and (page.photometric == _MIN_IS_WHITE or extra == _PREMULTIPLIED):
        raise JicdError("its samples have no value for white. Save it with 16-bit integers.")
    if page.photometric == _PALETTE:
        colours = _palette(page.colormap)[samples[..., 0]]
        alpha = samples[..., 1:].astype(np.uint32) * np.iinfo(colours.dtype).max // white
        return np.concatenate([colours, alpha.astype(colours.dtype)], axis=2), _STRAIGHT
    if page.photometric == _MIN_IS_WHITE:
        samples[..., 0] = white - samples[..., 0]
    if extra == _PREMULTIPLIED:
        samples = straighten(samples, white)
    return widen(samples, white), extra


def _palette(colormap: Pixels | None) -> Pixels:
    """Shaped (N, 3). TIFF holds 16 bits, which most programs fill from 8 in one of three ways."""
    if colormap is None:
        raise damaged("its palette is missing")
    for step in (257, 256, 1):
        if not (colormap % step).any() and colormap.max() <= 255 * step:
            return (colormap.T // step).astype(np.uint8)
    return colormap.T


def _descriptive(dialect: Dialect, directory: Directory) -> Directory:
    """The fields that tell of the picture, and not of how it is stored."""
    fields = {
        tag: field
        for tag, field in directory.fields.items()
        if tag in _DESCRIPTIVE
        and field.kind < LONG8
        and not (tag == _DESCRIPTION and _LAYOUT.match(field.value))
        and not (tag == ORIENTATION and dialect.integer(directory, tag) == 1)
    }
    x, y = (fields[tag].value if tag in fields else b"" for tag in _RESOLUTION[:2])
    if dialect.integer(directory, _RESOLUTION_UNIT) == 1 and x == y:  # Square, and of no size.
        fields = {tag: field for tag, field in fields.items() if tag not in _RESOLUTION}
    return Directory(fields, directory.children)


def write(picture: Picture) -> bytes:
    source, described = exif.parse(picture.metadata.exif)
    dialect = Dialect(source.order, big=picture.pixels.nbytes > 2**32 - 2**28)
    extra = source.integer(described, _EXTRA_SAMPLES, _STRAIGHT)
    pixels, extra = _with_alpha_as(picture.pixels, extra)
    channels, stream = as_planes(pixels).shape[2], io.BytesIO()
    tifffile.imwrite(
        stream,
        pixels,
        bigtiff=dialect.big,
        byteorder="<" if dialect.order == "<" else ">",
        photometric=_RGB if channels >= 3 else _MIN_IS_BLACK,
        planarconfig="contig" if channels > 1 else None,
        extrasamples=[extra] if channels in (2, 4) else None,
        compression="zlib",
        predictor=True,
        iccprofile=picture.metadata.icc,
        metadata=None,
        software=False,
    )
    kept = _descriptive(source, described)
    if not kept.fields and not kept.children:
        return stream.getvalue()

    # tifffile cannot write an EXIF directory, so a new first directory goes at the end.
    fields = dialect.first(stream.getvalue()).fields
    if kept.fields.keys() & set(_RESOLUTION):
        fields.pop(_RESOLUTION_UNIT, None)
    stream.write(bytes(stream.seek(0, io.SEEK_END) % 2))
    start = stream.tell()
    stream.write(dialect.pack(Directory(fields | kept.fields, kept.children), start))
    stream.seek(dialect.offset.size)
    stream.write(dialect.offset.pack(start))
    return stream.getvalue()


def _with_alpha_as(pixels: Pixels, extra: int) -> tuple[Pixels, int]:
    """Premultiplied again if the picture came so, and if that loses nothing."""
    if extra == _PREMULTIPLIED and as_planes(pixels).shape[2] in (2, 4):
        white = int(np.iinfo(pixels.dtype).max)
        stored = premultiply(pixels, white)
        if np.array_equal(straighten(stored, white), pixels):
            return stored, extra
    return pixels, extra if extra == _UNSPECIFIED else _STRAIGHT
