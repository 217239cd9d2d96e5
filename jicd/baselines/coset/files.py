"""The frames of a burst on disk: a folder of pictures, or the pages of one TIFF."""

import io
import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile

from jicd import images
from jicd.baselines.coset.frames import check_frames, check_size
from jicd.core.files import read_bytes
from jicd.core.output import check_writable, write_bytes
from jicd.core.pixels import Pixels
from jicd.errors import JicdError, about
from jicd.images.formats import OUTPUTS
from jicd.images.refusals import cut_short, library
from jicd.images.samples import turn

_TIFF = (".tif", ".tiff")
_FRAME_NAME = re.compile(r"frame\d+\.png")


def read_frames(path: Path) -> Pixels:
    """The pictures in a folder, with frame2 before frame10, or the pages of a TIFF."""
    if os.path.isdir(path):
        found = sorted((p for p in images.find_pictures(path) if p.parent == path), key=_natural)
        if not found:
            raise JicdError(f"{path}: its pictures are all in subfolders. Name one of those.")
        with about(path):
            check_size(len(found))
        frames, names = [images.read_pixels(file) for file in found], [file.name for file in found]
    else:
        frames = _read_pages(path)
        names = [f"page {number}" for number in range(1, len(frames) + 1)]
    with about(path):
        return check_frames(frames, names)


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _read_pages(path: Path) -> list[Pixels]:
    data = read_bytes(path)
    with about(path):
        if not data.startswith((b"II", b"MM")):
            raise JicdError("not a TIFF. Give a multi-page TIFF, or a folder of frames.")
        with _strictly(), tifffile.TiffFile(io.BytesIO(data)) as tiff:
            if tiff.series[0].is_truncated:
                raise JicdError("it lists only its first page. Save it as a multi-page TIFF.")
            pages = [page for entry in tiff.pages if not (page := entry.aspage()).is_reduced]
            check_size(len(pages), sum(page.size // page.samplesperpixel for page in pages))
            return [_read_page(page) for page in pages]


def _read_page(page: tifffile.TiffPage) -> Pixels:
    kinds = tifffile.PHOTOMETRIC
    is_jpeg = page.photometric == kinds.YCBCR and page.compression == tifffile.COMPRESSION.JPEG
    plain = is_jpeg or page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE, kinds.RGB)
    if not plain or page.bitspersample != 8 or page.samplesperpixel not in (1, 3):
        raise JicdError(f"page {page.index + 1} is not 8-bit grey or RGB, as frames must be.")
    pixels = np.moveaxis(page.asarray(), 0, 2) if page.axes == "SYX" else page.asarray()
    upright = turn(pixels, page.tags.valueof("Orientation", 1))
    return ~upright if page.photometric == kinds.MINISWHITE else upright


@contextmanager
def _strictly() -> Iterator[None]:
    """tifffile only logs that a file is cut short, and goes on with fewer pages."""
    levels = [logging.NOTSET]

    def note(record: logging.LogRecord) -> bool:
        levels.append(record.levelno)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with library():
            yield
    finally:
        logger.removeFilter(note)
    if max(levels) >= logging.ERROR:
        raise cut_short()


def check_target(path: Path, force: bool) -> None:
    """Refuse `path` before any work is spent on the frames that would go there."""
    if os.path.isdir(path):
        if not force and (earlier := _earlier_frames(path)):
            raise JicdError(f"{path}: holds {earlier[0].name} already. Pass --force to replace it.")
    elif path.suffix.lower() in _TIFF:
        check_writable(path, force)
    elif os.path.lexists(path) or path.suffix.lower() in OUTPUTS:
        raise JicdError(f"{path}: cannot hold frames. Name a folder or a .tif file.")
    else:
        check_writable(path)


def write_frames(path: Path, frames: Pixels, force: bool = False) -> None:
    """To a `.tif`, or else to frame1.png, frame2.png, … in a folder, in place of all so named."""
    check_target(path, force)
    if path.suffix.lower() in _TIFF and not os.path.isdir(path):
        write_bytes(path, _as_tiff(frames), force)
        return
    try:
        _write_folder(path, frames)
    except OSError as error:
        raise JicdError(f"{path}: cannot write there: {str(error.strerror).lower()}.") from error


def _as_tiff(frames: Pixels) -> bytes:
    stream, photometric = io.BytesIO(), "rgb" if frames.ndim == 4 else "minisblack"
    with tifffile.TiffWriter(stream) as tiff:
        for frame in frames:
            tiff.write(frame, photometric=photometric, compression="zlib", metadata=None)
    return stream.getvalue()


def _write_folder(folder: Path, frames: Pixels) -> None:
    """No frame appears until all are written."""
    names = [f"frame{number}.png" for number in range(1, len(frames) + 1)]
    exists = folder.is_dir()
    with tempfile.TemporaryDirectory(
        ".partial", ".jicd-", folder if exists else folder.parent
    ) as t:
        staged = Path(t, "frames")
        staged.mkdir()
        for name, frame in zip(names, frames, strict=True):
            images.write_picture(staged / name, images.Picture(frame))
        if not exists:
            staged.rename(folder)
            return
        for name in names:
            (staged / name).replace(folder / name)
    for earlier in _earlier_frames(folder):
        if earlier.name not in names:
            earlier.unlink()


def _earlier_frames(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("frame*") if _FRAME_NAME.fullmatch(path.name))
