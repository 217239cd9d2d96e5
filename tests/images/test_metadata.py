import zlib
from dataclasses import fields
from fractions import Fraction

import pytest

from jicd import JicdError
from jicd.images.metadata import CHUNKS, MAX_INFLATED, Cicp, Metadata, Resolution

EVERYTHING = Metadata(
    exif=b"II*\0\x08\0\0\0\0\0\0\0\0\0",
    icc=b"profile",
    xmp=b"<x:xmpmeta/>" * 50,
    iptc=b"\x1c\x02\x74\0\x03Ada",
    text=(("Title", "Žluťoučký"), ("Comment", "\udcff"), ("Comment", "")),
    resolution=Resolution(Fraction(300), Fraction(601, 2), "inch"),
    extended_xmp=b"<more/>",
    gamma=45455,
    chromaticities=(31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000),
    srgb_intent=0,
    cicp=Cicp(9, 16),
    light_levels=(10_000_000, 4_000_000),
    mastering_display=(35400, 14600, 8500, 39850, 6550, 2300, 15635, 16450, 10_000_000, 1),
    white=4095,
    maxval=100,
    lut=bytes(range(96)),
    premultiplied=True,
    nodata=0.0,
    scale=(2.0, 32768.0),
    blocks={"tiff": b"t", "fits": b"f" * 80, "png": b"p", "jp2": b"j"},
)


def test_every_field_passes_through_its_chunk():
    assert all(getattr(EVERYTHING, entry.name) != entry.default for entry in fields(Metadata))
    assert set(EVERYTHING.to_chunks()) == set(CHUNKS)
    assert Metadata.from_chunks(EVERYTHING.to_chunks()) == EVERYTHING


def test_a_plain_picture_has_no_chunks():
    assert Metadata().to_chunks() == {}


def test_stripping_keeps_only_what_gives_the_samples_their_meaning():
    kept = {"white", "maxval", "lut", "premul", "nodata", "scale"}
    assert set(EVERYTHING.stripped().to_chunks()) == kept


@pytest.mark.parametrize("name", ["white", "cicp", "dpi", "text", "xmp", "lut"])
def test_a_damaged_chunk_is_refused_by_name(name):
    with pytest.raises(JicdError, match=f"'{name}' chunk is damaged"):
        Metadata.from_chunks({name: EVERYTHING.to_chunks()[name][:-1] if name != "dpi" else b"1/0"})


def test_chunks_may_not_inflate_beyond_the_limit_together():
    half = b"\1" + zlib.compress(bytes(MAX_INFLATED // 2 + 1), 1)
    with pytest.raises(JicdError, match="over 64 MiB"):
        Metadata.from_chunks({"xmp": half, "iptc": half})


@pytest.mark.parametrize(
    ("packet", "found"),
    [
        (b'<rdf:Description exif:GPSLatitude="48,51.5N"/>', True),
        (b"<exif:GPSLongitude>\n 0,07.6W</exif:GPSLongitude>", True),
        (b"drone-dji:GpsLongtitude='-0.1276'", True),
        ('exif:GPSLatitude="48,51.5N"'.encode("utf-16"), True),
        (b'exif:GPSLatitude="0,0.000N" exif:GPSAltitude="12/1"', False),
        (b"<dc:title>Latitude 48</dc:title>", False),
    ],
)
def test_a_location_is_found_in_xmp(packet, found):
    assert Metadata(xmp=packet).has_location() == found
    assert Metadata(extended_xmp=packet).has_location() == found
