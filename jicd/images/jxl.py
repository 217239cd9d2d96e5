"""JPEG XL."""

import ctypes
from ctypes import byref, c_int64, c_size_t, c_void_p

import imagecodecs
import numpy as np

from jicd.core.pixels import Pixels, as_planes
from jicd.errors import JicdError
from jicd.images import exif, libjxl
from jicd.images.boxes import boxes, exif_in
from jicd.images.libjxl import call
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import FLOATS, check_size, colour_space, cut_short, library, several
from jicd.images.samples import white_of

_EFFORT = 3
_MAX_EXIF = 2**24


def read(data: bytes) -> Picture:
    block = None if data.startswith(b"\xff\x0a") else _exif(data)
    with library(), libjxl.opened("Decoder") as decoder:
        events = libjxl.BASIC_INFO | libjxl.COLOUR | libjxl.FULL_IMAGE
        call("DecoderSubscribeEvents", decoder, events)
        call("DecoderSetUnpremultiplyAlpha", decoder, True)
        call("DecoderSetInput", decoder, data, c_size_t(len(data)))
        call("DecoderProcessInput", decoder, expect=libjxl.BASIC_INFO)
        info = _checked_info(decoder)
        call("DecoderProcessInput", decoder, expect=libjxl.COLOUR)
        icc = _profile(decoder, info)
        call("DecoderProcessInput", decoder, expect=libjxl.NEED_BUFFER)

        shape = info.height, info.width, info.colour_channels + info.extra_channels
        pixels = np.zeros(shape, np.uint8 if info.bits <= 8 else np.uint16)
        call("DecoderSetImageOutBuffer", decoder, *_buffer(pixels))
        if info.bits > 8:
            call("DecoderSetImageOutBitDepth", decoder, _unscaled())
        call("DecoderProcessInput", decoder, expect=libjxl.FULL_IMAGE)
        if (status := libjxl.load().JxlDecoderProcessInput(decoder)) != libjxl.SUCCESS:
            raise several("frames") if status == libjxl.NEED_BUFFER else cut_short()
    # The decoder has turned the picture; the orientation in EXIF only repeats the codestream's.
    return Picture(pixels, Metadata(exif.upright(block), icc))


def _exif(data: bytes) -> bytes | None:
    for kind, body in list(boxes(data)):
        if kind == b"Exif":
            return exif_in(body)
        if kind == b"brob" and body[:4] == b"Exif":
            with library():
                return exif_in(bytes(imagecodecs.brotli_decode(bytes(body[4:]), out=_MAX_EXIF)))
    return None


def _checked_info(decoder: c_void_p) -> libjxl.BasicInfo:
    info, extra = libjxl.BasicInfo(), libjxl.ExtraChannelInfo()
    call("DecoderGetBasicInfo", decoder, byref(info))
    check_size(info.width, info.height)
    if info.exponent_bits:
        raise JicdError(FLOATS)
    if info.bits > 16:
        raise JicdError(f"holds samples of {info.bits} bits. Scale them to 16 bits first.")
    if info.alpha_bits > max(info.bits, 8):
        raise JicdError("has more bits of alpha than of colour. Save it as a 16-bit PNG first.")
    for index in range(info.extra_channels):
        call("DecoderGetExtraChannelInfo", decoder, c_size_t(index), byref(extra))
        if extra.kind == libjxl.BLACK_CHANNEL:
            raise colour_space("CMYK")
    if info.extra_channels > bool(info.alpha_bits):
        raise JicdError("has channels besides colour and alpha. Save them as separate files.")
    return info


def _profile(decoder: c_void_p, info: libjxl.BasicInfo) -> bytes | None:
    """The ICC profile of the pixels to come, and None for plain sRGB."""
    encoding, size, which = libjxl.ColourEncoding(), c_size_t(), libjxl.ORIGINAL_PROFILE
    named = libjxl.load().JxlDecoderGetColorAsEncodedProfile(decoder, which, byref(encoding)) == 0
    if named and encoding.is_srgb:
        return None
    call("DecoderGetICCProfileSize", decoder, which, byref(size))
    icc = ctypes.create_string_buffer(size.value)
    call("DecoderGetColorAsICCProfile", decoder, which, icc, size)
    if not named and not info.uses_original_profile:  # Or it would come out in linear sRGB.
        call("DecoderSetCms", decoder, libjxl.load().JxlGetDefaultCms().contents)
        call("DecoderSetOutputColorProfile", decoder, None, icc, size)
    return icc.raw


def _buffer(planes: Pixels) -> tuple[object, c_void_p, c_size_t]:
    layout = libjxl.PixelFormat(planes.shape[2], libjxl.SAMPLE_TYPES[planes.dtype.name])
    return byref(layout), c_void_p(planes.ctypes.data), c_size_t(planes.nbytes)


def _unscaled() -> object:
    """Says that samples of 12 bits run to 4095 in their buffer, and not to 65535."""
    return byref(libjxl.BitDepth(libjxl.DEPTH_FROM_CODESTREAM))


def write(picture: Picture) -> bytes:
    planes = as_planes(picture.pixels)
    with libjxl.opened("Encoder") as encoder:
        _describe(encoder, planes, white_of(picture).bit_length(), picture.metadata.icc)
        if picture.metadata.exif:
            body = bytes(4) + picture.metadata.exif
            call("EncoderUseBoxes", encoder)
            call("EncoderAddBox", encoder, b"Exif", body, c_size_t(len(body)), False)
        frame = libjxl.load().JxlEncoderFrameSettingsCreate(encoder, None)
        call("EncoderSetFrameLossless", frame, True)
        call("EncoderSetFrameBitDepth", frame, _unscaled())
        call("EncoderFrameSettingsSetOption", frame, libjxl.EFFORT, c_int64(_EFFORT))
        call("EncoderAddImageFrame", frame, *_buffer(planes))
        libjxl.load().JxlEncoderCloseInput(encoder)
        return _drain(encoder)


def _describe(encoder: c_void_p, planes: Pixels, bits: int, icc: bytes | None) -> None:
    library, info, encoding = libjxl.load(), libjxl.BasicInfo(), libjxl.ColourEncoding()
    library.JxlEncoderInitBasicInfo(byref(info))
    info.height, info.width, channels = planes.shape
    info.bits, info.uses_original_profile = bits, True
    info.colour_channels = 3 if channels >= 3 else 1
    info.extra_channels = channels - info.colour_channels
    info.alpha_bits = info.bits * info.extra_channels
    call("EncoderSetBasicInfo", encoder, byref(info))
    if not icc:
        library.JxlColorEncodingSetToSRGB(byref(encoding), channels < 3)
        call("EncoderSetColorEncoding", encoder, byref(encoding))
    elif library.JxlEncoderSetICCProfile(encoder, icc, c_size_t(len(icc))) != libjxl.SUCCESS:
        raise JicdError(
            "JPEG XL cannot hold its ICC profile, which is faulty or made for other channels. "
            "Write a .png or .tif file."
        )


def _drain(encoder: c_void_p) -> bytes:
    parts, status = [], libjxl.NEED_MORE_OUTPUT
    buffer = ctypes.create_string_buffer(2**18)
    while status == libjxl.NEED_MORE_OUTPUT:
        position, room = c_void_p(ctypes.addressof(buffer)), c_size_t(len(buffer))
        status = libjxl.load().JxlEncoderProcessOutput(encoder, byref(position), byref(room))
        parts.append(buffer.raw[: len(buffer) - room.value])
    if status != libjxl.SUCCESS:
        raise RuntimeError(f"JxlEncoderProcessOutput returned {status}")
    return b"".join(parts)
