"""Pictures from and to files, through the module of each format."""

import importlib

import numpy as np

from jicd.core.files import PathLike, check_writable, read_bytes, write_bytes
from jicd.core.pixels import Pixels, as_planes, check_pixels, split_alpha, with_alpha
from jicd.errors import JicdError, about, memory_to
from jicd.images import exif
from jicd.images.formats import Format, output_format, reader_for
from jicd.images.picture import Picture
from jicd.images.refusals import library
from jicd.images.samples import declared_depth, plain, turn, whole_numbers


def read_picture(path: PathLike) -> Picture:
    """The upright pixels and the metadata of a picture file, whose content tells its format."""
    with about(path), memory_to("read it"):
        data = read_bytes(path, check_start=reader_for)
        stored = importlib.import_module(f"jicd.images.{reader_for(data)}").read(data)
        del data
        pixels = turn(check_pixels(whole_numbers(stored.pixels)), exif.orientation(stored.exif))
        return Picture(plain(pixels), exif.upright(stored.exif), stored.icc or None)


def read_image(path: PathLike) -> Pixels:
    """The upright pixels of a picture file: `uint8` or `uint16`, (H, W) or (H, W, 2 to 4)."""
    return read_picture(path).pixels


def write_picture(path: PathLike, picture: Picture, force: bool = False) -> list[str]:
    """Write in the format that the extension of `path` names, or refuse if samples do not fit.

    Returns:
        A sentence for each thing that the format made different, to be shown to the user.
    """
    with about(path), memory_to("write it"):
        form = output_format(path)
        check_writable(path, force)
        given = plain(check_pixels(picture.pixels))
        pixels, notes = _fit_pixels(given, form)
        block, icc = exif.upright(picture.exif), picture.icc or None
        if picture.exif and (block is None or len(block) > form.exif_bytes):
            block = None
            notes.append(f"{form.name} cannot hold its EXIF, which was left out.")
        made_colour = pixels.shape != given.shape
        if icc and (len(icc) > form.icc_bytes or (made_colour and icc[16:20] == b"GRAY")):
            icc = None
            notes.append(f"{form.name} cannot hold its ICC profile, which was left out.")
        write = getattr(importlib.import_module(f"jicd.images.{form.module}"), form.writer)
        with library(f"cannot be written as {form.name}"):
            data = write(Picture(pixels, block, icc))
        write_bytes(path, data, force)
    return notes


def _fit_pixels(pixels: Pixels, form: Format) -> tuple[Pixels, list[str]]:
    (height, width, channels), depth = as_planes(pixels).shape, declared_depth(pixels)
    form.check(depth, channels)
    if max(height, width) > form.side:
        raise JicdError(f"{form.name} cannot hold a side over {form.side}. Write a .tif file.")
    (colour, alpha), notes = split_alpha(as_planes(pixels)), []
    if not form.keeps_opaque_alpha and alpha is not None and alpha.min() == 2**depth - 1:
        notes.append(f"its alpha is opaque everywhere, and {form.name} leaves such alpha out.")
    if channels not in form.channels:
        pixels = with_alpha(np.repeat(colour, 3, axis=2), alpha)
        notes.append(f"{form.name} holds this grey picture as three equal colour channels.")
    return pixels, notes
