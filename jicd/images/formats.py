"""The file formats: how each is known by its content, and what each can hold."""

import re
import sys
from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path

from jicd.core.container import MAGIC
from jicd.core.files import PathLike
from jicd.errors import JicdError, about, unknown
from jicd.images import foreign


@dataclass(frozen=True)
class Format:
    """What an output format can hold."""

    name: str
    module: str
    writer: str = "write"
    """The function in `module` that turns a `Picture` into bytes."""
    lossless: bool = True
    bits: int = 16
    channels: tuple[int, ...] = (1, 2, 3, 4)
    keeps_opaque_alpha: bool = True
    side: int = 2**31 - 1
    exif_bytes: int = sys.maxsize
    icc_bytes: int = sys.maxsize
    holds: tuple[str, ...] = ()
    """The fields of `Metadata` that it holds, and the keys of `Metadata.blocks`."""
    whites: Container[int] = (65535,)
    """The ranges of `uint16` samples that it can declare."""
    maxvals: Container[int] = ()
    """Those of `uint8` samples, under 255."""
    palette_bits: int = 8
    """The bits of an index and of a colour in its lookup tables, if it holds any."""

    def left_out(self, what: str) -> str:
        return f"{self.name} cannot hold its {what}, which was left out."

    def check(self, bits: int, channels: int) -> None:
        if bits > self.bits:
            lacks = f"samples of more than {self.bits} bits"
        elif channels in self.channels or channels + 2 in self.channels:
            return
        else:
            lacks = "colour" if channels == 3 else "alpha"
        raise JicdError(f"{self.name} cannot hold {lacks}. Write a .png or .tif file.")


_WHOLE_BITS = tuple(2**bits - 1 for bits in range(9, 17))
_FEW_BITS = tuple(2**bits - 1 for bits in range(1, 8))
_BLOCKS = ("exif", "icc", "xmp")
_CREDITS = (*_BLOCKS, "iptc", "text", "resolution")
_HDR = ("cicp", "light_levels", "mastering_display")
_GAMMA = ("gamma", "chromaticities")
_UNITS = ("nodata", "scale")
_TIFF = Format(
    "TIFF",
    "tiff",
    holds=(
        *_BLOCKS,
        "iptc",
        "resolution",
        "chromaticities",
        "lut",
        "premultiplied",
        *_UNITS,
        "tiff",
    ),
    whites=_WHOLE_BITS,
    maxvals=_FEW_BITS,
    palette_bits=16,
)
_FITS = Format("FITS", "fits", holds=(*_UNITS, "fits"))
_JPEG = Format(
    "JPEG",
    "jpeg",
    lossless=False,
    bits=8,
    channels=(1, 3),
    side=65500,
    exif_bytes=65527,
    icc_bytes=255 * 65519,
    holds=(*_CREDITS, "extended_xmp"),
)
_CODESTREAM = Format(
    "J2K", "jpeg2000", "codestream", holds=("text",), whites=_WHOLE_BITS, maxvals=_FEW_BITS
)
_PNM = Format(
    "PNM", "pnm", channels=(1, 3), holds=("text",), whites=range(256, 65536), maxvals=range(1, 255)
)

OUTPUTS = {
    ".png": Format(
        "PNG", "png", side=1_000_000, holds=(*_CREDITS, *_HDR, *_GAMMA, "srgb_intent", "lut", "png")
    ),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".fits": _FITS,
    ".fit": _FITS,
    ".fts": _FITS,
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".webp": Format(
        "WebP", "webp", bits=8, channels=(3, 4), keeps_opaque_alpha=False, side=16383, holds=_BLOCKS
    ),
    ".avif": Format(
        "AVIF",
        "avif",
        bits=12,
        keeps_opaque_alpha=False,
        side=16384,
        holds=(*_BLOCKS, *_HDR, "premultiplied"),
        whites=(1023, 4095),
    ),
    ".jxl": Format(
        "JPEG XL",
        "jxl",
        holds=(*_BLOCKS, *_GAMMA, "cicp", "light_levels", "premultiplied"),
        whites=_WHOLE_BITS,
        maxvals=_FEW_BITS,
    ),
    ".jp2": Format(
        "JPEG 2000",
        "jpeg2000",
        holds=(*_CREDITS, "lut", "premultiplied", "jp2"),
        whites=_WHOLE_BITS,
        maxvals=_FEW_BITS,
    ),
    ".j2k": _CODESTREAM,
    ".j2c": _CODESTREAM,
    ".bmp": Format("BMP", "bmp", bits=8, channels=(1, 3, 4), holds=("icc", "resolution", "lut")),
    ".pnm": _PNM,
    ".pbm": replace(_PNM, name="PBM", writer="write_bitmap", bits=8, channels=(1,), maxvals=()),
    ".pgm": replace(_PNM, name="PGM", channels=(1,)),
    ".ppm": replace(_PNM, name="PPM", channels=(3,)),
    ".pam": replace(_PNM, name="PAM", writer="write_pam", channels=(1, 2, 3, 4)),
}

# Patterns for the start of a file.
_READERS = {
    "png": rb"\x89PNG",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "fits": rb"SIMPLE  = +T",
    "jpeg": rb"\xff\xd8\xff",
    "webp": rb"RIFF....WEBP",
    "avif": rb"....ftyp(?:....){0,16}?avi[fs]",
    "heif": rb"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)",
    "jxl": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "jpeg2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "pnm": rb"P[1-6](?:(?:\s|#[^\r\n]*+)++\d++){2}|P7\r?\n(?:#|[A-Z]{5})",
}


def reader_for(data: bytes, name: PathLike = "") -> str:
    """The module that reads a file that starts so. Its name only helps to explain a refusal."""
    if not data:
        raise JicdError("the file is empty.")
    if data.startswith(MAGIC):
        raise JicdError("is a .jicd file, not a picture. `jicd decode` makes a picture of it.")
    module = known_reader(data)
    if cause := foreign.refusal(data, Path(name).suffix.lower(), module):
        raise JicdError(cause)
    if module is None:
        raise JicdError(
            "not a picture that jicd reads "
            "(PNG, TIFF, FITS, JPEG, WebP, AVIF, HEIF, JPEG XL, JPEG 2000, BMP or PNM)."
        )
    return module


def known_reader(head: bytes) -> str | None:
    return next((name for name, start in _READERS.items() if re.match(start, head, re.S)), None)


def output_format(path: PathLike, suffix: str = "") -> Format:
    """The format that `suffix` names, or else the extension of `path`."""
    suffix = suffix or Path(path).suffix
    if not suffix:
        raise JicdError(f"{path}: has no extension to name its format. Add one, such as .png.")
    if suffix.lower() not in OUTPUTS:
        raise JicdError(f"{path}: {unknown('picture format', suffix, OUTPUTS)}")
    return OUTPUTS[suffix.lower()]


def check_format(path: PathLike, bits: int = 8, channels: int = 1) -> None:
    """Refuse an output whose extension is unknown, or whose format cannot hold such samples.

    Args:
        path: The file that is to be written.
        bits: The bits in use, and more than 8 for any `uint16` picture.
        channels: From 1 to 4, alpha included.
    """
    with about(path):
        output_format(path).check(bits, channels)


def is_lossless(path: PathLike) -> bool:
    """Whether a picture that is written to `path` keeps every sample."""
    return output_format(path).lossless
