"""Making XMP packets: from text, and from or into the two that a JPEG needs for a large one."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

from jicd.images import xmp

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_LINK = "xmpNote:HasExtendedXMP"
_MAX_TAGS = 200_000
"""A parsed element takes about a kilobyte."""
_NAMESPACES = {
    "dc": "http://purl.org/dc/elements/1.1/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "exif": "http://ns.adobe.com/exif/1.0/",
}
_IN_ANY_LANGUAGE = '<rdf:Alt><rdf:li xml:lang="x-default">{}</rdf:li></rdf:Alt>'
_PROPERTIES = {
    "Title": ("dc:title", _IN_ANY_LANGUAGE),
    "Author": ("dc:creator", "<rdf:Seq><rdf:li>{}</rdf:li></rdf:Seq>"),
    "Description": ("dc:description", _IN_ANY_LANGUAGE),
    "Copyright": ("dc:rights", _IN_ANY_LANGUAGE),
    "Comment": ("exif:UserComment", _IN_ANY_LANGUAGE),
    "Software": ("xmp:CreatorTool", "{}"),
}
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Text = tuple[tuple[str, str], ...]


def from_text(text: Iterable[tuple[str, str]]) -> tuple[bytes | None, Text]:
    """A packet of the entries for which XMP has a property, and the other entries."""
    properties, rest = {}, []
    for keyword, words in text:
        if keyword in _PROPERTIES and keyword not in properties and not _NOT_IN_XML.search(words):
            name, form = _PROPERTIES[keyword]
            properties[keyword] = f"<{name}>{form.format(escape(words))}</{name}>"
        else:
            rest.append((keyword, words))
    declared = "".join(f' xmlns:{prefix}="{uri}"' for prefix, uri in _NAMESPACES.items())
    packet = (
        f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">'
        f'<rdf:Description rdf:about=""{declared}>{"".join(properties.values())}'
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    )
    return packet.encode() if properties else None, tuple(rest)


def guid(extended: bytes) -> bytes:
    """The name by which the first packet refers to the second (XMP, part 3, 1.1.3.1)."""
    return hashlib.md5(extended, usedforsecurity=False).hexdigest().upper().encode()


def merge(packet: bytes | None, extended: bytes) -> bytes | None:
    """One packet with the properties of both, or None if either is not well-formed."""
    if not packet:
        return extended
    first, second = _parsed(xmp.without(packet, _LINK.encode())), _parsed(extended)
    if first is None or second is None:
        return None
    root = first.getElementsByTagNameNS(_RDF, "RDF")[0]
    for description in _descriptions(second):
        above = description.parentNode
        while isinstance(above, minidom.Element):
            for name, uri in above.attributes.items():
                if name.startswith("xmlns") and not description.hasAttribute(name):
                    description.setAttribute(name, uri)
            above = above.parentNode
        root.appendChild(first.importNode(description, deep=True))
    return _serialised(first)


def split(packet: bytes, room: int) -> tuple[bytes, bytes | None] | None:
    """A packet of at most `room` bytes, and one with its largest properties if it needs that."""
    first, second = _parsed(packet), _parsed(packet)
    if first is None or second is None or not _descriptions(first):
        return None
    if len(unpadded := _serialised(first)) <= room:
        return unpadded, None
    link = _descriptions(first)[0]
    excess = len(unpadded) + 200 - room
    pairs = zip(_properties(first), _properties(second), strict=True)
    for (size, owner, kept), (_, other, moved) in sorted(pairs, key=lambda pair: -pair[0][0]):
        parent, node = (owner, kept) if excess > 0 else (other, moved)
        if isinstance(node, minidom.Attr):
            parent.removeAttributeNode(node)
        else:
            parent.removeChild(node)
        excess -= size
    extended = _serialised(second)
    link.setAttribute("xmlns:xmpNote", "http://ns.adobe.com/xmp/note/")
    link.setAttribute(_LINK, guid(extended).decode())
    return (standard, extended) if len(standard := _serialised(first)) <= room else None


def _parsed(packet: bytes) -> minidom.Document | None:
    """XMP has no DTD, so a packet with one, whose entities could grow without end, is not taken."""
    if b"<!DOCTYPE" in packet.replace(b"\0", b"") or packet.count(b"<") > _MAX_TAGS:
        return None
    try:
        document = minidom.parseString(packet.rstrip(b"\0") if packet[1:2] != b"\0" else packet)
        copy = document.cloneNode(True)  # It takes the most stack of all that is done to it.
    except (ExpatError, LookupError, ValueError, RecursionError):
        return None
    return document if copy and copy.getElementsByTagNameNS(_RDF, "RDF") else None


def _serialised(document: minidom.Document) -> bytes:
    assert document.documentElement
    return document.documentElement.toxml().encode()


def _descriptions(document: minidom.Document) -> list[minidom.Element]:
    children = document.getElementsByTagNameNS(_RDF, "RDF")[0].childNodes
    return [child for child in children if isinstance(child, minidom.Element)]


def _properties(
    document: minidom.Document,
) -> Iterator[tuple[int, minidom.Element, minidom.Attr | minidom.Element]]:
    """The bytes of each, its description, and the attribute or the element that it is."""
    for description in _descriptions(document):
        for attribute in description.attributes.values():
            if attribute.prefix not in (None, "xmlns", "rdf", "xml"):
                yield len(attribute.name) + len(attribute.value.encode()), description, attribute
        for child in description.childNodes:
            if isinstance(child, minidom.Element):
                yield len(child.toxml().encode()), description, child
