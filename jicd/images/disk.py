"""Pictures from and to files, through the module of each format."""

import importlib

from jicd.core.files import PathLike, read_bytes
from jicd.core.output import check_writable, write_bytes
from jicd.core.pixels import Pixels, check_pixels
from jicd.errors import about, memory_to
from jicd.images import exif
from jicd.images.fitting import fit_picture
from jicd.images.formats import Format, output_format, reader_for
from jicd.images.palettes import in_colour
from jicd.images.picture import Picture
from jicd.images.refusals import library
from jicd.images.samples import plain, turn, whole_numbers


def picture_from_bytes(data: bytes) -> Picture:
    """The upright pixels and the metadata of a file. With a lookup table, it has one channel."""
    stored = importlib.import_module(f"jicd.images.{reader_for(data)}").read(data)
    block = stored.metadata.exif
    pixels = turn(check_pixels(whole_numbers(stored.pixels)), exif.orientation(block))
    return stored.changed(plain(pixels), exif=exif.upright(block), icc=stored.metadata.icc or None)


def read_picture(path: PathLike) -> Picture:
    """The upright pixels and the metadata of a picture file, whose content tells its format."""
    with about(path), memory_to("read it"):
        return picture_from_bytes(read_bytes(path, check_start=lambda head: reader_for(head, path)))


def read_image(path: PathLike) -> Pixels:
    """The upright pixels of a picture file: `uint8` or `uint16`, (H, W) or (H, W, 2 to 4)."""
    with about(path), memory_to("read it"):
        return in_colour(read_picture(path)).pixels


def picture_to_bytes(picture: Picture, form: Format) -> tuple[bytes, list[str]]:
    """A file in that format, and a sentence for each thing that the format made different."""
    fitted, notes = fit_picture(picture.changed(plain(check_pixels(picture.pixels))), form)
    write = getattr(importlib.import_module(f"jicd.images.{form.module}"), form.writer)
    with library(f"cannot be written as {form.name}"):
        return write(fitted), notes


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
