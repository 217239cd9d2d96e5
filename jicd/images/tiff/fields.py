"""From a TIFF's fields to `Metadata` and back.

The first page's descriptive fields make an EXIF block. Whatever else the pages hold, such as
OME-XML or an instrument's tags, goes unchanged into the block `tiff`: a directory for each page.
"""

import itertools
import json
import math
import re
import struct
from collections.abc import Iterator

import numpy as np

from jicd.core.fields import Reader, sized
from jicd.images import exif, resolutions
from jicd.images.ifd import LONG8, ORIENTATION, SECOND_DESCRIPTION, SHORT, Dialect, Directory, Field
from jicd.images.metadata import Metadata
from jicd.images.refusals import dropped
from jicd.images.tiff import tags

Fields = dict[int, Field]

LAYOUT_TEXT = re.compile(rb'\{\s*"shape"|\{.*"shape": ?\[|shape=|ImageJ=|SCIFIO=|<\?xml|<OME', re.S)
"""Descriptions that tell their programs how the pages are arranged."""
_IFD_KINDS = (13, 18)
_SHARED = (*tags.RESOLUTION, tags.COLOUR_MAP, tags.GDAL_NODATA, tags.ICC)
"""Every page takes these from the first, unless it has its own."""
_PACKETS = {
    "xmp": (tags.XMP, tags.BYTE),
    "iptc": (tags.IPTC, tags.UNDEFINED),
    "icc": (tags.ICC, tags.UNDEFINED),
}


def read_metadata(
    dialect: Dialect, pages: list[Directory], turns: bool, notes: list[str]
) -> Metadata:
    """The pages hold only what is to come back. Unless it `turns`, an orientation is just a tag."""
    first = pages[0]
    descriptive = _descriptive(dialect, first)
    if tags.EXTRA_SAMPLES in first.fields and first.fields[tags.EXTRA_SAMPLES].count == 1:
        descriptive.fields[tags.EXTRA_SAMPLES] = first.fields[tags.EXTRA_SAMPLES]
    packets = {
        name: bytes(first.fields[tag].value)
        for name, (tag, _) in _PACKETS.items()
        if tag in first.fields
    }
    elsewhere = {*descriptive.fields, *tags.RESOLUTION, *(tag for tag, _ in _PACKETS.values())}
    elsewhere.add(ORIENTATION)
    if not turns and ORIENTATION in descriptive.fields:
        del descriptive.fields[ORIENTATION]
        elsewhere.remove(ORIENTATION)
    if SECOND_DESCRIPTION in first.fields:  # Alone, it would be read as the first.
        elsewhere.discard(tags.DESCRIPTION)

    own = [Directory(_own_fields(first, elsewhere, notes))]
    for page in pages[1:]:
        shared = {
            tag
            for tag in _SHARED
            if text_of(page.fields, tag, strip=False) == text_of(first.fields, tag, strip=False)
        }
        own.append(Directory(_own_fields(page, shared, notes), page.children))
    while own and not (own[-1].fields or own[-1].children):
        own.pop()

    block = dialect.block(descriptive) if descriptive.fields or descriptive.children else None
    return Metadata(
        exif=block,
        resolution=resolutions.from_exif(block),
        chromaticities=None if "icc" in packets else _chromaticities(dialect, first.fields),
        nodata=nodata_of(first.fields),
        blocks={"tiff": b"".join(sized(dialect.block(page)) for page in own)} if own else {},
        **packets,  # type: ignore[arg-type]
    )


def _own_fields(page: Directory, elsewhere: set[int], notes: list[str]) -> Fields:
    fields = {}
    for tag, field in page.fields.items():
        if tag in tags.POINTERS or field.kind in _IFD_KINDS:
            notes.append(dropped(f"{tags.POINTERS.get(tag, 'linked')} tags"))
        elif tag not in elsewhere:
            fields[tag] = field
    return fields


