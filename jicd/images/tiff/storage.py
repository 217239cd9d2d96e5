"""How the writer lays samples and directories into a TIFF file."""

import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from jicd.core.pixels import Pixels, as_planes
from jicd.core.sample_types import as_bits
from jicd.images.ifd import LONG, LONG8, SHORT, Dialect, Directory, Field
from jicd.images.tiff import tags

Places = list[tuple[int, int]]
"""The offset and the size of each strip."""

_STRIP_BYTES = 1 << 18
_NONE, _DEFLATE = 1, 8
_SAMPLE_FORMATS = {"i": 2, "f": 3}


@dataclass(frozen=True)
class PageStorage:
    """How every page of a file is stored."""

    dialect: Dialect
    dtype: np.dtype
    size: tuple[int, ...]
    samples: int
    bits: int
    planar: bool = False
    compressed: bool = True

    @property
    def row_bytes(self) -> int:
        """Before bits are packed."""
        return self.size[1] * self.dtype.itemsize * (1 if self.planar else self.samples)

    @property
    def rows(self) -> int:
        """Of a strip."""
        height = self.size[0]
        return min(_STRIP_BYTES // self.row_bytes + 1, height) if self.compressed else height

    @property
    def predicts(self) -> bool:
        return self.compressed and self.dtype.kind != "f" and self.bits in (8, 16)

    def fields(self, places: Places) -> dict[int, Field]:
        wide = LONG8 if self.dialect.big else LONG
        numbers = {
            tags.WIDTH: (LONG, self.size[1]),
            tags.LENGTH: (LONG, self.size[0]),
            tags.BITS: (SHORT, *[self.bits] * self.samples),
            tags.COMPRESSION: (SHORT, _DEFLATE if self.compressed else _NONE),
            tags.STRIP_OFFSETS: (wide, *(start for start, _ in places)),
            tags.SAMPLES: (SHORT, self.samples),
            tags.ROWS_PER_STRIP: (LONG, self.rows),
            tags.STRIP_BYTES: (wide, *(size for _, size in places)),
            tags.PLANAR: (SHORT, 1 + self.planar),
        }
        if self.predicts:
            numbers[tags.PREDICTOR] = (SHORT, 2)
        if kind := _SAMPLE_FORMATS.get(self.dtype.kind):
            numbers[tags.SAMPLE_FORMAT] = (SHORT, *[kind] * self.samples)
        return {tag: self.dialect.field(*field) for tag, field in numbers.items()}

    def strips(self, planes: Iterable[Pixels]) -> Iterator[bytes]:
        """Of one page, from its one picture or from its bands."""
        for plane in map(as_planes, planes := iter(planes)):
            if self.planar:
                for band in np.moveaxis(plane, 2, 0):
                    yield from self._strips_of(band[..., None])
            elif plane.shape[2] == self.samples:
                yield from self._strips_of(plane)
            else:
                yield from self._interleaved(plane, planes)

    def _strips_of(self, plane: Pixels) -> Iterator[bytes]:
        for top in range(0, len(plane), self.rows):
            yield self._strip(plane[top : top + self.rows])

    def _interleaved(self, first: Pixels, others: Iterator[Pixels]) -> Iterator[bytes]:
        """Through a temporary file, so that one band is held at a time."""
        height, width = self.size
        row_bytes = width * self.dtype.itemsize
        with tempfile.TemporaryFile() as spill:
            spill.write(first.astype(self.dtype, copy=False).tobytes())
            spill.writelines(band.astype(self.dtype, copy=False).tobytes() for band in others)
            for top in range(0, height, self.rows):
                strip = np.empty((min(self.rows, height - top), width, self.samples), self.dtype)
                for band in range(self.samples):
                    spill.seek((band * height + top) * row_bytes)
                    stored = spill.read(len(strip) * row_bytes)
                    strip[..., band] = np.frombuffer(stored, self.dtype).reshape(-1, width)
                yield self._strip(strip)

    def _strip(self, samples: Pixels) -> bytes:
        """Of (rows, width, samples)."""
        words = as_bits(samples.astype(self.dtype, copy=False))
        if self.predicts:
            words = np.diff(words, axis=1, prepend=np.zeros_like(words[:, :1]))
        if self.bits < 8 * self.dtype.itemsize:
            shifts = np.arange(self.bits, dtype=np.uint8)[::-1]
            bits = (words[..., None] >> shifts & 1).astype(bool)
            words = np.packbits(bits.reshape(len(words), -1), axis=1)
        data = words.astype(f"{self.dialect.order}u{words.itemsize}", copy=False).tobytes()
        return zlib.compress(data) if self.compressed else data


class TiffOutput:
    """Appends strips and directories, and links each directory to the one before."""

    def __init__(self, stream: IO[bytes], dialect: Dialect):
        self.stream, self.dialect, self.link = stream, dialect, dialect.offset.size
        version = (43, 8, 0) if dialect.big else (42,)
        stream.write(b"II" if dialect.order == "<" else b"MM")
        stream.write(struct.pack(f"{dialect.order}{len(version)}H", *version))
        stream.write(dialect.offset.pack(0))

    def add_strips(self, strips: Iterable[bytes]) -> Places:
        return [(self.stream.tell(), self.stream.write(strip)) for strip in strips]

    def add_directory(self, directory: Directory, *more: dict[int, Field]) -> None:
        """With `more` fields, of which later ones overrule earlier ones."""
        stream, dialect, directory = self.stream, self.dialect, _joined(directory, *more)
        stream.write(bytes(stream.tell() % 2))
        start = stream.tell()
        end = start + stream.write(dialect.pack(directory, start))
        stream.seek(self.link)
        stream.write(dialect.offset.pack(start))
        stream.seek(end)
        self.link = start + dialect.link_position(directory)

    def add_leading_directory(
        self, directory: Directory, layout: dict[int, Field], storage: PageStorage
    ) -> None:
        """That of an uncompressed page whose strips will follow it."""
        size, count = storage.rows * storage.row_bytes, storage.samples if storage.planar else 1
        unplaced = _joined(directory, layout, storage.fields([(0, size)] * count))
        start = self.stream.tell() + len(self.dialect.pack(unplaced, 0))
        places = [(start + size * number, size) for number in range(count)]
        self.add_directory(unplaced, storage.fields(places))

    def add_mask(self, valid: Pixels) -> None:
        """Of the page before, as GDAL stores it."""
        storage = PageStorage(self.dialect, np.dtype(np.uint8), valid.shape, samples=1, bits=1)
        kind = {
            tags.SUBFILE: self.dialect.field(LONG, tags.MASK),
            tags.PHOTOMETRIC: self.dialect.field(SHORT, tags.TRANSPARENCY),
        }
        places = self.add_strips(storage.strips([valid]))
        self.add_directory(Directory(kind), storage.fields(places))


def _joined(directory: Directory, *more: dict[int, Field]) -> Directory:
    fields = {tag: each for part in (directory.fields, *more) for tag, each in part.items()}
    return Directory(fields, directory.children)
