"""The items and properties of an AVIF or HEIF file (ISO/IEC 23008-12), where its metadata lies."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from jicd.images.boxes import box, boxes
from jicd.images.refusals import Bytes, cut_short, damaged, unpack

_VERSION_0 = bytes(4)


class _Numbers:
    """Takes big-endian numbers of any width off the body of a box."""

    def __init__(self, body: Bytes):
        self.rest = memoryview(body)

    def take(self, size: int) -> int:
        if size > len(self.rest):
            raise cut_short()
        number, self.rest = int.from_bytes(self.rest[:size], "big"), self.rest[size:]
        return number


class Items:
    """What the `meta` box of a file says."""

    def __init__(self, data: bytes):
        self._data = memoryview(data)
        self.top = dict(boxes(data))
        self._meta = dict(boxes(self.top.get(b"meta", b"")[4:]))
        if not {b"pitm", b"iinf", b"iloc", b"iprp"} <= self._meta.keys():
            raise damaged("it has no list of its contents")
        self.primary = int.from_bytes(self._meta[b"pitm"][4:8], "big")
        entries = dict(self._entries())
        self.kinds = {item: entry[:4] for item, entry in entries.items()}
        self.types = {item: entry[4:].partition(b"\0")[2] for item, entry in entries.items()}
        """What follows an item's name: for the kind `mime`, its media type and its encoding."""
        self._references = list(self._read_references())
        groups = dict(boxes(self._meta[b"iprp"]))
        self.properties = list(boxes(groups.get(b"ipco", b"")))
        self._links = dict(self._associations(groups.get(b"ipma", b"")))
        self._places = dict(self._locations())

    def properties_of(self, item: int) -> list[tuple[bytes, memoryview]]:
        numbers = (number for number, _ in self._links.get(item, []))
        return [self.properties[n - 1] for n in numbers if 1 <= n <= len(self.properties)]

    def content(self, item: int) -> bytes:
        extents = self._places.get(item, [])
        if sum(map(len, extents)) > len(self._data):
            raise damaged("an item is larger than the file")
        return b"".join(extents)

    def sizes(self) -> list[tuple[int, ...]]:
        return [unpack(">4xII", body) for kind, body in self.properties if kind == b"ispe"]

    def references(self, kind: bytes) -> dict[int, list[int]]:
        """For each item that refers to others in this way, those others."""
        return {item: others for found, item, others in self._references if found == kind}

    def serving(self) -> set[int]:
        """The items that are parts of another or go with it: tiles, alpha, thumbnails."""
        items = set()
        for kind, source, others in self._references:
            items.update(others if kind in (b"dimg", b"prem", b"base") else [source])
        return items

    def without_references(self, kind: bytes) -> bytes:
        """The file, in which no decoder finds the references of this kind."""
        body = bytes(self._meta.get(b"iref", b""))
        return bytes(self._data).replace(body, body.replace(kind, b"free"), 1)

    def _read_references(self) -> Iterator[tuple[bytes, int, list[int]]]:
        references = _Numbers(self._meta.get(b"iref", _VERSION_0))
        width = 4 if references.take(4) >> 24 else 2
        for kind, body in boxes(references.rest):
            numbers = _Numbers(body)
            yield kind, numbers.take(width), [numbers.take(width) for _ in range(numbers.take(2))]

    def _entries(self) -> Iterator[tuple[int, bytes]]:
        listing = _Numbers(self._meta[b"iinf"])
        listing.take(4 if listing.take(4) >> 24 else 2)
        for _, body in boxes(listing.rest):
            entry = _Numbers(body)
            item = entry.take(4 if entry.take(4) >> 24 == 3 else 2)
            yield item, bytes(entry.rest[2:])

    @staticmethod
    def _associations(body: Bytes) -> Iterator[tuple[int, list[tuple[int, bool]]]]:
        """For each item, the numbers of its properties, and whether each is essential."""
        numbers = _Numbers(body)
        version, width = numbers.take(1), 1 + numbers.take(3) % 2
        essential = 1 << 8 * width - 1
        for _ in range(numbers.take(4)):
            item = numbers.take(4 if version else 2)
            links = [numbers.take(width) for _ in range(numbers.take(1))]
            yield item, [(link % essential, link >= essential) for link in links]

    def _locations(self) -> Iterator[tuple[int, list[memoryview]]]:
        numbers = _Numbers(self._meta[b"iloc"])
        version = numbers.take(4) >> 24
        offset_size, length_size = divmod(numbers.take(1), 16)
        base_size, index_size = divmod(numbers.take(1), 16)
        width = 4 if version == 2 else 2
        for _ in range(numbers.take(width)):
            item = numbers.take(width)
            inline = version and numbers.take(2) % 16 == 1
            source = self._meta.get(b"idat", self._data[:0]) if inline else self._data
            numbers.take(2)
            base, count, extents = numbers.take(base_size), numbers.take(2), []
            for _ in range(count if length_size else min(count, 1)):
                numbers.take(index_size if version else 0)
                start, length = base + numbers.take(offset_size), numbers.take(length_size)
                if start + length > len(source):
                    raise cut_short()
                extents.append(source[start : start + length if length else None])
            yield item, extents

    def with_added(
        self, described: Mapping[bytes, bytes], properties: Sequence[bytes], premultiplied: bool
    ) -> bytes:
        """A still picture from libavif, whose boxes are all of version 0, with metadata added.

        Args:
            described: The contents of new items, by their entries from the kind on.
            properties: Boxes for the primary item.
            premultiplied: Whether to mark its colours as multiplied by its alpha.
        """
        meta: dict[bytes, Bytes] = dict(self._meta)
        contents = {item: self.content(item) for item in self.kinds}
        alphas = self.references(b"auxl") if premultiplied else {}
        references = [(b"prem", self.primary, alpha) for alpha in alphas]
        for entry, content in described.items():
            item = max(contents) + 1
            contents[item] = content
            listing = box(b"infe", struct.pack(">B3xH2x", 2, item), entry)
            meta[b"iinf"] = struct.pack(">4xH", len(contents)) + meta[b"iinf"][6:] + listing
            references.append((b"cdsc", item, self.primary))
        for kind, source, target in references:
            reference = box(kind, struct.pack(">3H", source, 1, target))
            meta[b"iref"] = bytes(meta.get(b"iref", _VERSION_0)) + reference
        if properties:
            meta[b"iprp"] = self._with_properties(properties)

        def head(start: int) -> bytes:
            starts = accumulate(map(len, contents.values()), initial=start)
            meta[b"iloc"] = struct.pack(">4xBxH", 0x44, len(contents)) + b"".join(
                struct.pack(">H2xHII", item, 1, at, len(content))
                for (item, content), at in zip(contents.items(), starts, strict=False)
            )
            children = (box(kind, body) for kind, body in meta.items())
            return box(b"ftyp", self.top[b"ftyp"]) + box(b"meta", _VERSION_0, *children)

        return head(len(head(0)) + 8) + box(b"mdat", *contents.values())

    def _with_properties(self, added: Sequence[bytes]) -> bytes:
        """The body of `iprp`, with more properties for the primary item."""
        entries = []
        for item, links in self._links.items():
            numbers = [number | essential << 7 for number, essential in links]
            numbers += [
                len(self.properties) + 1 + n for n in range(len(added)) if item == self.primary
            ]
            entries.append(struct.pack(">HB", item, len(numbers)) + bytes(numbers))
        properties = box(b"ipco", *(box(kind, body) for kind, body in self.properties), *added)
        return properties + box(b"ipma", struct.pack(">4xI", len(entries)), *entries)
