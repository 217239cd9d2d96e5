"""The C interface of the libjxl that imagecodecs ships.

imagecodecs' own functions give neither the size before decoding nor the ICC profile, which lies
entropy-coded inside the codestream.
"""

import ctypes
import ctypes.util
import functools
import importlib.util
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from ctypes import Structure, c_double, c_float, c_size_t, c_uint32, c_void_p
from pathlib import Path
from typing import Any

from jicd.errors import JicdError
from jicd.images.boxes import box
from jicd.images.refusals import FLOATS, check_size, colour_space

SUCCESS, NEED_MORE_OUTPUT, NEED_BUFFER = 0, 2, 5
BASIC_INFO, COLOUR, FULL_IMAGE = 0x40, 0x100, 0x1000
ORIGINAL_PROFILE = 0
SAMPLE_TYPES = {"uint8": 2, "uint16": 3, "float32": 0}
DEPTH_FROM_CODESTREAM, CUSTOM_DEPTH, BLACK_CHANNEL, EFFORT = 1, 2, 4, 0
USED_EFFORT = 3
CODESTREAM = b"\xff\x0a"
_OLDEST = 9000
"""Version 0.9, which gave the functions for colour the arguments that they have now."""


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class BasicInfo(Structure):
    _fields_ = (
        *_fields(c_uint32, "have_container width height bits exponent_bits"),
        ("peak", c_float),
        ("tone_mapping", c_float * 3),
        *_fields(c_uint32, "uses_original_profile have_preview have_animation orientation"),
        *_fields(c_uint32, "colour_channels extra_channels alpha_bits"),
        *_fields(c_uint32, "alpha_exponent_bits alpha_premultiplied"),
        ("rest", c_uint32 * 64),
    )


class ExtraChannelInfo(Structure):
    _fields_ = (
        *_fields(c_uint32, "kind bits exponent_bits shift name_length premultiplied"),
        ("rest", c_uint32 * 32),
    )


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


class _Libraries:
    """libjxl and its colour manager. Windows does not find one's functions through the other."""

    def __init__(self, paths: Sequence[str]):
        self._parts = [ctypes.CDLL(path) for path in paths]

    def __getattr__(self, name: str) -> Any:
        for part in self._parts:
            if hasattr(part, name):
                return getattr(part, name)
        raise AttributeError(name)


def _candidates() -> Iterator[list[str]]:
    """Through the extension that links to it, among the wheel's files, and on the system."""
    if (spec := importlib.util.find_spec("imagecodecs._jpegxl")) and spec.origin:
        yield [spec.origin]
        package = Path(spec.origin).parent
        for folder in (package / ".dylibs", package.with_name("imagecodecs.libs")):
            yield sorted(map(str, folder.glob("*jxl*")))
    yield [path for name in ("jxl", "jxl_cms") if (path := ctypes.util.find_library(name))]


@functools.cache
def _found() -> _Libraries | None:
    for paths in _candidates():
        with suppress(OSError, AttributeError):
            library = _Libraries(paths)
            for name in ("DecoderCreate", "EncoderCreate", "EncoderFrameSettingsCreate"):
                getattr(library, f"Jxl{name}").restype = _Pointer
            library.JxlGetDefaultCms.restype = ctypes.POINTER(ColourManager)
            if library.JxlDecoderVersion() >= _OLDEST:
                return library
    return None


def is_there() -> bool:
    return _found() is not None


def load() -> _Libraries:
    library = _found()
    assert library
    return library


def check(info: BasicInfo, extra_kinds: Sequence[int]) -> None:
    """Refuse, by its header, a picture that jicd cannot hold."""
    check_size(info.width, info.height)
    if info.exponent_bits:
        raise JicdError(FLOATS)
    if (bits := max(info.bits, info.alpha_bits)) > 16:
        raise JicdError(f"holds samples of {bits} bits. Scale them to 16 bits first.")
    if BLACK_CHANNEL in extra_kinds:
        raise colour_space("CMYK")
    if info.extra_channels > bool(info.alpha_bits):
        raise JicdError("has channels besides colour and alpha. Save them as separate files.")


def contained(codestream: bytes, level: int = 5) -> bytes:
    """A file of boxes. Only a level other than 5 needs to be stated."""
    start = box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl ", bytes(4), b"jxl ")
    return start + (box(b"jxll", bytes([level])) if level != 5 else b"") + box(b"jxlc", codestream)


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
