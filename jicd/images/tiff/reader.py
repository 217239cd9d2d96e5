"""A TIFF file as a stack, whose planes are read when they are reached."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile

from jicd.core.pixels import Pixels
from jicd.core.spans import Span
from jicd.images.ifd import ORIENTATION, SECOND_DESCRIPTION, SHORT, Dialect, Directory
from jicd.images.metadata import Metadata
from jicd.images.refusals import cut_short, dropped, library
from jicd.images.samples import exceeds_alpha, straighten
from jicd.images.stack import Plane, Stack
from jicd.images.tiff import fields, page_samples, tags
from jicd.images.tiff.meaning import Meaning
from jicd.images.tiff.pages import Page, find_pages, find_series, unlike_pages

_ONE_FILE: dict[str, Any] = {
    f"is_{kind}": False for kind in ("lsm", "ndpi", "scanimage", "mmstack", "ndtiff")
}
"""tifffile would guess at the directories of these kinds, or open the files beside them."""


@contextmanager
def open_stack(stream: IO[bytes]) -> Iterator[Stack]:
    """Its planes are as they are stored, and not yet upright."""
    data = Span.of(stream)
    if (dialect := Dialect.of(bytes(data[:16]))) is None:
        raise cut_short()
    contents = find_pages(data, dialect)
    stream.seek(0)
    with library():
        file = tifffile.TiffFile(stream, name="picture.tif", _multifile=False, **_ONE_FILE)
    with file:
        with library():
            reader = _Reader(file, data, dialect, contents.pages, list(contents.notes))
            stack = _with_straight_alpha(reader.stack(), reader.meaning.white)
        yield stack


def _with_straight_alpha(stack: Stack, white: int | None) -> Stack:
    """A single premultiplied picture is divided by its alpha, unless that would lose something."""
    metadata = stack.metadata
    if not (stack.geometry.is_picture and metadata.premultiplied and white):
        return stack
    (stored,) = stack.planes()
    if exceeds_alpha(stored.pixels) or metadata.nodata is not None:
        return stack
    plane = stored._replace(pixels=straighten(stored.pixels, max(white, 255)))
    metadata = replace(metadata, premultiplied=False)
    return replace(stack, planes=lambda: iter([plane]), metadata=metadata)


class _Reader:
    def __init__(
        self,
        file: tifffile.TiffFile,
        data: Span,
        dialect: Dialect,
        pages: list[Page],
        notes: list[str],
    ):
        self.file, self.data, self.dialect = file, data, dialect
        self.pages, self.notes = pages, notes
        self.nodata = fields.nodata_of(pages[0].directory.fields)
        self.first = first = self._page(pages[0].index, self.nodata)
        self.meaning = Meaning.of(first)
        self.series = find_series(file, pages, first)

        stored = np.zeros((1, 1, first.samplesperpixel), page_samples.stored_type(first))
        pixel = self.meaning.pixels(stored)
        self.dtype = np.dtype(np.uint8) if page_samples.needs_libtiff(first) else pixel.dtype
        channels = pixel.shape[2] if self.meaning.together and pixel.shape[2] > 1 else 0
        self.geometry = self.series.geometry(first, channels)
        self.is_one_page = self.geometry.axes in ("YX", "YXS")

    def stack(self) -> Stack:
        metadata = self._metadata()
        notes = tuple(dict.fromkeys(self.notes))
        return Stack(self.geometry, self.dtype, self._planes, metadata, notes)

    def _page(self, index: int, nodata: float | None = None) -> tifffile.TiffPage:
        page = self.file.pages[index].aspage()
        page_samples.check_page(page, len(self.data))
        page.nodata = page_samples.gap_value(page, nodata)
        return page

    def _metadata(self) -> Metadata:
        meaning, kept = self.meaning, [self._kept(page) for page in self.pages]
        metadata = fields.read_metadata(self.dialect, kept, self.is_one_page, self.notes)
        white, nodata = 65535 if meaning.is_applied else meaning.white, metadata.nodata
        if meaning.white and nodata is not None and nodata in range(meaning.white + 1):
            nodata = float(meaning.pixels(np.full((1, 1, 1), nodata, self.dtype)).item())
        return replace(
            metadata,
            white=white if self.dtype == np.uint16 else None,
            maxval=white if white and white < 255 and meaning.palette is None else None,
            lut=meaning.lut,
            premultiplied=meaning.premultiplied,
            nodata=nodata,
        )

    def _kept(self, page: Page) -> Directory:
        """The fields that are still true of the planes, and that the writer would not choose."""
        left_out = set(tags.LAYOUT)
        if self.meaning.is_applied:
            left_out |= {tags.COLOUR_MAP, tags.GDAL_NODATA}  # They became colours and a mask.
        for tag in (tags.DESCRIPTION, SECOND_DESCRIPTION):
            if not self._keeps_description(page, fields.text_of(page.directory.fields, tag)):
                left_out.add(tag)
        kept = {tag: each for tag, each in page.directory.fields.items() if tag not in left_out}
        if page is self.pages[0]:
            kept |= self._unusual_layout(page.directory)
            kept |= fields.without_stale_counts(kept, math.prod(self.series.shape))
            if self.meaning.is_lut:
                del kept[tags.COLOUR_MAP]
        return Directory(kept, page.directory.children)

    def _unusual_layout(self, directory: Directory) -> fields.Fields:
        first, meaning, layout = self.first, self.meaning, {}
        if first.photometric == tags.MIN_IS_WHITE or not meaning.together:
            layout[tags.PHOTOMETRIC] = self.dialect.field(SHORT, first.photometric)
        if first.planarconfig == 2 and first.samplesperpixel > 1 and not meaning.is_applied:
            layout[tags.PLANAR] = self.dialect.field(SHORT, 2)
        extras = directory.fields.get(tags.EXTRA_SAMPLES)
        if extras and (meaning.premultiplied or not meaning.together):
            layout[tags.EXTRA_SAMPLES] = extras
        return layout

    def _keeps_description(self, page: Page, text: bytes) -> bool:
        """One of the pages' arrangement goes if reading changes that, or if it tells nothing."""
        turned = self.is_one_page and self.dialect.integer(page.directory, ORIENTATION) >= 5
        is_reshaped = turned or self.meaning.is_applied or self.first.imagedepth > 1
        if is_reshaped and fields.LAYOUT_TEXT.match(text):
            if not fields.says_only_axes(text):
                self.notes.append(dropped("description of its axes"))
            return False
        return not (self.is_one_page and text == f'{{"shape": {list(self.first.shape)}}}'.encode())

    def _planes(self) -> Iterator[Plane]:
        for number in range(math.prod(self.series.shape)):
            with library():
                for plane in self._planes_of_page(number):
                    if plane.pixels.dtype != self.dtype:  # Palettes of 8 bits and of 16.
                        raise unlike_pages()
                    is_grey = plane.pixels.shape[2] == 1
                    yield plane._replace(pixels=plane.pixels[..., 0]) if is_grey else plane

    def _planes_of_page(self, number: int) -> Iterator[Plane]:
        """Each is (H, W, C)."""
        page, valid, stored = self._stored(number)
        if page_samples.needs_libtiff(page):
            yield Plane(page_samples.through_libtiff(self.data, self.dialect, page), valid)
            return
        meaning = self.meaning
        if meaning.is_applied:  # Each page has a palette of its own.
            meaning = replace(Meaning.of(page), is_lut=False)
        for count, samples in enumerate(stored):
            band, usable = 0 if meaning.together else count % page.samplesperpixel, valid
            if meaning.is_applied and self.nodata is not None:
                usable = (samples[..., 0] != self.nodata) & (True if valid is None else valid)
            yield Plane(meaning.pixels(samples, band), usable, band in meaning.alpha_bands)

    def _stored(self, number: int) -> tuple[tifffile.TiffPage, Pixels | None, Iterator[Pixels]]:
        """The directory that describes a page, its mask, and its samples."""
        together, data = self.meaning.together, self.data
        if self.series.start is not None:
            start = self.series.start + number * self.first.nbytes
            return self.first, None, page_samples.planes_behind(self.first, together, data, start)
        page, mask = self._page(self.pages[number].index, self.nodata), self.pages[number].mask
        valid = None
        if mask is not None:
            valid = next(page_samples.planes_of(self._page(mask), True, data))[..., 0] != 0
        return page, valid, page_samples.planes_of(page, together, data)
