"""A TIFF file as a stack, whose planes are read when they are reached."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
import tifffile

from jicd.core.pixels import Pixels
from jicd.core.spans import Span
from jicd.images import palettes
from jicd.images.ifd import ORIENTATION, SHORT, Dialect, Directory
from jicd.images.metadata import Metadata
from jicd.images.refusals import cut_short, damaged, dropped, library
from jicd.images.samples import straighten, widen
from jicd.images.stack import Plane, Stack
from jicd.images.tiff import fields, page_samples, tags
from jicd.images.tiff.pages import Page, Series, find_pages, find_series

_ONE_FILE = {f"is_{kind}": False for kind in ("lsm", "ndpi", "scanimage", "mmstack", "ndtiff")}
"""tifffile would guess at the directories of these kinds, or open the files beside them."""


@dataclass(frozen=True)
class Meaning:
    """What the samples of a page stand for."""

    together: bool
    """Whether they are the colours and alpha of one picture, and not bands."""
    white: int | None
    """Of unsigned samples of up to 16 bits."""
    inverted: bool
    premultiplied: bool
    palette: Pixels | None = None
    """(N, 3), as it is stored."""
    is_lut: bool = False

    @classmethod
    def of(cls, page: tifffile.TiffPage) -> "Meaning":
        bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
        white = 2**bits - 1 if page.sampleformat == 1 and bits <= 16 else None
        colours = 3 if page.photometric in (tags.RGB, tags.YCBCR) else 1
        alpha = page.samplesperpixel == colours + 1 and any(page.extrasamples[-1:])
        together = page.samplesperpixel == colours or alpha
        inverted = page.photometric == tags.MIN_IS_WHITE and white is not None
        meaning = cls(
            together, white, inverted, alpha and page.extrasamples[-1] == tags.PREMULTIPLIED
        )
        if page.photometric != tags.PALETTE:
            return meaning
        if page.colormap is None or white is None or page.samplesperpixel > 2:
            raise damaged("its palette is missing, or does not fit its samples")
        table = page.colormap.T
        is_lut = (
            page.samplesperpixel == 1
            and palettes.is_ramp(table)
            and not page_samples.needs_libtiff(page)
        )
        return replace(meaning, together=True, premultiplied=False, palette=table, is_lut=is_lut)

    @property
    def is_applied(self) -> bool:
        """Whether a palette makes colours of the samples."""
        return self.palette is not None and not self.is_lut

    def pixels(self, samples: Pixels, is_first: bool = True) -> Pixels:
        """(H, W, C) with black at 0 and at least 8 bits. Of bands, only the first is inverted."""
        if self.white is None or self.is_lut:
            return samples
        if self.palette is not None:
            colours = palettes.from_lut(palettes.to_lut(self.palette)).take(
                samples[..., 0], 0, mode="clip"
            )
            alpha = samples[..., 1:].astype(np.uint32) * np.iinfo(colours.dtype).max // self.white
            return np.concatenate([colours, alpha.astype(colours.dtype)], axis=2)
        if self.inverted and is_first:
            samples = np.concatenate([self.white - samples[..., :1], samples[..., 1:]], axis=2)
        return widen(samples, self.white)


@contextmanager
def open_stack(stream: IO[bytes]) -> Iterator[Stack]:
    """Its planes are as they are stored, and not yet upright."""
    data = Span.of(stream)
    if (dialect := Dialect.of(bytes(data[:16]))) is None:
        raise cut_short()
    contents = find_pages(data, dialect)
    stream.seek(0)
    with library():
        file = tifffile.TiffFile(stream, name="picture.tif", _multifile=False, **_ONE_FILE)  # type: ignore[arg-type]
    with file:
        with library():
            stack = _Reader(file, data, dialect, contents.pages).stack(list(contents.notes))
        yield stack


class _Reader:
    def __init__(self, file: tifffile.TiffFile, data: Span, dialect: Dialect, pages: list[Page]):
        self.file, self.data, self.dialect, self.pages = file, data, dialect, pages
        self.first = self._page(pages[0].index)
        self.meaning = Meaning.of(self.first)
        self.series: Series = find_series(file, pages, self.first)
        self.nodata = fields.nodata_of(pages[0].directory.fields)

    def _page(self, index: int) -> tifffile.TiffPage:
        page = self.file.pages[index].aspage()
        page_samples.check_page(page, len(self.data))
        return page

    def stack(self, notes: list[str]) -> Stack:
        page, meaning = self.first, self.meaning
        one = meaning.pixels(np.zeros((1, 1, page.samplesperpixel), page_samples.stored_type(page)))
        channels = one.shape[2] if meaning.together and one.shape[2] > 1 else 0
        geometry = self.series.geometry(page, channels)
        if page_samples.needs_libtiff(page):
            one = one.astype(np.uint8)
        metadata = self._metadata(one.dtype, geometry.axes in ("YX", "YXS"), notes)
        stack = Stack(geometry, one.dtype, self._planes, metadata, tuple(dict.fromkeys(notes)))
        if not (geometry.is_picture and meaning.premultiplied and meaning.white):
            return stack
        (plane,) = stack.planes()
        if (plane.pixels[..., :-1] > plane.pixels[..., -1:]).any() or self.nodata is not None:
            return stack  # Dividing would lose these colours.
        plane = plane._replace(pixels=straighten(plane.pixels, max(meaning.white, 255)))
        return replace(
            stack, planes=lambda: iter([plane]), metadata=replace(metadata, premultiplied=False)
        )

    def _metadata(self, dtype: np.dtype, is_one_page: bool, notes: list[str]) -> Metadata:
        meaning = self.meaning
        kept = [self._kept(page, is_one_page, notes) for page in self.pages]
        metadata = fields.read_metadata(self.dialect, kept, is_one_page, notes)
        white = 65535 if meaning.is_applied else meaning.white
        nodata = metadata.nodata
        if meaning.white and nodata is not None and nodata in range(meaning.white + 1):
            nodata = float(meaning.pixels(np.full((1, 1, 1), nodata, dtype)).item())
        return replace(
            metadata,
            white=white if dtype == np.uint16 else None,
            maxval=white if white and white < 255 and meaning.palette is None else None,
            lut=None
            if meaning.palette is None or meaning.is_applied
            else palettes.to_lut(meaning.palette),
            premultiplied=meaning.premultiplied,
            nodata=nodata,
        )

    def _kept(self, page: Page, is_one_page: bool, notes: list[str]) -> Directory:
        """The fields that are still true of the planes, and that the writer would not choose."""
        first, meaning, dialect = self.first, self.meaning, self.dialect
        kept = {tag: each for tag, each in page.directory.fields.items() if tag not in tags.LAYOUT}
        if page is self.pages[0]:
            layout = page.directory.fields
            if first.photometric == tags.MIN_IS_WHITE or not meaning.together:
                kept[tags.PHOTOMETRIC] = dialect.field(SHORT, first.photometric)
            if first.planarconfig == 2 and first.samplesperpixel > 1 and not meaning.is_applied:
                kept[tags.PLANAR] = dialect.field(SHORT, 2)
            if tags.EXTRA_SAMPLES in layout and (meaning.premultiplied or not meaning.together):
                kept[tags.EXTRA_SAMPLES] = layout[tags.EXTRA_SAMPLES]
            if meaning.palette is not None:
                kept.pop(tags.COLOUR_MAP, None)
        if meaning.is_applied:
            kept.pop(tags.COLOUR_MAP, None)
            kept.pop(tags.GDAL_NODATA, None)  # It becomes a mask.

        description = fields.text_of(kept, tags.DESCRIPTION)
        turned = is_one_page and dialect.integer(page.directory, ORIENTATION) >= 5
        if fields.LAYOUT_TEXT.match(description) and (
            turned or meaning.is_applied or first.imagedepth > 1
        ):
            del kept[tags.DESCRIPTION]
            notes += (
                [] if fields.says_only_axes(description) else [dropped("description of its axes")]
            )
        elif is_one_page and description == b'{"shape": %b}' % str(list(first.shape)).encode():
            del kept[tags.DESCRIPTION]
        return Directory(kept, page.directory.children)

    def _planes(self) -> Iterator[Plane]:
        samples_in_turn = 1 if self.meaning.together else self.first.samplesperpixel
        for number in range(math.prod(self.series.shape)):
            with library():
                page = (
                    self.first
                    if self.series.start is not None
                    else self._page(self.pages[number].index)
                )
                mask = None if self.series.start is not None else self.pages[number].mask
                valid = None if mask is None else self._page(mask).asarray().astype(bool)
                if page_samples.needs_libtiff(page):
                    found = page_samples.through_libtiff(self.data, self.dialect, page)
                    yield Plane(found[..., 0] if found.shape[2] == 1 else found, valid)
                    continue
                meaning = Meaning.of(page) if self.meaning.is_applied else self.meaning
                meaning = replace(meaning, is_lut=self.meaning.is_lut)
                for count, samples in enumerate(self._stored(page, number)):
                    if meaning.is_applied and self.nodata is not None:
                        valid = (samples[..., 0] != self.nodata) & (
                            True if valid is None else valid
                        )
                    pixels = meaning.pixels(samples, count % samples_in_turn == 0)
                    yield Plane(pixels[..., 0] if pixels.shape[2] == 1 else pixels, valid)

    def _stored(self, page: tifffile.TiffPage, number: int) -> Iterator[Pixels]:
        together, start = self.meaning.together, self.series.start
        if start is None:
            return page_samples.planes_of(page, together, self.data)
        return page_samples.planes_behind(page, together, self.data, start + number * page.nbytes)
