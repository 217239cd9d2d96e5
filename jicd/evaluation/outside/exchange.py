"""The picture files that an outside program reads and writes. Each states its own white."""

import re

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jicd.core.codec import Layout
from jicd.core.pixels import Pixels, as_planes, split_alpha
from jicd.errors import JicdError

FORMATS = ("png", "pnm", "yuv")

_LUMA = np.array([0.2126, 0.7152, 0.0722])
_TO_YUV = np.array([_LUMA, ([0, 0, 1] - _LUMA) / 1.8556, ([1, 0, 0] - _LUMA) / 1.5748])
"""BT.709 in its full range, as in CompressAI's runs of VTM."""
_PNM_HEADER = re.compile(rb"P([56])" + rb"(?:\s|#[^\n]*\n)+(\d{1,9})" * 3 + rb"\s")


def file_name(form: str, layout: Layout) -> str:
    return f"picture.{form if form != 'pnm' else 'pgm' if layout.channels == 1 else 'ppm'}"


def depth_in(form: str, layout: Layout) -> int:
    """YUV has two bits more than 8, with which the change of colour space loses nothing."""
    if form == "png":
        return 8 if layout.depth == 8 else 16
    return max(layout.depth, 10) if form == "yuv" else layout.depth


def write(form: str, colour: Pixels, layout: Layout) -> bytes:
    white = (1 << depth_in(form, layout)) - 1
    samples = colour * (white / layout.peak)
    if form == "yuv":
        yuv = np.broadcast_to(samples, (*layout.shape[:2], 3)) @ _TO_YUV.T + _centre(white)
        return np.rint(yuv).clip(0, white).astype("<u2").transpose(2, 0, 1).tobytes()
    whole = np.rint(samples).astype(np.uint8 if white == 255 else np.uint16)
    if form == "png":
        return bytes(imagecodecs.png_encode(whole, 1))
    header = f"P{5 if layout.channels == 1 else 6}\n{layout.width} {layout.height}\n{white}\n"
    return header.encode() + whole.astype(whole.dtype.newbyteorder(">")).tobytes()


def read(form: str, data: bytes, layout: Layout) -> Pixels:
    """Grey may come back as colour, and any picture with another white or with alpha."""
    try:
        samples, white = {"png": _png, "pnm": _pnm, "yuv": _yuv}[form](data, layout)
    except (ValueError, RuntimeError) as error:
        raise JicdError(f"it is not a {form.upper()} file of this picture.") from error
    if layout.channels == 1:
        samples = samples.mean(axis=2, keepdims=True)
    if samples.shape != layout.shape:
        raise JicdError(f"it has the shape {samples.shape}, for a picture of {layout.shape}.")
    return np.rint(samples * (layout.peak / white)).clip(0, layout.peak).astype(layout.dtype)


def _png(data: bytes, layout: Layout) -> tuple[NDArray, int]:
    samples = split_alpha(as_planes(imagecodecs.png_decode(data)))[0]
    return samples, np.iinfo(samples.dtype).max


def _pnm(data: bytes, layout: Layout) -> tuple[NDArray, int]:
    if not ((header := _PNM_HEADER.match(data)) and int(header[4])):
        raise ValueError("no header")
    kind, width, height, white = map(int, header.groups())
    shape = height, width, 1 if kind == 5 else 3
    samples = np.frombuffer(data, ">u2" if white > 255 else "u1", np.prod(shape), header.end())
    return samples.reshape(shape), white


def _yuv(data: bytes, layout: Layout) -> tuple[NDArray, int]:
    white = (1 << depth_in("yuv", layout)) - 1
    yuv = np.frombuffer(data, "<u2").reshape(3, layout.height, layout.width).transpose(1, 2, 0)
    if yuv.max() > white:
        raise ValueError("too deep")
    rgb = (yuv - _centre(white)) @ np.linalg.inv(_TO_YUV).T
    return yuv[..., :1] if layout.channels == 1 else rgb, white


def _centre(white: int) -> NDArray:
    return np.array([0, 1, 1]) * (white + 1) / 2
