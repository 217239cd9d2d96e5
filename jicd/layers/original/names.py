"""The format of a kept file, and the extensions that name it."""

import re
from pathlib import PurePath

from jicd.core.files import PathLike
from jicd.images.formats import reader_for
from jicd.layers.original.payload import NAME, Summary

EXTENSIONS = {
    "jpeg": ("jpg", "jpeg", "jpe", "jfif"),
    "png": ("png",),
    "tiff": ("tif", "tiff"),
    "webp": ("webp",),
    "avif": ("avif",),
    "heif": ("heic", "heif", "hif"),
    "jxl": ("jxl",),
    "jp2": ("jp2",),
    "j2k": ("j2k", "j2c", "jpc"),
    "bmp": ("bmp", "dib"),
    "pbm": ("pbm", "pnm"),
    "pgm": ("pgm", "pnm"),
    "ppm": ("ppm", "pnm"),
    "pam": ("pam",),
    "fits": ("fits", "fit", "fts"),
}
"""The usual one stands first."""


def format_of(start: bytes) -> str:
    """Of a file that jicd reads, from its first bytes."""
    reader = reader_for(start)
    if reader == "pnm":
        return "pam" if start[1:2] == b"7" else ("ppm", "pbm", "pgm")[int(start[1:2]) % 3]
    if reader == "jpeg2000":
        return "j2k" if start[0] else "jp2"
    return reader


def extension_of(path: PathLike) -> str:
    """Without its dot, and empty if it is no plain word."""
    extension = PurePath(path).suffix[1:]
    return extension if re.fullmatch(NAME, extension) else ""


def suffix_for(kept: Summary) -> str:
    """What the restored file's name ends in, where the user gives none."""
    return "." + (kept.extension or EXTENSIONS.get(kept.format, [kept.format])[0])


def names_a_format(suffix: str) -> bool:
    return any(suffix[1:].lower() in known for known in EXTENSIONS.values())


def is_named_by(kept: Summary, suffix: str) -> bool:
    """Whether `suffix`, such as `.JPG`, names the kept file's format or was its own."""
    known = (kept.extension.lower(), *EXTENSIONS.get(kept.format, [kept.format]))
    return bool(suffix) and suffix[1:].lower() in known
