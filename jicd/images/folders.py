"""Finding the pictures in a folder."""

from pathlib import Path

from jicd.core.files import PathLike, find_files
from jicd.errors import JicdError
from jicd.images.formats import HEAD_BYTES, OUTPUTS, looks_like_picture

_SUFFIXES = {
    *OUTPUTS,
    *(".jpe", ".jfif", ".jpf", ".jpx", ".jpc", ".dib", ".gif", ".heic", ".heif"),
    *(".dng", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".rw2", ".raf", ".pef"),
}


def find_pictures(folder: PathLike) -> list[Path]:
    """The files in and below `folder` that are pictures by content or by name, sorted.

    Damaged and unsupported pictures are among them, so that reading them says what is wrong.
    Hidden files and folders are not. To find none is an error.
    """
    found = list(filter(_is_picture, find_files(folder)))
    if not found:
        raise JicdError(f"{folder}: holds no pictures.")
    return found


def _is_picture(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        with path.open("rb") as stream:
            return looks_like_picture(stream.read(HEAD_BYTES))
    except OSError:
        return False
