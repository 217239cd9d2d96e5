"""PBM, PGM and PPM, binary or plain, and PAM. Pillow would rescale them, and colour to 8 bits."""

import math
import re

import numpy as np

from jicd.core.pixels import Pixels, as_planes
from jicd.errors import JicdError
from jicd.images import comments
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, colour_space, cut_short, damaged, several
from jicd.images.samples import white_of, widen, with_range

_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|%b)++(\d{1,18}+)" % _COMMENT
_BITMAP_HEADER = re.compile(rb"P.%b(?:%b)?\s" % (2 * _NUMBER, _COMMENT))
_HEADER = re.compile(rb"P.%b(?:%b)?\s" % (3 * _NUMBER, _COMMENT))
_ANOTHER = re.compile(rb"\s*+P[1-7]\s")
_SPACE = b" \t\n\r\f\v"
_MAX_TEXT = 2**14
"""In characters. The header must lie within the start by which a file is known."""
_TUPLE_TYPES = ("GRAYSCALE", "GRAYSCALE_ALPHA", "RGB", "RGB_ALPHA")


def read(data: bytes) -> Picture:
    kind = int(data[1:2])
    shape, white, start = _pam_header(data) if kind == 7 else _header(data, kind)
    check_size(shape[1], shape[0], shape[2])
    if not 1 <= white <= 65535:
        raise damaged(f"its maxval is {white}")
    if kind <= 3:
        samples = _plain_samples(data[start:], math.prod(shape), bitmap=kind == 1)
    elif kind == 4:
        rows = _binary_samples(data, start, shape[0] * -(-shape[1] // 8), "u1")
        samples = np.unpackbits(rows.reshape(shape[0], -1), axis=1, count=shape[1])
    else:
        samples = _binary_samples(data, start, math.prod(shape), "u1" if white < 256 else ">u2")
    if samples.max() > white:
        raise damaged(f"a sample is over its maxval of {white}")
    pixels: Pixels = samples.astype(np.uint8 if white < 256 else np.uint16).reshape(shape)
    lines = re.findall(rb"# ?([^\r\n]*+)", data if kind <= 3 else data[:start])
    metadata = Metadata(text=comments.as_text([b"\n".join(lines)]))
    if kind in (1, 4):
        return Picture(widen(1 - pixels, white), metadata)
    return with_range(Picture(pixels, metadata), white)


def _header(data: bytes, kind: int) -> tuple[tuple[int, int, int], int, int]:
    """The shape, the maxval and where the samples start."""
    found = (_BITMAP_HEADER if kind in (1, 4) else _HEADER).match(data)
    if not found:
        raise damaged("its header is incomplete")
    width, height, white = (*map(int, found.groups()), 1)[:3]
    return (height, width, 3 if kind in (3, 6) else 1), white, found.end()


def _pam_header(data: bytes) -> tuple[tuple[int, int, int], int, int]:
    end = re.search(rb"\nENDHDR\r?\n", data)
    header = data[: end.start()] if end else b""
    fields = dict(re.findall(rb"\n[ \t]*+([A-Z]++)[ \t]++(\d{1,18}+)(?!\S)", header))
    if not end or not {b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"} <= fields.keys():
        raise damaged("its header is incomplete")
    if re.search(rb"\nTUPLTYPE[ \t]++CMYK", header):
        raise colour_space("CMYK")
    shape = int(fields[b"HEIGHT"]), int(fields[b"WIDTH"]), int(fields[b"DEPTH"])
    return shape, int(fields[b"MAXVAL"]), end.end()


def _binary_samples(data: bytes, start: int, count: int, dtype: str) -> Pixels:
    end = start + count * np.dtype(dtype).itemsize
    if data[start - 1 : start + 1] == b"\r\n" and len(data) == end + 1:  # A header from Windows.
        start, end = start + 1, end + 1
    if end > len(data):
        raise cut_short()
    if _ANOTHER.match(data, end):
        raise several("pictures")
    if data[end:].strip(_SPACE + b"\0"):
        raise damaged("it holds more samples than its header says")
    return np.frombuffer(data, dtype, count, start)


def _plain_samples(text: bytes, count: int, bitmap: bool) -> Pixels:
    text = re.sub(_COMMENT, b"", text).strip()
    if re.search(rb"P[1-7]\s", text):
        raise several("pictures")
    if text.translate(None, _SPACE + b"0123456789"):
        raise damaged("its samples are not all numbers")
    if bitmap:
        samples: Pixels = np.frombuffer(text.translate(None, _SPACE), np.uint8) - ord("0")
    else:
        samples = np.fromstring(text, np.float64, sep=" ")
    if samples.size != count:
        raise damaged(f"it holds {samples.size} samples, and its header says {count}")
    return samples


def fit(picture: Picture, notes: list[str]) -> Picture:
    if sum(len(keyword) + len(words) + 4 for keyword, words in picture.metadata.text) > _MAX_TEXT:
        notes.append("its text is too long for the header of a PNM file, and was left out.")
        return picture.changed(picture.pixels, text=())
    return comments.fit(picture, "PNM", notes)


def _start(kind: int, picture: Picture) -> bytes:
    pieces = comments.pieces(picture.metadata, 4 * _MAX_TEXT)
    lines = (b"# %b\n" % line for piece in pieces for line in piece.splitlines())
    return b"".join([b"P%d\n" % kind, *lines])


def write(picture: Picture) -> bytes:
    height, width, channels = as_planes(picture.pixels).shape
    header = f"{width} {height}\n{white_of(picture)}\n".encode()
    return _start(5 if channels == 1 else 6, picture) + header + _raster(picture)


def write_pam(picture: Picture) -> bytes:
    height, width, channels = as_planes(picture.pixels).shape
    header = f"WIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\nMAXVAL {white_of(picture)}\n"
    header += f"TUPLTYPE {_TUPLE_TYPES[channels - 1]}\nENDHDR\n"
    return _start(7, picture) + header.encode() + _raster(picture)


def write_bitmap(picture: Picture) -> bytes:
    black = picture.pixels == 0
    if not (black | (picture.pixels == 255)).all():
        raise JicdError("PBM cannot hold shades of grey. Write a .pgm or .png file.")
    height, width = black.shape
    return (
        _start(4, picture) + f"{width} {height}\n".encode() + np.packbits(black, axis=1).tobytes()
    )


def _raster(picture: Picture) -> bytes:
    return picture.pixels.astype(picture.pixels.dtype.newbyteorder(">"), copy=False).tobytes()
