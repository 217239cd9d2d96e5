"""A stack as a TIFF file, a page at a time. tifffile cannot write an EXIF directory or any tag."""

import itertools
import json
import math
from dataclasses import replace
from typing import IO

import numpy as np

from jicd.core.geometry import Geometry
from jicd.core.pixels import Pixels, as_planes
from jicd.core.sample_types import is_plain, native
from jicd.images.fitting import fit_metadata, fit_picture
from jicd.images.formats import Format
from jicd.images.ifd import LONG8, SECOND_DESCRIPTION, SHORT, Dialect, Directory
from jicd.images.picture import Picture
from jicd.images.samples import premultiply, rescale, straighten, widen
from jicd.images.stack import Plane, Stack
from jicd.images.tiff import fields, tags
from jicd.images.tiff.storage import PageStorage, TiffOutput

_CLASSIC_BYTES = 2**32 - 2**28
"""The samples that a file with 32-bit offsets has room for."""
_MOST_SAMPLES = 65535


def fit_stack(stack: Stack, form: Format) -> tuple[Stack, list[str]]:
    """The stack as `write_stack` takes it, and a note on each thing that differs."""
    geometry = stack.geometry
    is_picture = geometry.is_picture and is_plain(stack.dtype)
    stack, notes = (_fit_picture if is_picture else _fit_planes)(_clear_of_nodata(stack), form)
    maxval, nodata = stack.metadata.maxval, stack.metadata.nodata
    if maxval and nodata is not None and nodata in range(256):
        nodata = float(round(nodata * maxval / 255))
    if (ordered := _in_page_order(stack.geometry)) != stack.geometry:
        notes.append(f"TIFF holds its axes {geometry.axes} in the order {ordered.axes}.")
    return replace(stack, geometry=ordered, metadata=replace(stack.metadata, nodata=nodata)), notes


def _fit_picture(stack: Stack, form: Format) -> tuple[Stack, list[str]]:
    (plane,) = stack.planes()
    pixels = plane.pixels.astype(native(stack.dtype), copy=False)
    picture, notes = fit_picture(Picture(pixels, stack.metadata), form)
    return Stack.of_picture(picture).mapped(lambda each: each._replace(valid=plane.valid)), notes


def _fit_planes(stack: Stack, form: Format) -> tuple[Stack, list[str]]:
    metadata, notes = fit_metadata(stack.metadata, form)
    if maxval := metadata.maxval:
        stack = stack.mapped(lambda each: each._replace(pixels=rescale(each.pixels, 255, maxval)))
    return replace(stack, metadata=metadata), notes


def _clear_of_nodata(stack: Stack) -> Stack:
    """Going back to under 8 bits must round no sample of a lossy layer to the no-data value."""
    maxval, nodata = stack.metadata.maxval, stack.metadata.nodata
    if not maxval or stack.dtype != np.uint8 or nodata is None or nodata not in range(256):
        return stack
    table = np.arange(256, dtype=np.uint8)
    stored = rescale(table, 255, maxval)
    mark = int(stored[int(nodata)])
    table[(stored == mark) & (table != nodata)] = widen(np.array(mark - 1 if mark else 1), maxval)
    return stack.mapped(lambda plane: plane._replace(pixels=table[plane.pixels]))


def _in_page_order(geometry: Geometry) -> Geometry:
    """Only one axis can follow a page's rows and columns."""
    axes, shape = geometry.axes, geometry.shape
    if set(axes[-2:]) == {"Y", "X"} or (axes[-3:-1] in ("YX", "XY") and shape[-1] <= _MOST_SAMPLES):
        return geometry
    order = geometry.outer + [i for i in range(len(axes)) if i not in geometry.outer]
    return replace(
        geometry, axes="".join(axes[i] for i in order), shape=tuple(shape[i] for i in order)
    )


def write_stack(stack: Stack, stream: IO[bytes]) -> list[str]:
    """`stack` is what `fit_stack` gave. There is nothing more to note."""
    geometry, white = stack.geometry, _white(stack)
    bits = white.bit_length() if white else 8 * stack.dtype.itemsize
    dialect, directories = fields.page_directories(stack.metadata, bits)
    first = next(directories)
    storage = _storage(stack, dialect, first, bits)
    layout = _layout(stack, dialect, first, storage.samples)
    _describe_axes(first, geometry, storage.planar)
    stack = _inverted_again(_premultiplied_again(stack, dialect, layout), dialect, layout)

    output, planes = TiffOutput(stream, storage.dialect), stack.planes()
    if not storage.compressed:
        output.add_leading_directory(first, layout.fields, storage)
    bands = 1 if geometry.channels else storage.samples
    for plane, own in zip(planes, itertools.chain([first], directories), strict=False):
        page = itertools.chain([plane], itertools.islice(planes, bands - 1))
        places = output.add_strips(storage.strips(each.pixels for each in page))
        if storage.compressed:
            output.add_directory(own, layout.fields, storage.fields(places))
        if plane.valid is not None:
            output.add_mask(plane.valid)
    return []


