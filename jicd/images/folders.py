"""Finding the pictures in a folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from jicd.core.files import PathLike, find_files
from jicd.errors import JicdError
from jicd.images import foreign
from jicd.images.formats import OUTPUTS, known_reader, reader_for

_SUFFIXES = {
    *OUTPUTS,
    *(".jpe", ".jfif", ".jpf", ".jpx", ".jpc", ".dib", ".gif", ".heic", ".heif", ".hif"),
    *foreign.SUFFIXES,
}
_HEAD_BYTES = 2**17


@dataclass(frozen=True)
class Kind:
    """What a file is, as far as its start and its name tell."""

    name: Literal["readable", "unreadable", "not a picture"]
    cause: str = ""
    """Why an unreadable picture is refused, in words that follow its path."""


def kind_of(path: PathLike) -> Kind:
    """Whether a file is a picture that jicd reads, one that it refuses, or no picture.

    Nothing is decoded, so a readable picture may still turn out to be damaged.
    """
    suffix, head = Path(path).suffix.lower(), b""
    try:
        with open(path, "rb") as stream:
            head = stream.read(_HEAD_BYTES)
        reader_for(head, path)
    except OSError as error:
        cause = f"cannot read it: {(error.strerror or str(error)).lower()}."
    except JicdError as error:
        cause = str(error)
    else:
        return Kind("readable")
    if suffix in _SUFFIXES or known_reader(head) or foreign.refusal(head, suffix, None):
        return Kind("unreadable", cause)
    return Kind("not a picture")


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
    return path.suffix.lower() in _SUFFIXES or kind_of(path).name != "not a picture"