def _descriptive(dialect: Dialect, directory: Directory) -> Directory:
    """The fields that tell of the picture, and not of how it is stored."""
    fields = {
        tag: field
        for tag, field in directory.fields.items()
        if tag in tags.DESCRIPTIVE
        and field.kind < LONG8
        and not (tag == tags.DESCRIPTION and LAYOUT_TEXT.match(field.value))
        and not (tag == ORIENTATION and dialect.integer(directory, tag) == 1)
    }
    ones = struct.pack(dialect.order + "II", 1, 1)
    sides = {text_of(fields, tag, strip=False) for tag in tags.RESOLUTION[:2]}
    if dialect.integer(directory, tags.RESOLUTION_UNIT) == 1 and sides <= {ones, b""}:
        fields = {tag: field for tag, field in fields.items() if tag not in tags.RESOLUTION}
    return Directory(fields, directory.children)


def text_of(fields: Fields, tag: int, strip: bool = True) -> bytes:
    value = bytes(fields[tag].value) if tag in fields else b""
    return value.rstrip(b"\0") if strip else value


def text_field(text: str) -> Field:
    return Field(tags.ASCII, len(data := text.encode() + b"\0"), data)


def nodata_of(fields: Fields) -> float | None:
    try:
        return float(text_of(fields, tags.GDAL_NODATA).replace(b",", b"."))
    except ValueError:
        return None


def says_only_axes(description: bytes) -> bool:
    """Whether it is tifffile's record of a shape, with nothing of the user's in it."""
    try:
        keys = set(json.loads(description)) if description.startswith(b"{") else set()
    except (ValueError, RecursionError):
        return False
    return keys in ({"shape"}, {"shape", "axes"})


def without_stale_counts(fields: Fields, pages: int) -> Fields:
    """ImageJ's description without its axes, if it is that of a longer stack than these pages."""
    text = text_of(fields, tags.DESCRIPTION, strip=False)
    claimed = re.match(rb"ImageJ=.*?^images=(\d{1,18})$", text, re.S | re.M)
    if not claimed or int(claimed[1]) <= pages:
        return {}
    text = re.sub(rb"(?m)^(images|channels|slices|frames|hyperstack)=.*\n", b"", text)
    text = text.replace(b"\n", b"\nimages=%d\n" % pages, 1)
    return {tags.DESCRIPTION: Field(tags.ASCII, len(text), text)}


def is_truncated(fields: Fields) -> bool:
    """Whether tifffile wrote more pages behind this one, and no directories for them."""
    texts = (text_of(fields, tag) for tag in (tags.DESCRIPTION, SECOND_DESCRIPTION))
    return any(text.startswith(b"{") and b'"truncated": true' in text for text in texts)


def _chromaticities(dialect: Dialect, fields: Fields) -> tuple[int, ...] | None:
    found = [fields.get(tag) for tag in (tags.WHITE_POINT, tags.PRIMARIES)]
    if [each and (each.kind, each.count) for each in found] != [
        (tags.RATIONAL, 2),
        (tags.RATIONAL, 6),
    ]:
        return None
    data = b"".join(bytes(each.value) for each in found if each)
    ratios = list(struct.iter_unpack(dialect.order + "II", data))
    if not all(under > 0 and over <= under for over, under in ratios):
        return None
    return tuple(round(100_000 * over / under) for over, under in ratios)


def own_pages(metadata: Metadata) -> Iterator[tuple[Dialect, Directory]]:
    reader = Reader(metadata.blocks.get("tiff", b""), "its 'tiff' chunk")
    while reader.remaining:
        yield exif.parse(reader.sized())


def has_own_tags(metadata: Metadata) -> bool:
    """Whether its block `tiff` says more than how the samples were laid out."""
    for _, page in own_pages(metadata):
        rest = page.fields.keys() - tags.LAYOUT - {297}  # 297 numbers the pages.
        if says_only_axes(text_of(page.fields, tags.DESCRIPTION)):
            rest.remove(tags.DESCRIPTION)
        if rest or page.children:
            return True
    return False