def _white(stack: Stack) -> int | None:
    """None unless its samples are `uint8` or `uint16`."""
    if not is_plain(stack.dtype):
        return None
    declared = stack.metadata.maxval if stack.dtype == np.uint8 else stack.metadata.white
    return declared or int(np.iinfo(stack.dtype).max)


def _storage(stack: Stack, dialect: Dialect, first: Directory, bits: int) -> PageStorage:
    """Pages are left uncompressed only where they all lie behind one directory.

    That is how ImageJ, which reads no BigTIFF, stores a large file.
    """
    geometry, dtype = stack.geometry, native(stack.dtype)
    samples = 1 if geometry.axes[-1] in "YX" else geometry.shape[-1]
    has_pages = math.prod(geometry.shape) > math.prod(geometry.size) * samples
    is_large = math.prod(geometry.shape) * dtype.itemsize > _CLASSIC_BYTES
    is_imagej = fields.text_of(first.fields, tags.DESCRIPTION).startswith(b"ImageJ=")
    behind_one = has_pages and (fields.is_truncated(first.fields) or (is_large and is_imagej))
    own = (each for _, page in fields.own_pages(stack.metadata) for each in page.fields.values())
    big = any(each.kind >= LONG8 for each in own) or (is_large and not behind_one)
    planar = dialect.integer(first, tags.PLANAR) == 2
    return PageStorage(
        replace(dialect, big=big), dtype, geometry.size, samples, bits, planar, not behind_one
    )


def _layout(stack: Stack, dialect: Dialect, first: Directory, samples: int) -> Directory:
    """What the samples of every page mean. It takes the place of what `first` says of that."""
    channels, metadata = stack.geometry.channels, stack.metadata
    usual = tags.RGB if channels >= 3 else tags.PALETTE if metadata.lut else tags.MIN_IS_BLACK
    photometric = dialect.integer(first, tags.PHOTOMETRIC, usual)
    layout = Directory({tags.PHOTOMETRIC: dialect.field(SHORT, photometric)})
    count = samples - (3 if photometric == tags.RGB else 1)
    extras = dialect.integers(first, tags.EXTRA_SAMPLES)
    if channels and metadata.premultiplied:
        extras = (tags.PREMULTIPLIED,)
    if len(extras) != count:
        extras = (tags.STRAIGHT if channels else tags.UNSPECIFIED,) * count
    first.fields.pop(tags.EXTRA_SAMPLES, None)
    if extras:
        layout.fields[tags.EXTRA_SAMPLES] = dialect.field(SHORT, *extras)
    return layout


def _describe_axes(first: Directory, geometry: Geometry, planar: bool) -> None:
    """As tifffile does, after any caption, unless the pages or a description tell them already."""
    caption = fields.text_of(first.fields, tags.DESCRIPTION)
    is_described = fields.LAYOUT_TEXT.match(caption) or SECOND_DESCRIPTION in first.fields
    if is_described or geometry.axes in ("YX", "YXS", "IYX", "IYXS"):
        return
    order = list(range(len(geometry.axes)))
    if planar:
        order[-3:] = order[-1], *order[-3:-1]
    axes, shape = "".join(geometry.axes[i] for i in order), [geometry.shape[i] for i in order]
    text = fields.text_field(json.dumps({"shape": shape, "axes": axes}))
    first.fields[SECOND_DESCRIPTION if caption else tags.DESCRIPTION] = text


def _premultiplied_again(stack: Stack, dialect: Dialect, layout: Directory) -> Stack:
    """As the picture came, if that loses nothing. Otherwise `layout` will say that it is not."""
    was = dialect.integer(layout, tags.EXTRA_SAMPLES) == tags.PREMULTIPLIED
    if not (was and stack.geometry.channels) or stack.metadata.premultiplied:
        return stack
    if stack.geometry.is_picture and (white := _white(stack)):
        (plane,) = stack.planes()
        stored = premultiply(plane.pixels, white)
        if np.array_equal(straighten(stored, white), plane.pixels):
            return replace(stack, planes=lambda: iter([plane._replace(pixels=stored)]))
    layout.fields[tags.EXTRA_SAMPLES] = dialect.field(SHORT, tags.STRAIGHT)
    return stack


def _inverted_again(stack: Stack, dialect: Dialect, layout: Directory) -> Stack:
    """Where white was 0: the first sample of each pixel, and the no-data value in `layout`."""
    geometry, white, nodata = stack.geometry, _white(stack), stack.metadata.nodata
    if not white or dialect.integer(layout, tags.PHOTOMETRIC) != tags.MIN_IS_WHITE:
        return stack
    if nodata is not None and nodata in range(white + 1):
        layout.fields[tags.GDAL_NODATA] = fields.text_field(str(white - int(nodata)))
    bands = 1 if geometry.channels or geometry.axes[-1] in "YX" else geometry.shape[-1]

    def inverted(number: int, plane: Plane) -> Plane:
        pixels: Pixels = as_planes(plane.pixels).copy()
        if number % bands == 0:
            pixels[..., 0] = white - pixels[..., 0]
        return plane._replace(pixels=pixels)

    return replace(stack, planes=lambda: itertools.starmap(inverted, enumerate(stack.planes())))
