"""Why a picture file, or a part of it, is not read, in the same words for every format."""

import contextvars
import logging
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from jicd.core.container import MAX_PIXELS
from jicd.errors import JicdError

Bytes = bytes | memoryview

CAMERA_RAW = "is a camera raw file. Develop it to a 16-bit TIFF first."
FLOATS = "holds true floating-point samples. Scale and round them to 16-bit integers first."


def damaged(cause: str) -> JicdError:
    return JicdError(f"is damaged: {cause}.")


def cut_short() -> JicdError:
    return damaged("it is cut short")


def several(what: str) -> JicdError:
    return JicdError(
        f"holds several {what}, and a .jicd file holds one. Save each as a file of its own."
    )


def colour_space(name: str) -> JicdError:
    return JicdError(f"is in {name}, and jicd keeps grey or RGB. Convert it to RGB first.")


def dropped(what: str) -> str:
    """The note on a part of a file that reading leaves behind."""
    return f"left out its {what}, which only --keep original keeps."


def trailing(rest: bytes) -> list[str]:
    """A note on the bytes after the end of a picture, unless they are padding."""
    if not rest.strip(b"\0\xff \r\n"):
        return []
    return [dropped(f"{len(rest):,} bytes after the end of the picture")]


def listed(kinds: Iterable[bytes]) -> str:
    """The first few types of chunks or boxes, for a note."""
    names = [repr(kind)[2:-1] for kind in dict.fromkeys(kinds)]
    return " and ".join(names[:4] + ["every other"] * (len(names) > 4))


_EXPECTED = contextvars.ContextVar("expected pixels", default=MAX_PIXELS)


@contextmanager
def expecting(pixels: int) -> Iterator[None]:
    """Within, `check_size` refuses far more than `pixels`. It leaves room for padded tiles."""
    token = _EXPECTED.set(max(4 * pixels, 1 << 22))
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def check_size(width: int, height: int, channels: int = 1) -> None:
    """Refuse what a header claims, before anything is allocated for it."""
    if min(width, height, channels) < 1:
        raise damaged("it claims to have no pixels")
    if width * height > MAX_PIXELS:
        raise JicdError(
            f"claims {width}×{height} pixels, which is over the limit of 2³⁰. Cut it into parts."
        )
    if width * height > _EXPECTED.get():
        raise JicdError(f"claims {width}×{height} pixels, which is far more than it should have.")
    if channels > 4:
        raise JicdError(
            f"has {channels} channels, and jicd keeps at most 4. Save its bands as separate files."
        )


def unpack(layout: str, data: Bytes, offset: int = 0) -> tuple[Any, ...]:
    """`struct.unpack_from`, for which too few bytes mean a damaged file."""
    if offset + struct.calcsize(layout) > len(data):
        raise cut_short()
    return struct.unpack_from(layout, data, offset)


@contextmanager
def library(failure: str = "is damaged, or of a kind that cannot be decoded") -> Iterator[None]:
    """Turn whatever a codec library raises into one line, and keep its log off standard error."""
    loggers = [logging.getLogger(name) for name in ("imagecodecs", "tifffile")]
    sink = logging.NullHandler()
    for logger in loggers:
        logger.addHandler(sink)
    try:
        yield
    except (JicdError, MemoryError):
        raise
    except Exception as error:
        words = "".join(c if c.isprintable() else " " for c in str(error)[:120]).split()
        raise JicdError(f"{failure} ({' '.join(words) or type(error).__name__}).") from error
    finally:
        for logger in loggers:
            logger.removeHandler(sink)
