"""JPEG XL codestreams through the C interface of libjxl."""

import ctypes
from ctypes import byref, c_int64, c_size_t, c_void_p
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from jicd.core.pixels import Pixels, as_planes
from jicd.images import jxl_colour, libjxl
from jicd.images.libjxl import call
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import cut_short, library, several
from jicd.images.samples import exceeds_alpha, lost_by_dividing, white_of, with_range

_RELATIVE, _UNOPTIMISED = 1, 0x100


def decode(data: bytes) -> Picture:
    picture, info = _decoded(data, straight=True)
    if not info.alpha_premultiplied:
        return picture
    stored, _ = _decoded(data, straight=False)
    if info.uses_original_profile and exceeds_alpha(stored.pixels):
        return stored.changed(stored.pixels, premultiplied=True)
    return replace(
        picture,
        notes=(*picture.notes, *lost_by_dividing(stored.pixels, stored.metadata.white or 255)),
    )


def _decoded(data: bytes, straight: bool) -> tuple[Picture, libjxl.BasicInfo]:
    with library(), libjxl.opened("Decoder") as decoder:
        events = libjxl.BASIC_INFO | libjxl.COLOUR | libjxl.FULL_IMAGE
        call("DecoderSubscribeEvents", decoder, events)
        call("DecoderSetUnpremultiplyAlpha", decoder, straight)
        call("DecoderSetInput", decoder, data, c_size_t(len(data)))
        call("DecoderProcessInput", decoder, expect=libjxl.BASIC_INFO)
        info = _checked_info(decoder)
        call("DecoderProcessInput", decoder, expect=libjxl.COLOUR)
        metadata, is_linear = _colours(decoder, info)
        call("DecoderProcessInput", decoder, expect=libjxl.NEED_BUFFER)

        bits = max(info.bits, info.alpha_bits)
        shape = info.height, info.width, info.colour_channels + info.extra_channels
        dtype = np.uint8 if bits <= 8 else np.uint16
        pixels: Pixels = np.zeros(shape, np.float32 if is_linear else dtype)
        call("DecoderSetImageOutBuffer", decoder, *_buffer(pixels))
        if bits > 8 and not is_linear:
            call(
                "DecoderSetImageOutBitDepth",
                decoder,
                byref(libjxl.BitDepth(libjxl.CUSTOM_DEPTH, bits)),
            )
        call("DecoderProcessInput", decoder, expect=libjxl.FULL_IMAGE)
        if (status := libjxl.load().JxlDecoderProcessInput(decoder)) != libjxl.SUCCESS:
            raise several("frames") if status == libjxl.NEED_BUFFER else cut_short()
        white = 2 ** max(bits, 8) - 1
        if is_linear:
            pixels = np.rint(white * _in_grey_profile(pixels, metadata.icc or b"")).astype(dtype)

    notes = []
    if bits > max(info.bits, 8):
        notes.append(f"its colours were rescaled from {info.bits} bits to the {bits} of its alpha.")
    # libjxl has stretched fewer bits to 8.
    maxval = 2**bits - 1 if bits < 8 else None
    return with_range(Picture(pixels, replace(metadata, maxval=maxval), tuple(notes)), white), info


def _checked_info(decoder: c_void_p) -> libjxl.BasicInfo:
    info, extra, kinds = libjxl.BasicInfo(), libjxl.ExtraChannelInfo(), []
    call("DecoderGetBasicInfo", decoder, byref(info))
    for index in range(info.extra_channels):
        call("DecoderGetExtraChannelInfo", decoder, c_size_t(index), byref(extra))
        kinds.append(extra.kind)
    libjxl.check(info, kinds)
    return info


