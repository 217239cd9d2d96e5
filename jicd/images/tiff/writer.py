"""A stack as a TIFF file, a page at a time. tifffile cannot write an EXIF directory or any tag."""

import itertools
import json
import math
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from jicd.core.geometry import Geometry
from jicd.core.pixels import Pixels, as_planes
from jicd.core.sample_types import as_bits, is_plain, native
from jicd.images.fitting import fit_metadata, fit_picture
from jicd.images.formats import Format
from jicd.images.ifd import LONG, LONG8, SHORT, Dialect, Directory, Field
from jicd.images.picture import Picture
from jicd.images.samples import premultiply, rescale, straighten
from jicd.images.stack import Plane, Stack
from jicd.images.tiff import fields, tags

_STRIP_BYTES = 1 << 18
_CLASSIC_BYTES = 2**32 - 2**28
"""The samples that a file with 32-bit offsets has room for."""
_NONE, _DEFLATE = 1, 8


def fit_stack(stack: Stack, form: Format) -> tuple[Stack, list[str]]:
    """The stack as `write_stack` takes it, and a note on each thing that differs."""
    geometry, dtype, maxval = stack.geometry, native(stack.dtype), stack.metadata.maxval
    if geometry.is_picture and is_plain(dtype):
        (plane,) = stack.planes()
        picture, notes = fit_picture(
            Picture(plane.pixels.astype(dtype, copy=False), stack.metadata), form
        )
        fitted = replace(
            Stack.of_picture(picture), planes=lambda: iter([Plane(picture.pixels, plane.valid)])
        )
        stack, maxval = fitted, picture.metadata.maxval
    else:
        metadata, notes = fit_metadata(stack.metadata, form)
        stack = replace(stack, metadata=metadata)
        if maxval := metadata.maxval:
            stack = stack.mapped(
                lambda plane: plane._replace(pixels=rescale(plane.pixels, 255, maxval))
            )
    if maxval and (nodata := stack.metadata.nodata) is not None and nodata in range(256):
        stack = replace(
            stack, metadata=replace(stack.metadata, nodata=round(nodata * maxval / 255) + 0.0)
        )
    if (ordered := _in_page_order(stack.geometry)) != stack.geometry:
        notes.append(f"TIFF holds its axes {geometry.axes} in the order {ordered.axes}.")
    return replace(stack, geometry=ordered), notes


def _in_page_order(geometry: Geometry) -> Geometry:
    """Only one axis can follow a page's rows and columns."""
    rest = geometry.axes.lstrip("ABCDEFGHIJKLMNOPQRSTUVWZ")
    if rest[:2] in ("YX", "XY") and len(rest) <= 3:
        return geometry
    order = geometry.outer + [i for i in range(len(geometry.axes)) if i not in geometry.outer]
    return Geometry(
        "".join(geometry.axes[i] for i in order),
        tuple(geometry.shape[i] for i in order),
        geometry.channels,
    )


