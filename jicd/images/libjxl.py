"""The C interface of the libjxl that imagecodecs ships.

imagecodecs' own functions give neither the size before decoding nor the ICC profile, which lies
entropy-coded inside the codestream.
"""

import ctypes
import functools
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import Structure, c_double, c_float, c_size_t, c_uint32, c_void_p
from typing import Any

from jicd.errors import JicdError

SUCCESS, NEED_MORE_OUTPUT, NEED_BUFFER = 0, 2, 5
BASIC_INFO, COLOUR, FULL_IMAGE = 0x40, 0x100, 0x1000
ORIGINAL_PROFILE = 0
SAMPLE_TYPES = {"uint8": 2, "uint16": 3}
DEPTH_FROM_CODESTREAM, BLACK_CHANNEL, EFFORT = 1, 4, 0


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class BasicInfo(Structure):
    _fields_ = (
        *_fields(c_uint32, "have_container width height bits exponent_bits"),
        ("tone_mapping", c_float * 4),
        *_fields(c_uint32, "uses_original_profile have_preview have_animation orientation"),
        *_fields(c_uint32, "colour_channels extra_channels alpha_bits"),
        ("rest", c_uint32 * 64),
    )


class ExtraChannelInfo(Structure):
    _fields_ = (("kind", c_uint32), ("rest", c_uint32 * 32))


class PixelFormat(Structure):
    _fields_ = (*_fields(c_uint32, "channels sample_type endianness"), ("align", c_size_t))


class BitDepth(Structure):
    _fields_ = _fields(c_uint32, "source bits exponent_bits")


class ColourEncoding(Structure):
    _fields_ = (
        *_fields(c_uint32, "space white_point"),
        ("white_xy", c_double * 2),
        ("primaries", c_uint32),
        ("primaries_xy", c_double * 6),
        ("transfer", c_uint32),
        ("gamma", c_double),
        ("intent", c_uint32),
    )

    @property
    def is_srgb(self) -> bool:
        grey = self.space == 1
        return self.white_point == 1 and self.transfer == 13 and (grey or self.primaries == 1)


class ColourManager(Structure):
    _fields_ = (("functions", c_void_p * 8),)


class _Pointer(c_void_p):
    """ctypes turns a plain `c_void_p` result into an int, which it would pass on as 32 bits."""


@functools.cache
def load() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(importlib.import_module("imagecodecs._jpegxl").__file__)
        for name in ("DecoderCreate", "EncoderCreate", "EncoderFrameSettingsCreate"):
            getattr(library, f"Jxl{name}").restype = _Pointer
        library.JxlGetDefaultCms.restype = ctypes.POINTER(ColourManager)
    except (ImportError, OSError, AttributeError) as error:
        raise JicdError(
            "JPEG XL needs an imagecodecs that links to libjxl as a shared library. "
            "Use PNG or TIFF here."
        ) from error
    return library


def call(name: str, *arguments: Any, expect: int = SUCCESS) -> None:
    if (status := getattr(load(), f"Jxl{name}")(*arguments)) != expect:
        raise RuntimeError(f"Jxl{name} returned {status}")


@contextmanager
def opened(role: str) -> Iterator[c_void_p]:
    """A new `Decoder` or `Encoder`."""
    handle = getattr(load(), f"Jxl{role}Create")(None)
    if not handle:
        raise MemoryError
    try:
        yield handle
    finally:
        getattr(load(), f"Jxl{role}Destroy")(handle)
