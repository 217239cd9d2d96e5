"""Reading and writing pictures and their metadata; docs/pictures.md has the rules.

NumPy and a format's library are imported only when a picture of that format is read or written.
"""

import importlib
from typing import TYPE_CHECKING

from jicd.images.folders import find_pictures, kind_of
from jicd.images.formats import check_format, is_lossless
from jicd.images.metadata import Metadata, Resolution
from jicd.images.picture import Picture

if TYPE_CHECKING:
    from jicd.images.disk import (
        picture_from_bytes,
        picture_to_bytes,
        read_picture,
        read_pixels,
        write_picture,
    )

__all__ = [
    "Metadata",
    "Picture",
    "Resolution",
    "check_format",
    "find_pictures",
    "is_lossless",
    "kind_of",
    "picture_from_bytes",
    "picture_to_bytes",
    "read_picture",
    "read_pixels",
    "write_picture",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jicd.images' has no attribute '{name}'")
    return getattr(importlib.import_module("jicd.images.disk"), name)