@dataclass(frozen=True)
class _Form:
    """How every page is stored."""

    dialect: Dialect
    dtype: np.dtype
    size: tuple[int, ...]
    samples: int
    bits: int
    planar: bool
    compressed: bool = True

    @property
    def rows(self) -> int:
        row_bytes = self.size[1] * self.dtype.itemsize * (1 if self.planar else self.samples)
        return min(_STRIP_BYTES // row_bytes + 1, self.size[0]) if self.compressed else self.size[0]

    @property
    def predicts(self) -> bool:
        return self.compressed and self.dtype.kind != "f" and self.bits in (8, 16)

    def strip(self, samples: Pixels) -> bytes:
        """Of (rows, width, samples)."""
        words = as_bits(samples.astype(self.dtype, copy=False))
        if self.predicts:
            words = np.diff(words, axis=1, prepend=np.zeros_like(words[:, :1]))
        if self.bits < 8 * self.dtype.itemsize:
            each = (
                words.reshape(len(words), -1, 1) >> np.arange(self.bits, dtype=np.uint8)[::-1] & 1
            )
            words = np.packbits(each.reshape(len(words), -1).astype(bool), axis=1)
        data = words.astype(words.dtype.newbyteorder(self.dialect.order), copy=False).tobytes()  # type: ignore[arg-type]
        return zlib.compress(data) if self.compressed else data

    def fields(self, parts: list[tuple[int, int]]) -> dict[int, Field]:
        """For a page whose strips have these offsets and sizes."""
        wide = LONG8 if self.dialect.big else LONG
        numbers = {
            tags.WIDTH: (LONG, self.size[1]),
            tags.LENGTH: (LONG, self.size[0]),
            tags.BITS: (SHORT, *[self.bits] * self.samples),
            tags.COMPRESSION: (SHORT, _DEFLATE if self.compressed else _NONE),
            tags.STRIP_OFFSETS: (wide, *(start for start, _ in parts)),
            tags.SAMPLES: (SHORT, self.samples),
            tags.ROWS_PER_STRIP: (LONG, self.rows),
            tags.STRIP_BYTES: (wide, *(size for _, size in parts)),
            tags.PLANAR: (SHORT, 1 + self.planar),
        }
        if self.predicts:
            numbers[tags.PREDICTOR] = (SHORT, 2)
        if self.dtype.kind != "u":
            numbers[tags.SAMPLE_FORMAT] = (
                SHORT,
                *[2 if self.dtype.kind == "i" else 3] * self.samples,
            )
        return {tag: self.dialect.field(*field) for tag, field in numbers.items()}


class _File:
    """Appends strips and directories, and links each directory to the one before."""

    def __init__(self, stream: IO[bytes], dialect: Dialect):
        self.stream, self.dialect, self.link = stream, dialect, dialect.offset.size
        version = (
            struct.pack(dialect.order + "HHH", 43, 8, 0)
            if dialect.big
            else struct.pack(dialect.order + "H", 42)
        )
        stream.write((b"II" if dialect.order == "<" else b"MM") + version + dialect.offset.pack(0))

    def append(self, strips: Iterable[bytes]) -> list[tuple[int, int]]:
        return [(self.stream.tell(), self.stream.write(strip)) for strip in strips]

    def add(self, directory: Directory) -> None:
        stream, dialect = self.stream, self.dialect
        stream.write(bytes(stream.tell() % 2))
        start = stream.tell()
        end = start + stream.write(dialect.pack(directory, start))
        stream.seek(self.link)
        stream.write(dialect.offset.pack(start))
        stream.seek(end)
        self.link = start + dialect.link_position(directory)


def write_stack(stack: Stack, stream: IO[bytes]) -> list[str]:
    """`stack` is what `fit_stack` gave."""
    geometry, dtype, metadata = stack.geometry, native(stack.dtype), stack.metadata
    white = metadata.white if dtype == np.uint16 else metadata.maxval if dtype == np.uint8 else None
    bits = white.bit_length() if white else 8 * dtype.itemsize
    samples = 1 if geometry.axes[-1] in "YX" else geometry.shape[-1]
    count = geometry.count if geometry.channels else geometry.count // samples
    dialect, directories = fields.page_directories(metadata, bits)
    first = next(directories)
    layout = _layout(dialect, first, stack, samples)
    inverted = (
        white or np.iinfo(dtype).max
        if is_plain(dtype) and dialect.integer(layout, tags.PHOTOMETRIC) == tags.MIN_IS_WHITE
        else 0
    )
    if inverted and metadata.nodata is not None and metadata.nodata in range(inverted + 1):
        layout.fields[tags.GDAL_NODATA] = fields.text_field(str(inverted - int(metadata.nodata)))

    description = fields.text_of(first.fields, tags.DESCRIPTION)
    planar = dialect.integer(first, tags.PLANAR) == 2
    large = math.prod(geometry.shape) * dtype.itemsize > _CLASSIC_BYTES
    # ImageJ reads no BigTIFF, so its large files have one directory before all their pages.
    behind_one = count > 1 and (
        b'"truncated": true' in description or (large and description.startswith(b"ImageJ="))
    )
    wide_fields = any(
        each.kind >= LONG8
        for _, page in fields.own_pages(metadata)
        for each in page.fields.values()
    )
    dialect = replace(dialect, big=wide_fields or (large and not behind_one))
    form = _Form(dialect, dtype, geometry.size, samples, bits, planar, compressed=not behind_one)
    if not description and geometry.axes not in ("YX", "YXS", "IYX", "IYXS"):
        first.fields[tags.DESCRIPTION] = _axes_description(geometry, planar)

    file, planes = _File(stream, dialect), stack.planes()
    if behind_one:
        size = math.prod(geometry.size) * dtype.itemsize * (1 if planar else samples)
        strips = range(samples if planar else 1)
        page = Directory(
            first.fields | layout.fields | form.fields([(0, size) for _ in strips]), first.children
        )
        start = stream.tell() + len(dialect.pack(page, 0))
        page.fields |= form.fields([(start + size * number, size) for number in strips])
        file.add(page)
    for own in itertools.islice(itertools.chain([first], directories), count):
        plane = next(planes)
        if (
            dialect.integer(layout, tags.EXTRA_SAMPLES) == tags.PREMULTIPLIED
            and geometry.channels
            and not metadata.premultiplied
        ):
            plane = _premultiplied(plane, white, layout, dialect)
        if inverted:
            pixels = as_planes(plane.pixels)
            plane = plane._replace(
                pixels=np.concatenate([inverted - pixels[..., :1], pixels[..., 1:]], axis=2)
            )
        others = itertools.islice(planes, 0 if geometry.channels else samples - 1)
        parts = file.append(
            _strips(
                form,
                (each.pixels for each in itertools.chain([plane], others)),
                bool(geometry.channels),
            )
        )
        if not behind_one:
            file.add(Directory(own.fields | layout.fields | form.fields(parts), own.children))
        if plane.valid is not None:
            _add_mask(file, plane.valid)
    next(planes, None)  # Their source checks its own end.
    return []


def _layout(dialect: Dialect, first: Directory, stack: Stack, samples: int) -> Directory:
    """What the samples of every page mean."""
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


def _axes_description(geometry: Geometry, planar: bool) -> Field:
    """As tifffile writes and reads it."""
    order = list(range(len(geometry.axes)))
    if planar:
        order.insert(-3, order[-1])
        order.pop()
    axes, shape = "".join(geometry.axes[i] for i in order), [geometry.shape[i] for i in order]
    return fields.text_field(json.dumps({"shape": shape, "axes": axes}))


def _premultiplied(plane: Plane, white: int | None, layout: Directory, dialect: Dialect) -> Plane:
    """Again as the picture came, if that loses nothing. Otherwise `layout` says that it is not."""
    if is_plain(plane.pixels.dtype):
        white = white or int(np.iinfo(plane.pixels.dtype).max)
        stored = premultiply(plane.pixels, white)
        if np.array_equal(straighten(stored, white), plane.pixels):
            return plane._replace(pixels=stored)
    layout.fields[tags.EXTRA_SAMPLES] = dialect.field(SHORT, tags.STRAIGHT)
    return plane


def _strips(form: _Form, planes: Iterator[Pixels], together: bool) -> Iterator[bytes]:
    """Of one page. Bands are interleaved through a temporary file, and held one at a time."""
    (height, width), tops = form.size, range(0, form.size[0], form.rows)
    if together or form.planar or form.samples == 1:
        for plane in map(as_planes, planes):
            for part in np.moveaxis(plane, 2, 0)[..., None] if form.planar else [plane]:
                yield from (form.strip(part[top : top + form.rows]) for top in tops)
        return
    row_bytes = width * form.dtype.itemsize
    with tempfile.TemporaryFile() as spill:
        for plane in planes:
            spill.write(plane.astype(form.dtype, copy=False).tobytes())
        for top in tops:
            strip = np.empty((min(form.rows, height - top), width, form.samples), form.dtype)
            for band in range(form.samples):
                spill.seek((band * height + top) * row_bytes)
                strip[..., band] = np.frombuffer(
                    spill.read(len(strip) * row_bytes), form.dtype
                ).reshape(-1, width)
            yield form.strip(strip)


def _add_mask(file: _File, valid: Pixels) -> None:
    form = _Form(file.dialect, np.dtype(np.uint8), valid.shape, 1, 1, planar=False)
    parts = file.append(_strips(form, iter([valid]), together=True))
    kind = {
        tags.SUBFILE: file.dialect.field(LONG, tags.MASK),
        tags.PHOTOMETRIC: file.dialect.field(SHORT, tags.TRANSPARENCY),
    }
    file.add(Directory(form.fields(parts) | kind))
