"""Pictures from and to files, through the module of each format."""

import importlib
from dataclasses import replace

from jicd.core.files import PathLike, read_bytes
from jicd.core.output import check_writable, write_bytes
from jicd.core.pixels import Pixels, check_pixels
from jicd.errors import about, memory_to
from jicd.images import exif, xmp
from jicd.images.fitting import fit_picture
from jicd.images.formats import Format, output_format, reader_for
from jicd.images.metadata import MAX_TEXTS, Metadata, Resolution
from jicd.images.palettes import in_colour
from jicd.images.picture import Picture
from jicd.images.refusals import dropped, library
from jicd.images.samples import plain, turn, whole_numbers


def picture_from_bytes(data: bytes) -> Picture:
    """The upright pixels and the metadata of a file. With a lookup table, it has one channel."""
    stored = importlib.import_module(f"jicd.images.{reader_for(data)}").read(data)
    if len(text := stored.metadata.text) > MAX_TEXTS:
        notes = (*stored.notes, dropped(f"text beyond {MAX_TEXTS:,} entries"))
        stored = replace(stored.changed(stored.pixels, text=text[:MAX_TEXTS]), notes=notes)
    orientation, metadata = upright_metadata(stored.metadata)
    pixels = turn(check_pixels(whole_numbers(stored.pixels)), orientation)
    return Picture(plain(pixels), metadata, stored.notes)


def upright_metadata(metadata: Metadata) -> tuple[int, Metadata]:
    """The orientation to apply, and the metadata after it. XMP's counts where EXIF has none."""
    size = metadata.resolution
    orientation = exif.orientation(metadata.exif, default=xmp.orientation(metadata.xmp))
    return orientation, replace(
        metadata,
        exif=exif.upright(metadata.exif),
        icc=metadata.icc or None,
        xmp=xmp.upright(metadata.xmp),
        resolution=Resolution(size.y, size.x, size.unit) if size and orientation >= 5 else size,
    )


def read_picture(path: PathLike) -> Picture:
    """`picture_from_bytes` of a file, whose content tells its format, with any table applied."""
    with about(path), memory_to("read it"):
        data = read_bytes(path, check_start=lambda head: reader_for(head, path))
        return in_colour(picture_from_bytes(data))


def read_pixels(path: PathLike) -> Pixels:
    """The upright pixels of a picture file: `uint8` or `uint16`, (H, W) or (H, W, 2 to 4)."""
    return read_picture(path).pixels


def picture_to_bytes(picture: Picture, form: Format) -> tuple[bytes, list[str]]:
    """A file in that format, and a sentence for each thing that the format made different."""
    fitted, notes = fit_picture(picture.changed(plain(check_pixels(picture.pixels))), form)
    module = importlib.import_module(f"jicd.images.{form.module}")
    with library(f"cannot be written as {form.name}"):
        if hasattr(module, "fit"):  # For the limits that only this format has.
            fitted = module.fit(fitted, notes)
        return getattr(module, form.writer)(fitted), notes


def write_picture(path: PathLike, picture: Picture, force: bool = False) -> list[str]:
    """Write in the format that the extension of `path` names, or refuse if samples do not fit.

    Returns:
        A sentence for each thing that the format made different, to be shown to the user.
    """
    with about(path), memory_to("write it"):
        form = output_format(path)
        check_writable(path, force)
        data, notes = picture_to_bytes(picture, form)
        write_bytes(path, data, force)
    return notes
