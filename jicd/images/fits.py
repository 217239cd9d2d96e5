"""FITS, through astropy. Samples stay as they are stored, and the header's cards as they are."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np

from jicd.core.fields import Reader, sized
from jicd.core.geometry import Geometry
from jicd.core.pixels import Pixels, as_planes
from jicd.core.sample_types import as_bits, native
from jicd.core.spans import Span
from jicd.errors import JicdError
from jicd.images.fitting import fit_metadata
from jicd.images.formats import Format
from jicd.images.metadata import MAX_INFLATED, Metadata
from jicd.images.picture import Picture
from jicd.images.refusals import check_size, cut_short, damaged, dropped, library, several
from jicd.images.stack import Plane, Stack, as_picture

_BLOCK, _CARD = 2880, 80
_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}


@contextmanager
def _astropy(failure: str = "is damaged") -> Iterator[Any]:
    try:
        from astropy.io import fits
    except ModuleNotFoundError:
        raise JicdError("FITS needs an extra: pip install 'jicd[fits]'.") from None
    with library(failure), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Old instruments wrote cards that the standard forbids.
        yield fits


def read(data: bytes) -> Picture:
    with open_stack(io.BytesIO(data)) as stack:
        return as_picture(stack)


@contextmanager
def open_stack(stream: IO[bytes]) -> Iterator[Stack]:
    """The one image of a file. Tables and other headers travel with it, in the block `fits`."""
    data = Span.of(stream)
    stream.seek(0)
    with _astropy() as fits:
        units = fits.open(_Unclosed(stream), memmap=False, do_not_scale_image_data=True)
        images = [
            unit for unit in units if unit.is_image and len(unit.shape) >= 2 and min(unit.shape)
        ]
        if len(images) != 1:
            raise several("images") if images else JicdError("holds no image of two axes or more.")
        unit, packed = images[0], isinstance(images[0], fits.CompImageHDU)
        place, shape, header = unit.fileinfo(), tuple(unit.shape), unit.header
        stored = np.dtype(_TYPES[header["BITPIX"]])
        check_size(shape[-1], shape[-2])
        if not packed and place["datLoc"] + math.prod(shape) * stored.itemsize > len(data):
            raise cut_short()
        cards = bytes(data[place["hdrLoc"] : place["datLoc"]])
        cards = _unpacked_cards(header) if packed else cards
        dtype, metadata = _meaning(header, stored)

    notes = ["its tiles were decompressed, and only --keep original keeps them packed."] * packed
    before, after = data[: place["hdrLoc"]], data[place["datLoc"] + place["datSpan"] :]
    if len(before) + len(after) > MAX_INFLATED:
        notes.append(dropped("tables"))
        before, after = before[: len(before) and units[0].fileinfo()["datLoc"]], after[:0]
    block = sized(bytes(before)) + sized(cards) + bytes(after)
    geometry = Geometry("Q" * (len(shape) - 3) + "ZYX"[-len(shape) :], shape)

    def planes() -> Iterator[Plane]:
        size = shape[-1] * shape[-2] * stored.itemsize
        for number, index in enumerate(geometry.indices()):
            with _astropy():
                if packed:
                    samples = unit.section[index]
                else:
                    start = place["datLoc"] + number * size
                    samples = np.frombuffer(
                        bytes(data[start : start + size]), stored.newbyteorder(">")
                    )
            yield Plane(_shifted(samples.astype(stored).reshape(shape[-2:]), dtype))

    yield Stack(geometry, dtype, planes, replace(metadata, blocks={"fits": block}), tuple(notes))


def _unpacked_cards(header: Any) -> bytes:
    """A packed image is an extension, and stays one although fpack made it of a primary one."""
    header = header.copy()
    if "SIMPLE" in header:
        for key in ("SIMPLE", "EXTEND", "BLOCKED"):
            header.remove(key, ignore_missing=True)
        header.insert(0, ("XTENSION", "IMAGE"))
        header.set("PCOUNT", 0, after=f"NAXIS{header['NAXIS']}")
        header.set("GCOUNT", 1, after="PCOUNT")
    return header.tostring().encode()


class _Unclosed(io.RawIOBase):
    """A stream for astropy, which would close the real one, or open it again by its name."""

    def __init__(self, stream: IO[bytes]):
        self.stream = stream

    def read(self, size: int = -1) -> bytes:
        return self.stream.read(size)

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.stream.seek(offset, whence)


def _meaning(header: Any, stored: np.dtype) -> tuple[np.dtype, Metadata]:
    """FITS has no unsigned type but bytes, and states one by an offset of half the range."""
    scale, blank = (
        (float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))),
        header.get("BLANK"),
    )
    if not (scale[0] and all(map(math.isfinite, scale))):
        raise damaged("its BSCALE or BZERO is impossible")
    if stored.kind == "f" or not isinstance(blank, int):
        blank = None
    other = np.dtype(f"{'i' if stored.kind == 'u' else 'u'}{stored.itemsize}")
    if stored.kind != "f" and scale == (1, _offset(other)):
        return other, Metadata(nodata=None if blank is None else float(blank + _offset(other)))
    nodata = None if blank is None else float(blank)
    return stored, Metadata(nodata=nodata, scale=None if scale == (1, 0) else scale)


def _stored_type(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "f":
        return np.dtype(f"f{max(dtype.itemsize, 4)}")
    return np.dtype("u1" if dtype.itemsize == 1 else f"i{dtype.itemsize}")


def _offset(dtype: np.dtype) -> int:
    return (
        0
        if dtype.kind == "f"
        else int(np.iinfo(dtype).min) - int(np.iinfo(_stored_type(dtype)).min)
    )


def _shifted(samples: Pixels, dtype: np.dtype) -> Pixels:
    """Between signed and unsigned, by half the range."""
    if samples.dtype.kind == dtype.kind:
        return samples.astype(dtype, copy=False)
    bits = as_bits(samples)
    return (bits ^ bits.dtype.type(1 << 8 * dtype.itemsize - 1)).view(dtype)


def fit_stack(stack: Stack, form: Format) -> tuple[Stack, list[str]]:
    metadata, notes = fit_metadata(replace(stack.metadata, white=None), form)
    if stack.geometry.axes[-2:] not in ("YX", "XY"):
        notes.append("FITS holds its colours or bands as the planes of a cube.")
    if stack.dtype.kind == "f" and stack.dtype.itemsize == 2:
        notes.append("FITS holds its float16 samples as float32.")
    if stack.dtype.kind == "f" and metadata.nodata is not None and not math.isnan(metadata.nodata):
        notes.append(form.left_out("no-data value"))
    return replace(stack, metadata=metadata), notes


def write(picture: Picture) -> bytes:
    stream = io.BytesIO()
    write_stack(Stack.of_picture(picture), stream)
    return stream.getvalue()


def write_stack(stack: Stack, stream: IO[bytes]) -> list[str]:
    dtype, notes = native(stack.dtype), dict[str, None]()
    before, cards, after = _headers(stack, dtype)
    stream.write(before + cards)
    total, rest = 0, b""
    for plane in stack.planes():
        for samples in np.moveaxis(as_planes(plane.pixels), 2, 0):
            stored = _shifted(samples.astype(dtype, copy=False), _stored_type(dtype))
            data = stored.astype(stored.dtype.newbyteorder(">")).tobytes()
            stream.write(data)
            rest += data
            total, rest = total + _word_sum(rest[: len(rest) // 4 * 4]), rest[len(rest) // 4 * 4 :]
        if plane.valid is not None:
            notes["FITS cannot hold its mask, which was left out."] = None
    stream.write(bytes(-stream.tell() % _BLOCK) + after)
    if (mended := _without_wrong_sums(cards, total + _word_sum(rest.ljust(4, b"\0")))) != cards:
        stream.seek(len(before))
        stream.write(mended)
        notes["its CHECKSUM and DATASUM no longer fit its samples, and were left out."] = None
    return list(notes)


def _headers(stack: Stack, dtype: np.dtype) -> tuple[bytes, bytes, bytes]:
    """What stands before the image's header, that header, and what follows its samples."""
    geometry, metadata = stack.geometry, stack.metadata
    shape = (
        [geometry.shape[axis] for axis in geometry.outer]
        + [geometry.channels] * bool(geometry.channels)
        + [*geometry.size]
    )
    bitpix = next(bits for bits, name in _TYPES.items() if name == _stored_type(dtype))
    needed: dict[str, float] = {"BITPIX": bitpix, "NAXIS": len(shape)}
    needed |= {f"NAXIS{number}": length for number, length in enumerate(reversed(shape), 1)}
    gain, offset = metadata.scale or (1, _offset(dtype))
    wanted: dict[str, float] = {"BSCALE": gain, "BZERO": offset} if (gain, offset) != (1, 0) else {}
    if dtype.kind != "f" and metadata.nodata is not None and math.isfinite(metadata.nodata):
        wanted["BLANK"] = int(metadata.nodata) - _offset(dtype)

    with _astropy("cannot be written as FITS") as fits:
        if "fits" not in metadata.blocks:
            header = fits.Header([("SIMPLE", True), *needed.items(), *wanted.items()])
            return b"", header.tostring().encode(), b""
        reader = Reader(metadata.blocks["fits"], "its 'fits' chunk")
        before, cards = reader.sized(), reader.sized()
        header = fits.Header.fromstring(cards.decode("latin-1"))
        if (
            any(header.get(key) != value for key, value in needed.items())
            or len(before + cards) % _BLOCK
        ):
            raise JicdError("its FITS header does not fit its samples.")
        if header.get("BLANK") != wanted.get("BLANK", header.get("BLANK")):
            header["BLANK"] = wanted["BLANK"]
            cards = header.tostring().encode("latin-1")
        return before, cards, reader.take(reader.remaining)


def _word_sum(data: bytes) -> int:
    return int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))


def _without_wrong_sums(cards: bytes, data_sum: int) -> bytes:
    """The sums are in ones' complement, which is modulo 2³² − 1. A wrong card becomes blank."""
    modulus, mended = 2**32 - 1, []
    for start in range(0, len(cards), _CARD):
        card = cards[start : start + _CARD]
        if card.startswith(b"DATASUM ="):
            digits = card[9:].split(b"/")[0].strip(b" '")
            card = card if digits.isdigit() and (int(digits) - data_sum) % modulus == 0 else b""
        elif card.startswith(b"CHECKSUM=") and (data_sum + _word_sum(cards)) % modulus:
            card = b""
        mended.append(card.ljust(_CARD))
    return b"".join(mended)