def only_layout(metadata: Metadata) -> dict[str, bytes]:
    """Its block `tiff`, if any, with nothing but what the samples mean and how they lie."""
    for dialect, page in itertools.islice(own_pages(metadata), 1):
        if layout := {tag: each for tag, each in page.fields.items() if tag in tags.LAYOUT}:
            return {"tiff": sized(dialect.block(Directory(layout)))}
    return {}


def page_directories(metadata: Metadata, bits: int) -> tuple[Dialect, Iterator[Directory]]:
    """The byte order, and without end, what each page says besides how it is stored."""
    order, described = exif.parse(metadata.exif)
    own = own_pages(metadata)
    dialect, first_own = next(own, (order, Directory()))
    described = _descriptive(order, described) if order.order == dialect.order else Directory()
    if (extra := exif.parse(metadata.exif)[1].fields.get(tags.EXTRA_SAMPLES)) and order == dialect:
        described.fields[tags.EXTRA_SAMPLES] = extra
    first = described.fields | _stated(dialect, metadata, described, bits) | first_own.fields

    def directories() -> Iterator[Directory]:
        yield Directory(first, described.children)
        shared = {tag: first[tag] for tag in _SHARED if tag in first}
        while True:
            page = next(own, (dialect, Directory()))[1]
            yield Directory(shared | page.fields, page.children)

    return Dialect(dialect.order), directories()


def _stated(dialect: Dialect, metadata: Metadata, described: Directory, bits: int) -> Fields:
    """The fields for what `metadata` says beside its EXIF, or in place of it."""
    fields = {
        tag: Field(kind, len(data), data)
        for name, (tag, kind) in _PACKETS.items()
        if (data := getattr(metadata, name))
    }
    if metadata.iptc and len(metadata.iptc) % 4 == 0:  # The type that most programs write.
        fields[tags.IPTC] = Field(4, len(metadata.iptc) // 4, metadata.iptc)
    size, in_exif = metadata.resolution, resolutions.from_exif(metadata.exif)
    if size and not (in_exif and resolutions.agree(size, in_exif)):
        source, stated = exif.parse(resolutions.to_exif(size))
        for tag, field in stated.fields.items():
            words = np.frombuffer(
                field.value, source.order + ("u2" if field.kind == SHORT else "u4")
            )
            fields[tag] = Field(
                field.kind, 1, words.astype(dialect.order + words.dtype.str[1:]).tobytes()
            )
    if metadata.chromaticities and tags.PRIMARIES not in described.fields:
        for tag, part in ((tags.WHITE_POINT, slice(2)), (tags.PRIMARIES, slice(2, 8))):
            numbers = [n for value in metadata.chromaticities[part] for n in (value, 100_000)]
            fields[tag] = Field(
                tags.RATIONAL,
                len(numbers) // 2,
                struct.pack(f"{dialect.order}{len(numbers)}I", *numbers),
            )
    if metadata.lut:
        table = np.frombuffer(metadata.lut, "<u2").reshape(-1, 3)[: 2**bits]
        table = np.pad(table, [(0, 2**bits - len(table)), (0, 0)], "edge")
        fields[tags.COLOUR_MAP] = Field(
            SHORT, table.size, table.T.astype(dialect.order + "u2").tobytes()
        )
    nodata, written = metadata.nodata, nodata_of(described.fields)
    if nodata is not None and repr(nodata) != repr(written):
        whole = math.isfinite(nodata) and nodata == int(nodata) and abs(nodata) < 2**65
        fields[tags.GDAL_NODATA] = text_field(repr(int(nodata) if whole else nodata))
    if metadata.scale:
        items = "".join(
            f'<Item name="{role.upper()}" sample="0" role="{role}">{value!r}</Item>'
            for role, value in zip(("scale", "offset"), metadata.scale, strict=True)
        )
        fields[tags.GDAL_METADATA] = text_field(f"<GDALMetadata>{items}</GDALMetadata>")
    return fields
