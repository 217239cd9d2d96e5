import struct
import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jicd import JicdError
from jicd.core.container import Container, Header, ModelId, chunk_bytes, open_file, pack, unpack
from jicd.core.fields import Reader, varint

HEADER = Header(1, 300, 200, 3, "uint16", 12, 4.5, ModelId("compact-1", b"\x01\x02\x03\x04"))
FILE = Container(HEADER, {"icc": b"profile", "denoised": b"base" * 50, "noisy": b"noise"})


def with_header_bytes(offset, value):
    head = bytearray(pack(FILE)[:36])
    head[offset : offset + len(value)] = value
    return bytes(head) + struct.pack("<I", zlib.crc32(head)) + pack(FILE)[40:]


def test_the_bytes_are_those_that_the_format_page_describes():
    head = bytes.fromhex("4a494344 01 01 2c010000 c8000000 0100 03 8c 9411 08 01020304")
    head += b"compact-1\0\0"
    expected = head + struct.pack("<I", zlib.crc32(head)) + bytes.fromhex("03 c2412435") + b"abc"
    assert pack(Container(HEADER, {"denoised": b"abc"})) == expected
    assert len(expected) == 40 + chunk_bytes(3)


def test_a_file_comes_back_as_it_was():
    assert unpack(pack(FILE)) == FILE


def test_a_file_takes_a_byte_for_each_block_past_the_first_megapixel():
    base = Container(Header(4, 1024, 1024, 3), {"denoised": b"abc"})
    assert len(pack(base)) == 48
    large = Container(Header(4, 2049, 1024, 3), {"denoised": b"abc", "exact": b"more"})
    data = pack(large)
    assert data[48:] == bytes(65 * 32 - 1024 - 48) + pack(replace(large, header=HEADER))[48:]
    assert unpack(data) == large
    assert unpack(data[:1056]).layer("denoised") == b"abc"
    for damaged in (data[:1055], data[:500] + b"\1" + data[501:]):
        with pytest.raises(JicdError, match="too few bytes for the 2,098,176 pixels"):
            unpack(damaged)


@given(st.integers(0, 2**62))
def test_varints_come_back(value):
    assert Reader(varint(value)).varint() == value


def test_varints_are_leb128():
    assert [varint(n).hex() for n in (0, 127, 128, 624485)] == ["00", "7f", "8001", "e58e26"]


def test_every_cut_is_noticed_and_spares_a_whole_base():
    data, base_end = pack(FILE), len(pack(FILE.stripped()))
    for length in range(base_end):
        with pytest.raises(JicdError, match=r"cut short|empty"):
            unpack(data[:length])
    for length in range(base_end, len(data)):
        file = unpack(data[:length])
        assert file.layer("denoised") == FILE.chunks["denoised"]
        with pytest.raises(JicdError, match="'noisy' layer is damaged"):
            file.layer(file.layers[-1])


def test_every_flipped_bit_is_noticed():
    for bit in range(8 * len(pack(FILE))):
        data = bytearray(pack(FILE))
        data[bit // 8] ^= 1 << bit % 8
        with pytest.raises(JicdError):
            unpack(data).layer("noisy")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x89PNG\r\n" + bytes(99), "not a .jicd file"),
        ("night.jicd", "expected the bytes"),
        (pack(FILE) + b"xy", "2 stray bytes"),
        (with_header_bytes(4, b"\x03"), "version 3 is newer"),
        (with_header_bytes(6, struct.pack("<II", 2**15, 2**15 + 1)), "over the limit"),
        (with_header_bytes(6, bytes(4)), "impossible size"),
        (with_header_bytes(16, b"\x05"), "impossible channel count"),
        (with_header_bytes(16, b"\x04"), "impossible list of chunks"),
        (with_header_bytes(17, b"\x0c"), "impossible depth"),
        (with_header_bytes(20, b"\x38"), "impossible list of chunks"),
        (with_header_bytes(25, b"\x1b["), "impossible model name"),
        (pack(FILE)[:40] + varint(2**60) + bytes(9), "cut short"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(data, cause):
    with pytest.raises(JicdError, match=cause):
        unpack(data)


def tagged(records):
    """A file whose `tagged` chunk holds these bytes."""
    head = with_header_bytes(4, b"\x02")[:20] + b"\x48" + pack(FILE)[21:36]
    chunks = [bytes([len(c)]) + struct.pack("<I", zlib.crc32(c)) + c for c in (records, b"abc")]
    return head + struct.pack("<I", zlib.crc32(head)) + b"".join(chunks)


def test_tagged_chunks_are_written_as_the_format_page_describes():
    file = Container(HEADER, {"xmp": b"xy", "tone": b"t", "denoised": b"abc"})
    assert pack(file) == tagged(b"\x04TONE\x01t\x03xmp\x02xy")
    assert unpack(pack(file)) == file
    assert file.size == len(pack(file))


def test_an_unknown_chunk_survives_stripping_unless_it_is_essential():
    data = tagged(b"\x06future\x02xy")
    assert pack(unpack(data).stripped()) == data
    with pytest.raises(JicdError, match=r"needs the chunk 'FUTURE'.*Upgrade"):
        unpack(tagged(b"\x06FUTURE\x02xy"))


@pytest.mark.parametrize(
    "records", [b"", b"\x04tone\x00", b"\x01a\x00\x01a\x00", b"\x04exif\x00", b"\x01a\x05xy"]
)
def test_a_bad_list_of_tagged_chunks_is_refused(records):
    with pytest.raises(JicdError, match="list of tagged chunks is"):
        unpack(tagged(records))


def test_an_opened_file_leaves_its_layers_on_disk(tmp_path):
    file = Container(HEADER, {"denoised": b"abc", "exact": b"more", "original": b"rest"})
    (tmp_path / "a.jicd").write_bytes(pack(file))
    with open_file(tmp_path / "a.jicd") as opened:
        assert not isinstance(opened.chunks["exact"], bytes)
        assert [opened.layer(name) for name in opened.layers] == [b"abc", b"more", b"rest"]
        assert (opened.version, opened.stripped().version) == (2, 1)


def test_a_missing_layer_is_named_beside_those_that_are_there():
    with pytest.raises(JicdError, match=r"no 'exact' layer \(it has: denoised, noisy\)"):
        FILE.layer("exact")
