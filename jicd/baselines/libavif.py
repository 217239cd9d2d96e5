"""AVIF of 10 and 12 bits, through the C interface of the libavif that imagecodecs ships.

Pillow writes only 8 bits, and its fast conversion to YCbCr shifts colours by half a level.
imagecodecs cannot tune libaom for PSNR, and codes grey without loss.
"""

import contextlib
import ctypes
import functools
import importlib
from ctypes import (
    Structure,
    byref,
    c_char_p,
    c_int,
    c_size_t,
    c_uint16,
    c_uint32,
    c_uint64,
    c_void_p,
)

import numpy as np

from jicd.core.pixels import Pixels
from jicd.errors import JicdError

_SUBSAMPLINGS = {"4:4:4": 1, "4:2:2": 2, "4:2:0": 3, "4:0:0": 4}
_RGB = 0
_YCGCO = 8
"""In ITU-T H.273. On photographs it gives a higher PSNR in RGB than BT.601 or BT.709."""


class _Encoder(Structure):
    """The start of `avifEncoder`, which the library allocates."""

    _fields_ = (
        *((name, c_int) for name in ("codec", "threads", "speed", "keyframe_interval")),
        ("timescale", c_uint64),
        *((name, c_int) for name in ("repetitions", "extra_layers", "quality")),
    )


class _RgbImage(Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("width", "height", "depth", "format")),
        ("options", c_int * 7),
        ("pixels", c_void_p),
        ("row_bytes", c_uint32),
        ("rest", c_uint32 * 16),
    )


class _Data(Structure):
    _fields_ = (("start", c_void_p), ("size", c_size_t))


class _Image(Structure):
    """The start of `avifImage`, which the library allocates."""

    _fields_ = (
        *((name, c_uint32) for name in ("width", "height", "depth", "format", "range", "siting")),
        ("planes", c_void_p * 3),
        ("row_bytes", c_uint32 * 3),
        ("owns_planes", c_int),
        ("alpha", c_void_p),
        *((name, c_uint32) for name in ("alpha_row_bytes", "owns_alpha", "premultiplied")),
        ("profile", _Data),
        *((name, c_uint16) for name in ("primaries", "transfer", "matrix")),
    )


def is_available() -> bool:
    try:
        _library()
    except JicdError:
        return False
    return True


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(importlib.import_module("imagecodecs._avif").__file__)
        library.avifVersion.restype = library.avifResultToString.restype = c_char_p
        library.avifImageCreate.restype = ctypes.POINTER(_Image)
        library.avifEncoderCreate.restype = ctypes.POINTER(_Encoder)
    except (ImportError, OSError, AttributeError) as error:
        raise JicdError("AVIF of over 8 bits needs imagecodecs' shared libavif.") from error
    if not library.avifVersion().startswith(b"1."):  # The structures above are those of 1.x.
        raise JicdError("AVIF of over 8 bits needs an imagecodecs with libavif 1.x.")
    return library


def encode(colour: Pixels, depth: int, quality: int, speed: int, subsampling: str) -> bytes:
    """A file of (H, W, 1) or (H, W, 3) samples of `depth` bits, tuned for PSNR, on one thread."""
    library, (height, width, _) = _library(), colour.shape
    samples = np.ascontiguousarray(np.broadcast_to(colour, (height, width, 3)), np.uint16)

    def check(result: int) -> None:
        if result:
            raise ValueError(library.avifResultToString(result).decode().lower())

    with contextlib.ExitStack() as stack:
        image = library.avifImageCreate(width, height, depth, _SUBSAMPLINGS[subsampling])
        encoder, rgb, data = library.avifEncoderCreate(), _RgbImage(), _Data()
        if not (image and encoder):
            raise MemoryError
        stack.callback(library.avifImageDestroy, image)
        stack.callback(library.avifEncoderDestroy, encoder)
        stack.callback(library.avifRWDataFree, byref(data))
        if colour.shape[2] == 3:
            image.contents.matrix = _YCGCO
        library.avifRGBImageSetDefaults(byref(rgb), image)
        rgb.format, rgb.pixels, rgb.row_bytes = _RGB, samples.ctypes.data, samples[0].nbytes
        check(library.avifImageRGBToYUV(image, byref(rgb)))
        settings = encoder.contents
        settings.threads, settings.speed, settings.quality = 1, speed, quality
        check(library.avifEncoderSetCodecSpecificOption(encoder, b"tune", b"psnr"))
        check(library.avifEncoderWrite(encoder, image, byref(data)))
        return ctypes.string_at(data.start, data.size)
