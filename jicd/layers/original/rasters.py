"""Samples that lie uncompressed in a kept file, and that the exact layer holds already.

The file is XORed with them, which leaves zeros, or a constant where the file's samples are inverted
or offset. A second XOR undoes that. So a raster that is placed wrongly costs bytes, and loses none.
"""

import hashlib
import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jicd.core.pixels import Pixels, as_planes
from jicd.core.spans import BLOCK_BYTES, Span, inflate
from jicd.images.samples import turn
from jicd.layers.original.payload import MOST_GROWTH, WHAT, Payload, damaged


class Area(NamedTuple):
    """A rectangle of one channel, such as a strip or a tile, and where the file has it."""

    top: int
    left: int
    rows: int
    columns: int
    offset: int
    row_stride: int
    column_stride: int
    sample_bytes: int
    big_endian: int

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.columns)

    def extent(self, rows: int) -> int:
        """The bytes from its first sample to the end of that many rows."""
        last = (rows - 1) * self.row_stride + (self.columns - 1) * self.column_stride
        return last + self.sample_bytes

    def fits(self, size: int) -> bool:
        """Whether it lies within a file of `size` bytes, and no two of its samples overlap."""
        return (
            min(self) >= 0 < min(self.rows, self.columns)
            and self.sample_bytes in (1, 2, 4, 8)
            and self.big_endian <= 1
            and self.sample_bytes <= self.column_stride <= size
            and self.extent(1) <= self.row_stride <= 2 * size
            and self.offset + self.extent(self.rows) <= size
        )


Channel = Sequence[Area]
"""The areas that make up one channel of one plane, as the file stores it."""


class Raster(NamedTuple):
    plane: int
    channel: int
    orientation: int
    """As in EXIF: what turns the picture's channel into the one that the file stores."""
    area: Area


_FIELDS = 3 + len(Area._fields)
_MOST_PASSES = 1024
"""How often the rasters may span the file between them: once for each interleaved channel."""


def match(file: Span, channels: Iterable[Channel], planes: Iterable[Pixels]) -> list[Raster]:
    """Pair the file's `channels` with those of the picture, by their samples.

    So neither the order of a stack's planes nor that of the colours has to be known. There are no
    rasters unless half the picture is found, since the exact layer would then not pay.
    """
    stored: dict[bytes, list[Channel]] = {}
    for channel in channels:
        if channel and all(area.fits(len(file)) for area in channel):
            stored.setdefault(_digest(_assembled(file, channel)), []).append(channel)
    rasters: list[Raster] = []
    orientations, balance = list(range(1, 9)), 0
    for number, plane in enumerate(planes if stored else ()):
        for index, samples in enumerate(np.moveaxis(_unsigned(plane), 2, 0)):
            for orientation in orientations:
                if found := stored.get(_digest(turn(samples, orientation))):
                    rasters += [Raster(number, index, orientation, area) for area in found.pop(0)]
                    orientations.sort(key=orientation.__ne__)
                    balance += 2
                    break
            balance -= 1
    return rasters if balance >= 0 and _are_bounded(rasters, len(file)) else []


def _unsigned(plane: Pixels) -> NDArray[Any]:
    """(H, W, C), with the bits of each sample as a whole number."""
    return as_planes(plane).view(f"{plane.dtype.byteorder}u{plane.dtype.itemsize}")


def _digest(samples: NDArray[Any]) -> bytes:
    """The same for two channels that differ by a constant XOR."""
    changes = np.ascontiguousarray(samples ^ samples[0, 0], f"<u{samples.itemsize}")
    return repr(samples.shape).encode() + hashlib.sha256(changes.data).digest()


def _bands(file: Span, area: Area) -> Iterator[tuple[slice, int, bytearray, NDArray[Any]]]:
    """A few rows at a time: which, their offset, their bytes, and their samples within those."""
    dtype, step = f"{'<>'[area.big_endian]}u{area.sample_bytes}", BLOCK_BYTES // area.row_stride + 1
    for first in range(0, area.rows, step):
        rows, offset = min(step, area.rows - first), area.offset + first * area.row_stride
        data = bytearray(bytes(file[offset : offset + area.extent(rows)]))
        strides = area.row_stride, area.column_stride
        samples: NDArray[Any] = np.ndarray((rows, area.columns), dtype, data, strides=strides)
        yield slice(first, first + rows), offset, data, samples


def _assembled(file: Span, channel: Channel) -> NDArray[Any]:
    shape = [max(area.window[axis].stop for area in channel) for axis in (0, 1)]
    whole = np.zeros(shape, f"u{channel[0].sample_bytes}")
    for area in channel:
        for rows, _, _, samples in _bands(file, area):
            whole[area.window][rows] = samples
    return whole


def apply(stream: IO[bytes], rasters: Iterable[Raster], planes: Iterable[Pixels]) -> None:
    """XOR a file with its picture, in place. The rasters are in the order of their planes."""
    file, numbered = Span.of(stream), enumerate(planes)
    for wanted, group in itertools.groupby(rasters, lambda raster: raster.plane):
        plane = next((_unsigned(each) for number, each in numbered if number == wanted), None)
        for _, channel, orientation, area in group:
            if plane is None or channel >= plane.shape[2] or plane.itemsize != area.sample_bytes:
                raise damaged("it names samples that the picture lacks")
            values = turn(plane[..., channel], orientation)[area.window]
            if values.shape != (area.rows, area.columns):
                raise damaged("it names samples that the picture lacks")
            for rows, offset, data, samples in _bands(file, area):
                samples ^= values[rows]
                stream.seek(offset)
                stream.write(data)


def _are_bounded(rasters: Sequence[Raster], size: int) -> bool:
    """Whether the work of applying them is in proportion to the file."""
    areas = [raster.area for raster in rasters]
    samples = sum(area.rows * area.columns * area.sample_bytes for area in areas)
    return samples <= size and sum(area.extent(area.rows) for area in areas) <= _MOST_PASSES * size


def pack_table(rasters: Sequence[Raster]) -> bytes:
    """Field by field, each as its difference from the raster before."""
    if not rasters:
        return b""
    table = np.array([(*raster[:3], *raster.area) for raster in rasters], "<i8")
    return zlib.compress(np.diff(table, axis=0, prepend=0).T.astype("<i8").tobytes(), 9)


def unpack_table(payload: Payload) -> list[Raster]:
    count, size = payload.raster_count, payload.summary.size
    if not count:
        return []
    if count > size or 8 * _FIELDS * count > MOST_GROWTH * len(payload.rasters):
        raise damaged(f"it cannot hold the {count:,} rasters that it claims")
    data = inflate(payload.rasters, 8 * _FIELDS * count, WHAT)
    rasters = []
    for row in np.frombuffer(data, "<i8").reshape(_FIELDS, count).cumsum(axis=1).T:
        plane, channel, orientation, *place = row.tolist()
        if min(plane, channel) < 0 or not 1 <= orientation <= 8 or not Area(*place).fits(size):
            raise damaged("a raster lies outside the file")
        rasters.append(Raster(plane, channel, orientation, Area(*place)))
    if not _are_bounded(rasters, size):
        raise damaged("its rasters overlap")
    return rasters
