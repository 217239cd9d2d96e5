"""Which directories of a TIFF are pages, which are their masks, and what the axes are."""

import contextlib
import math
from dataclasses import dataclass, field

import tifffile

from jicd.core.geometry import Geometry
from jicd.core.spans import Span
from jicd.errors import JicdError
from jicd.images import refusals
from jicd.images.ifd import Dialect, Directory
from jicd.images.refusals import cut_short, damaged, dropped, library
from jicd.images.tiff import fields, tags

_RAW = (32803, 34892)
_ALIKE = (
    tags.WIDTH,
    tags.LENGTH,
    tags.DEPTH,
    tags.BITS,
    tags.SAMPLES,
    tags.SAMPLE_FORMAT,
    tags.PHOTOMETRIC,
)


@dataclass
class Page:
    index: int
    """Among all the directories."""
    directory: Directory
    """Without the fields of `tags.STORAGE`."""
    mask: int | None = None
    """The index of its mask."""


@dataclass
class Contents:
    pages: list[Page] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)


def find_pages(data: Span, dialect: Dialect) -> Contents:
    """The full-size pages, which must all be alike."""
    contents, forms, seen, room = Contents(), set[tuple](), set[int](), 2 * len(data)
    reduced: Page | None = None
    start = dialect.first_offset(data)
    while start or not seen:
        if start in seen:
            raise damaged("its pages form a loop")
        directory = dialect.read(data, start)
        below = [dialect.read(data, at) for at in dialect.integers(directory, tags.SUB_IFDS)[:8]]
        _check_directory(dialect, directory, below)
        room -= sum(len(each.value) for each in directory.fields.values())
        if room < -4096 * len(seen):
            raise damaged("its pages claim more than it holds")
        own = {tag: each for tag, each in directory.fields.items() if tag not in tags.STORAGE}
        page = Page(len(seen), Directory(own, directory.children))
        kind = dialect.integer(directory, tags.SUBFILE)
        seen.add(start)
        form = tuple(dialect.integers(directory, tag) or (1,) for tag in _ALIKE)
        if kind & tags.REDUCED or any(each.fields for each in below):
            contents.notes[dropped("overviews or thumbnails")] = None
        if kind & tags.REDUCED:
            reduced = reduced or page
        elif kind & tags.MASK and contents.pages and _is_mask_of(form, forms, contents.pages[-1]):
            contents.pages[-1].mask = page.index
        else:
            contents.pages.append(page)
            forms.add(form)
        if len(forms) > 1:
            raise unlike_pages()
        start = directory.following
    return contents if contents.pages or not reduced else Contents([reduced])


def unlike_pages() -> JicdError:
    return JicdError(
        "holds several pages that differ in size or type. Save each as a file of its own."
    )


def _check_directory(dialect: Dialect, directory: Directory, below: list[Directory]) -> None:
    for each in (directory, *below):
        if tags.DNG_VERSION in each.fields or dialect.integer(each, tags.PHOTOMETRIC) in _RAW:
            raise JicdError(refusals.CAMERA_RAW)
    if not (directory.fields and directory.whole):
        raise cut_short()
    if any(
        each.fields and not dialect.integer(each, tags.SUBFILE) & tags.REDUCED for each in below
    ):
        raise refusals.several("pictures below one page")


def _is_mask_of(form: tuple, forms: set[tuple], page: Page) -> bool:
    return page.mask is None and form[:3] == next(iter(forms))[:3] and form[3:5] == ((1,), (1,))


@dataclass(frozen=True)
class Series:
    """The axes along which the pages lie."""

    axes: str = ""
    shape: tuple[int, ...] = ()
    start: int | None = None
    """Where the samples begin if all pages lie behind one directory, as in ImageJ's large files."""

    def geometry(self, page: tifffile.TiffPage, channels: int) -> Geometry:
        """Samples that are not `channels` are bands. Their axis is last, however they lie."""
        depth, samples = page.imagedepth, channels or page.samplesperpixel
        axes = self.axes + "Z" * (depth > 1) + "YX" + "S" * (samples > 1)
        shape = (*self.shape, *[depth] * (depth > 1), page.imagelength, page.imagewidth)
        return Geometry(axes, (*shape, *[samples] * (samples > 1)), channels)


def find_series(file: tifffile.TiffFile, pages: list[Page], page: tifffile.TiffPage) -> Series:
    """As tifffile reads them, if they follow the pages' order. Otherwise one counts the pages."""
    if len(pages) == 1:
        return _behind_one_directory(file, pages[0], page)
    if any(fields.is_truncated(each.directory.fields) for each in pages):
        raise refusals.several("series")
    with contextlib.suppress(JicdError), library():
        series = file.series[0]
        axes, shape = _outer_axes(series, page)
        indices = [each and each.index for each in series.pages]
        if len(pages) == math.prod(shape) and indices == [each.index for each in pages]:
            return Series(axes, shape)
    return Series("I", (len(pages),))


def _behind_one_directory(file: tifffile.TiffFile, own: Page, page: tifffile.TiffPage) -> Series:
    """One page, unless its description says that others follow it."""
    if not (page.is_imagej or page.is_shaped or page.is_stk):
        return Series()
    size, claimed = file.filehandle.size, 1
    with contextlib.suppress(JicdError), library():
        series = file.series[0]
        axes, shape = _outer_axes(series, page)
        start, claimed = series.dataoffset, math.prod(shape)
        if claimed > 1 and start is not None and start + series.nbytes <= size:
            return Series(axes, shape, start)
    if page.is_stk and claimed > 1:
        raise damaged("it is cut short, or its planes are compressed")
    # A page that a program took from a stack may still have the stack's description.
    images = (file.imagej_metadata or {}).get("images", 1) if page.is_imagej else 1
    start = page.dataoffsets[0]
    goes_on = page.is_contiguous and page.offset < start and start + page.nbytes + 1 < size
    if fields.is_truncated(own.directory.fields) or (images != 1 and goes_on):
        raise cut_short()
    return Series()


def _outer_axes(
    series: tifffile.TiffPageSeries, page: tifffile.TiffPage
) -> tuple[str, tuple[int, ...]]:
    """Those before the ones that make a page."""
    axes, shape, size = series.axes, tuple(series.shape), 1
    while size < page.size and shape:
        axes, shape, size = axes[:-1], shape[:-1], size * shape[-1]
    axes = "".join(letter if letter.isupper() and letter not in "YX" else "Q" for letter in axes)
    if size != page.size or len(axes) > 12 or not axes.isascii():
        raise JicdError("its axes do not fit its pages.")
    return axes, shape
