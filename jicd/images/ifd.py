"""Image file directories: the tagged fields of which TIFF files and EXIF blocks are both made.

Values stay bytes, so that fields pass unchanged whatever their type. Cameras write faulty EXIF,
so a field that cannot be read is left out, and nothing here raises.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field

from jicd.core.spans import Data

SHORT, LONG, LONG8 = 3, 4, 16
ORIENTATION, EXIF, GPS, INTEROPERABILITY = 274, 34665, 34853, 40965
DESCRIPTION = 270
SECOND_DESCRIPTION = DESCRIPTION + 2**16
"""The key of a description that follows another, as tifffile and Micro-Manager write it."""

_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4}
_SIZES |= {16: 8, 17: 8, 18: 8, 129: 1}
_INTEGERS = {1: "B", 3: "H", 4: "I", 8: "h", 9: "i", 13: "I", 16: "Q", 18: "Q"}
_MAX_FIELDS = 4096

Tree = Mapping[int, "Tree"]
_BRANCHES: Tree = {EXIF: {INTEROPERABILITY: {}}, GPS: {}}


@dataclass(frozen=True)
class Field:
    kind: int
    count: int
    value: bytes
    position: int = 0
    """Where its entry stands in the data that it was read from."""


@dataclass
class Directory:
    fields: dict[int, Field] = field(default_factory=dict)
    children: dict[int, "Directory"] = field(default_factory=dict)
    """The EXIF, GPS and interoperability directories, by the tag that points to each."""
    following: int = 0
    """The offset of the next directory, or 0."""
    link: int = 0
    """Where `following` stands, or 0 if the directory is cut short before that."""
    whole: bool = False
    """Whether the directory and all its values lie inside the data."""


@dataclass(frozen=True)
class Dialect:
    """A byte order, and whether offsets take 64 bits, as in BigTIFF."""

    order: str
    big: bool = False

    @staticmethod
    def of(data: bytes) -> "Dialect | None":
        """None if `data` does not start with a TIFF header."""
        dialect = _HEADERS.get(data[:4])
        return dialect if dialect and len(data) >= 2 * dialect.offset.size else None

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def integers(self, directory: Directory, tag: int) -> tuple[int, ...]:
        """The values of a field, and none if it is missing or holds no integers."""
        found = directory.fields.get(tag)
        if found is None or found.kind not in _INTEGERS:
            return ()
        return struct.unpack(f"{self.order}{found.count}{_INTEGERS[found.kind]}", found.value)

    def integer(self, directory: Directory, tag: int, default: int = 0) -> int:
        return next(iter(self.integers(directory, tag)), default)

    def field(self, kind: int, *values: int) -> Field:
        layout = f"{self.order}{len(values)}{_INTEGERS[kind]}"
        return Field(kind, len(values), struct.pack(layout, *values))

    def overwrite(self, data: bytearray, old: Field, value: int) -> None:
        """Make a field that was read from `data` hold one small number, and move nothing."""
        (tag,) = struct.unpack_from(self.order + "H", data, old.position)
        self._entry.pack_into(data, old.position, tag, SHORT, 1, self.field(SHORT, value).value)

    def first_offset(self, data: Data) -> int:
        return self.offset.unpack(bytes(data[self.offset.size : 2 * self.offset.size]))[0]

    def first(self, data: Data) -> Directory:
        """The directory to which the header points."""
        return self.read(data, self.first_offset(data))

    def read(self, data: Data, start: int, branches: Tree = _BRANCHES) -> Directory:
        directory, entry, offset = Directory(), self._entry, self.offset
        if not 2 * offset.size <= start <= len(data) - self._count.size:
            return directory
        (count,) = self._count.unpack(bytes(data[start : start + self._count.size]))
        start += self._count.size
        end = start + min(count, _MAX_FIELDS) * entry.size
        table = bytes(data[start : end + offset.size])
        if end + offset.size <= len(data):
            directory.link, (directory.following,) = end, offset.unpack_from(table, end - start)
            directory.whole = True

        budget = len(data)  # Values that overlap must not add up to more than there is.
        for position in range(start, min(end, len(data) - entry.size + 1), entry.size):
            tag, kind, count, slot = entry.unpack_from(table, position - start)
            tag = SECOND_DESCRIPTION if tag == DESCRIPTION and tag in directory.fields else tag
            size = count * _SIZES.get(kind, 0)
            at = position + 4 + offset.size if size <= offset.size else offset.unpack(slot)[0]
            if at + size > len(data):
                directory.whole = False
            elif 0 < size <= budget and tag not in directory.fields:
                directory.fields[tag] = Field(kind, count, bytes(data[at : at + size]), position)
                budget -= size

        for tag, below in branches.items():
            child = self.read(data, self.integer(directory, tag), below)
            directory.fields.pop(tag, None)
            if child.fields or child.children:
                directory.children[tag] = child
        return directory

    def pack(self, directory: Directory, start: int) -> bytes:
        """A last directory with its values and children, to stand at the even offset `start`."""
        fields, offset = dict(directory.fields), self.offset
        start += self.link_position(directory) + offset.size
        entries, tail = [], bytearray()
        for tag, child in directory.children.items():
            fields[tag] = self.field(LONG8 if self.big else LONG, start + len(tail))
            tail += self.pack(child, start + len(tail))
        for tag, entry in sorted(fields.items(), key=lambda item: (item[0] % 2**16, item[0])):
            slot = bytes(entry.value)
            if len(slot) > offset.size:
                slot = offset.pack(start + len(tail))
                tail += bytes(entry.value) + bytes(len(entry.value) % 2)
            entries.append(self._entry.pack(tag % 2**16, entry.kind, entry.count, slot))
        return b"".join([self._count.pack(len(fields)), *entries, offset.pack(0), tail])

    def link_position(self, directory: Directory) -> int:
        """Where the offset of the next directory stands in what `pack` returns."""
        count = len(directory.fields.keys() | directory.children.keys())
        return self._count.size + count * self._entry.size

    def block(self, directory: Directory) -> bytes:
        """An EXIF block in this byte order."""
        header = b"II*\0\x08\0\0\0" if self.order == "<" else b"MM\0*\0\0\0\x08"
        return header + Dialect(self.order).pack(directory, len(header))


_HEADERS = {
    b"II*\0": Dialect("<"),
    b"MM\0*": Dialect(">"),
    b"II+\0": Dialect("<", big=True),
    b"MM\0+": Dialect(">", big=True),
}
