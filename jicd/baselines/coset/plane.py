"""One 8-bit plane in full, in the three ways of Gaubatz et al. (2006, section 4)."""

import io
import zlib

import numpy as np
from PIL import Image, JpegImagePlugin

from jicd.core.pixels import Pixels
from jicd.errors import JicdError

METHODS = ("jpeg", "huffman", "raw")
"""A file holds the position of its method here."""

_JPEG_MAX_SIDE = 65500
_DAMAGED = "its first frame is damaged."


def encode_plane(plane: Pixels, method: str, jpeg_quality: int) -> bytes:
    if method == "jpeg":
        return _to_jpeg(plane, jpeg_quality)
    return _to_huffman(plane) if method == "huffman" else plane.tobytes()


def decode_plane(data: bytes, method: str, shape: tuple[int, int]) -> Pixels:
    if method == "jpeg":
        return _from_jpeg(data, shape)
    return _from_huffman(data, shape) if method == "huffman" else _from_raw(data, shape)


def _to_jpeg(plane: Pixels, quality: int) -> bytes:
    if max(plane.shape) > _JPEG_MAX_SIDE:
        raise JicdError(f"JPEG holds sides of at most {_JPEG_MAX_SIDE}. Use --first huffman.")
    stream = io.BytesIO()
    Image.fromarray(plane).save(stream, "JPEG", quality=quality, optimize=True)
    return stream.getvalue()


def _from_jpeg(data: bytes, shape: tuple[int, int]) -> Pixels:
    if 4 * 64 * len(data) < shape[0] * shape[1]:  # A block takes at least two bits.
        raise JicdError(_DAMAGED)
    try:
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        if image.size != shape[::-1] or image.mode != "L" or "progressive" in image.info:
            raise JicdError(_DAMAGED)
        return np.asarray(image)
    except (OSError, SyntaxError, ValueError):
        raise JicdError(_DAMAGED) from None


def _to_huffman(plane: Pixels) -> bytes:
    """Differences modulo 256, from the left or else from above, in DEFLATE without its matches."""
    differences = plane.copy()
    differences[:, 1:] -= plane[:, :-1]
    differences[1:, 0] -= plane[:-1, 0]
    coder = zlib.compressobj(wbits=-15, memLevel=9, strategy=zlib.Z_HUFFMAN_ONLY)
    return coder.compress(differences.tobytes()) + coder.flush()


def _from_huffman(data: bytes, shape: tuple[int, int]) -> Pixels:
    most = min(shape[0] * shape[1], 8 * len(data))  # A pixel takes at least one bit.
    try:
        differences = _from_raw(zlib.decompressobj(-15).decompress(data, most + 1), shape)
    except zlib.error:
        raise JicdError(_DAMAGED) from None
    differences[:, 0] = np.cumsum(differences[:, 0], dtype=np.uint8)
    return np.cumsum(differences, axis=1, dtype=np.uint8)


def _from_raw(data: bytes, shape: tuple[int, int]) -> Pixels:
    if len(data) != shape[0] * shape[1]:
        raise JicdError(_DAMAGED)
    return np.frombuffer(data, np.uint8).reshape(shape).copy()