def _colours(decoder: c_void_p, info: libjxl.BasicInfo) -> tuple[Metadata, bool]:
    """The colour space of the file, and whether its pixels will come in linear light instead."""
    encoding, size, which = libjxl.ColourEncoding(), c_size_t(), libjxl.ORIGINAL_PROFILE
    named = libjxl.load().JxlDecoderGetColorAsEncodedProfile(decoder, which, byref(encoding)) == 0
    fields: dict[str, Any] = jxl_colour.named(encoding) if named else {}
    fields["light_levels"] = jxl_colour.light_levels(info.peak, encoding.transfer)
    if named and encoding.is_srgb:
        return Metadata(**fields), False
    call("DecoderGetICCProfileSize", decoder, which, byref(size))
    icc = ctypes.create_string_buffer(size.value)
    call("DecoderGetColorAsICCProfile", decoder, which, icc, size)
    is_linear = not named and not info.uses_original_profile
    if is_linear and info.colour_channels == 3:  # libjxl 0.11 scrambles grey when it converts it.
        call("DecoderSetCms", decoder, libjxl.load().JxlGetDefaultCms().contents)
        call("DecoderSetOutputColorProfile", decoder, None, icc, size)
        is_linear = False
    return Metadata(icc=icc.raw, **fields), is_linear


def _in_grey_profile(planes: Pixels, icc: bytes) -> Pixels:
    """Linear grey from 0 to 1, and any alpha, with the grey converted to a profile."""
    planes = np.nan_to_num(planes).clip(0, 1)
    planes[..., 0] = imagecodecs.cms_transform(
        np.ascontiguousarray(planes[..., 0]),
        imagecodecs.cms_profile("gray", gamma=1.0),
        icc,
        colorspace="gray",
        outcolorspace="gray",
        intent=_RELATIVE,
        flags=_UNOPTIMISED,
    ).clip(0, 1)
    return planes


def _buffer(planes: Pixels) -> tuple[object, c_void_p, c_size_t]:
    layout = libjxl.PixelFormat(planes.shape[2], libjxl.SAMPLE_TYPES[planes.dtype.name])
    return byref(layout), c_void_p(planes.ctypes.data), c_size_t(planes.nbytes)


def takes_profile(icc: bytes, grey: bool) -> bool:
    if icc[16:20] != (b"GRAY" if grey else b"RGB "):
        return False
    with libjxl.opened("Encoder") as encoder:
        _describe(encoder, Picture(np.zeros((1, 1, 1 if grey else 3), np.uint8)))
        status = libjxl.load().JxlEncoderSetICCProfile(encoder, icc, c_size_t(len(icc)))
    return bool(status == libjxl.SUCCESS)


def encode(picture: Picture) -> bytes:
    planes, icc = as_planes(picture.pixels), picture.metadata.icc
    with libjxl.opened("Encoder") as encoder:
        _describe(encoder, picture)
        if icc:
            call("EncoderSetICCProfile", encoder, icc, c_size_t(len(icc)))
        else:
            encoding = jxl_colour.encoding_of(picture.metadata, planes.shape[2] < 3)
            assert encoding
            call("EncoderSetColorEncoding", encoder, byref(encoding))
        frame = libjxl.load().JxlEncoderFrameSettingsCreate(encoder, None)
        call("EncoderSetFrameLossless", frame, True)
        # Samples of 12 bits run to 4095 in their buffer, and not to 65535.
        call("EncoderSetFrameBitDepth", frame, byref(libjxl.BitDepth(libjxl.DEPTH_FROM_CODESTREAM)))
        call("EncoderFrameSettingsSetOption", frame, libjxl.EFFORT, c_int64(libjxl.USED_EFFORT))
        call("EncoderAddImageFrame", frame, *_buffer(planes))
        libjxl.load().JxlEncoderCloseInput(encoder)
        return _drain(encoder)


def _describe(encoder: c_void_p, picture: Picture) -> None:
    info, metadata = libjxl.BasicInfo(), picture.metadata
    libjxl.load().JxlEncoderInitBasicInfo(byref(info))
    info.height, info.width, channels = as_planes(picture.pixels).shape
    info.bits, info.uses_original_profile = white_of(picture).bit_length(), True
    info.colour_channels = 3 if channels >= 3 else 1
    info.extra_channels = channels - info.colour_channels
    info.alpha_bits = info.bits * info.extra_channels
    info.alpha_premultiplied = metadata.premultiplied
    if metadata.light_levels:  # The peak is stored as a half-precision float.
        info.peak = min(metadata.light_levels[0] / jxl_colour.LIGHT_UNIT, 65504)
    call("EncoderSetBasicInfo", encoder, byref(info))
    if metadata.premultiplied:
        alpha = libjxl.ExtraChannelInfo(bits=info.bits, premultiplied=True)
        call("EncoderSetExtraChannelInfo", encoder, c_size_t(0), byref(alpha))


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
