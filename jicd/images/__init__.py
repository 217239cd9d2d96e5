"""Reading and writing pictures and their metadata."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from jicd.errors import JicdError
from jicd.files import PathLike, read_bytes, write_bytes
from jicd.pixels import Pixels

SUFFIXES = {".png", ".tif", ".tiff", ".jpg", ".jpeg", ".webp", ".bmp"}


@dataclass(frozen=True)
class Picture:
    """Upright pixels, and the metadata that came with them."""

    pixels: Pixels
    exif: bytes | None = None
    icc: bytes | None = None


def read_picture(path: PathLike) -> Picture:
    try:
        image = Image.open(io.BytesIO(read_bytes(path)))
        if image.mode not in ("L", "LA", "RGB", "RGBA", "I;16"):
            raise JicdError(f"{path}: pictures of mode {image.mode} are not supported.")
        return Picture(np.array(image))
    except OSError as error:
        raise JicdError(f"{path}: not a readable picture.") from error


def read_image(path: PathLike) -> Pixels:
    """The pixels of a picture file."""
    return read_picture(path).pixels


def write_picture(path: PathLike, picture: Picture, force: bool = False) -> None:
    """Write in the format that the extension of `path` names."""
    stream = io.BytesIO()
    Image.fromarray(picture.pixels).save(stream, Image.registered_extensions()[Path(path).suffix])
    write_bytes(path, stream.getvalue(), force)


def find_pictures(folder: PathLike) -> list[Path]:
    """The pictures in `folder` and below it, sorted. None is an error."""
    if not Path(folder).is_dir():
        raise JicdError(f"{folder}: no such folder.")
    found = sorted(p for p in Path(folder).rglob("*") if p.suffix.lower() in SUFFIXES)
    if not found:
        raise JicdError(f"{folder}: holds no pictures.")
    return found
