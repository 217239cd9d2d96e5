import hashlib
import io
import os
import struct
import zlib
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from jicd import JicdError
from jicd.core.spans import Span
from jicd.images import Metadata
from jicd.images.boxes import box, boxes
from jicd.layers import original
from jicd.layers.original import names, rasters
from jicd.layers.original.jxl_headers import checked_pixels
from jicd.layers.original.payload import Copy, Summary, Transcoded, pack_head

PIXELS = 128 * 160


def restored(payload, chunks=None, planes=(), pixels=PIXELS):
    output = io.BytesIO()
    data = pack_head(payload) + bytes(payload.rest)
    original.restore(data, chunks or {}, pixels, lambda: planes, output)
    return output.getvalue()


def kept(data, chunks=None, planes=None):
    """The layer of a file, once that has come back from it."""
    file, output = Span.of(io.BytesIO(data)), io.BytesIO()
    payload = original.encode(
        file, "a.x", chunks or {}, PIXELS, planes and (lambda: planes), output
    )
    assert output.getvalue() == pack_head(payload) + bytes(payload.rest)
    assert restored(payload, chunks, planes) == data
    assert payload.summary.sha256 == hashlib.sha256(data).hexdigest()
    return payload


def saved(pixels, form, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), form, **options)
    return stream.getvalue()


@pytest.fixture(scope="module")
def jpeg(noisy):
    return saved(noisy, "JPEG", quality=95)


@pytest.mark.parametrize(
    "options",
    [
        {"subsampling": 0},
        {"subsampling": 1, "restart_marker_blocks": 2},
        {"subsampling": 2, "optimize": True},
        {"progressive": True},
        {"keep_rgb": True},
        {"grey": True},
    ],
)
def test_a_jpeg_gets_smaller(noisy, options):
    data = saved(noisy[..., 1] if "grey" in options else noisy, "JPEG", quality=95, **options)
    payload = kept(data)
    assert payload.packing == "recompressed"
    assert len(payload.jpegs[0].jxl) < len(data)


@pytest.mark.parametrize("size", [(1, 1), (8, 8), (80, 96), (90, 160), (77, 513), (9000, 3)])
def test_the_size_is_read_from_each_form_of_header(size):
    jxl = imagecodecs.jpegxl_encode_jpeg(saved(np.zeros((*size, 3), np.uint8), "JPEG"))
    assert checked_pixels(jxl) == size[0] * size[1]


def test_jpegs_that_libjxl_cannot_take_still_come_back(noisy, jpeg):
    deep = imagecodecs.jpeg8_encode(noisy.astype(np.uint16) * 16, bitspersample=12)
    assert not kept(bytes(deep)).jpegs
    assert not kept(bytes(imagecodecs.jpeg8_encode(noisy, lossless=True))).jpegs
    assert not kept(jpeg.replace(b"\xff\xc0", b"\xff\xc9", 1)).jpegs
    kept(jpeg[:-2] + b"stray\xff\xff\xff\xd9")
    kept(jpeg[:-900])


def test_what_follows_a_jpeg_is_kept_and_a_second_jpeg_there_is_recompressed_too(jpeg):
    film = np.random.default_rng(0).bytes(5 << 20) + b"\xff\xd8\xff"  # Over libjxl's 4 MiB.
    payload = kept(jpeg + b"gap" + jpeg + film)
    assert len(payload.jpegs) == 2
    assert len(payload.rest) == len(film) + 3


def test_metadata_that_the_chunks_hold_is_not_held_again(noisy):
    rng = np.random.default_rng(0)
    exif, icc, xmp = b"II*\0" + rng.bytes(60_000), rng.bytes(200_000), rng.bytes(9000).hex()
    data = saved(noisy, "JPEG", exif=b"Exif\0\0" + exif, icc_profile=icc, xmp=xmp.encode())
    upright = exif[:50] + b"\1\0" + exif[52:]
    chunks = Metadata(upright, icc, xmp.encode()).to_chunks()
    payload = kept(data, chunks)
    assert len(payload.rest) < 300
    with pytest.raises(JicdError, match="copies bytes that the file lacks"):
        restored(payload)
    with pytest.raises(JicdError, match="SHA-256"):
        restored(payload, chunks | {"icc": bytes(len(icc))})


def test_other_files_are_deflated_or_else_stored(noisy):
    assert kept(saved(noisy // 64, "PNG", compress_level=0)).packing == "deflated"
    assert kept(saved(noisy, "WEBP")).packing == "stored"


def tiff(array, **options):
    tifffile.imwrite(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


def fits(*arrays):
    data = b""
    for index, array in enumerate(arrays):
        cards = {"XTENSION" if index else "SIMPLE": "'IMAGE'" if index else "T"}
        cards |= {"BITPIX": 8 * array.itemsize, "NAXIS": array.ndim}
        cards |= {f"NAXIS{axis + 1}": side for axis, side in enumerate(array.shape[::-1])}
        head = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items())
        body = array.astype(array.dtype.newbyteorder(">")).tobytes() if array.ndim else b""
        data += (head + " " * 2880 + "END").ljust(5760).encode() + body + bytes(-len(body) % 2880)
    return data


RANDOM = np.random.default_rng(0).integers(0, 2**16, (4, 45, 70, 3), np.uint16)
RGB, GREY, BYTES = RANDOM[0], RANDOM[..., 0], RANDOM[0].astype(np.uint8)
SIGNED = (GREY ^ 0x8000).view(np.int16)
LAYOUTS = {
    "strips": (tiff(RGB, rowsperstrip=7), [RGB]),
    "tiles": (tiff(RGB, tile=(16, 32), byteorder=">"), [RGB]),
    "planar tiles": (
        tiff(np.moveaxis(RGB, 2, 0), tile=(16, 16), photometric="rgb", planarconfig="separate"),
        [RGB],
    ),
    "pages": (tiff(RANDOM, photometric="rgb", tile=(32, 32), bigtiff=True), list(RANDOM)),
    "one header": (tiff(GREY, imagej=True, truncate=True), list(GREY)),
    "bands": (
        tiff(RGB, photometric="minisblack", planarconfig="contig"),
        list(RGB.T.swapaxes(1, 2)),
    ),
    "floats": (tiff(GREY[0] / 7), [GREY[0] / 7]),
    "inverted": (tiff(~GREY[0], photometric="miniswhite"), [GREY[0]]),
    "turned": (tiff(RGB), [np.rot90(RGB)]),
    "repeated planes": (tiff(GREY[[0, 1, 0, 0, 1]]), list(GREY[[0, 1, 0, 0, 1]])),
    "ppm": (b"P6\n# by me\n70 45\n65535\n" + RGB.astype(">u2").tobytes() + b"\n", [RGB]),
    "windows pgm": (b"P5\r\n70 45\r\n255\r\n" + BYTES[..., 0].tobytes(), [BYTES[..., 0]]),
    "pam": (b"P7\nWIDTH 70\nHEIGHT 45\nDEPTH 3\nMAXVAL 255\nENDHDR\n" + BYTES.tobytes(), [BYTES]),
    "bmp": (saved(BYTES, "BMP"), [BYTES]),
    "fits cube": (fits(SIGNED), list(GREY)),
    "fits extension": (fits(np.int16(0), SIGNED[0]), [SIGNED[0, ::-1]]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_uncompressed_samples_are_left_to_the_exact_layer(name, monkeypatch):
    monkeypatch.setattr(rasters, "BLOCK_BYTES", 1000)
    data, planes = LAYOUTS[name]
    payload = kept(data, planes=planes)
    assert payload.packing == "exact layer"
    assert len(pack_head(payload)) + len(payload.rest) < 300 + len(data) / 25
    with pytest.raises(JicdError, match="SHA-256"):
        restored(payload, planes=[plane[::-1] for plane in planes])
    with pytest.raises(JicdError, match="samples that the picture lacks"):
        restored(payload, planes=[plane[:9] for plane in planes])


def test_samples_that_are_not_the_pictures_need_no_exact_layer():
    assert not kept(tiff(RGB), planes=[RANDOM[1]]).raster_count
    assert not kept(tiff(RGB, compression="zlib"), planes=[RGB]).raster_count
    assert not kept(tiff(RGB)[:60], planes=[RGB]).raster_count


def with_codestream(jxl, change):
    found = list(boxes(jxl))
    codestream = b"".join(bytes(body[4:]) for kind, body in found if kind == b"jxlp")
    others = b"".join(box(kind, body) for kind, body in found if kind != b"jxlp")
    return others + box(b"jxlc", change(codestream))


def test_vast_claims_are_refused_before_anything_is_unpacked(jpeg, monkeypatch):
    payload, plain = kept(jpeg), kept(tiff(RGB), planes=[RGB])
    (size, jxl), vast = payload.jpegs[0], replace(payload.summary, size=2**40)
    side = (2**15 - 1) << 2 | 2  # In 18 bits. A ratio of 1 follows it.
    huge = b"\xff\x0a" + struct.pack("<I", (side | 1 << 20) << 1)[:3] + b"\x20\x12"
    (raster, *_), table = rasters.unpack_table(plain), rasters.pack_table
    outside = raster._replace(area=raster.area._replace(rows=2**40))
    cases = [
        ("cannot hold", replace(payload, summary=vast)),
        ("cannot hold", replace(payload, summary=vast, deflated=True, rest=zlib.compress(b""))),
        ("cannot hold", replace(payload, jpegs=[Transcoded(2**40, jxl)])),
        ("copies bytes", replace(payload, summary=vast, copies=[Copy(0, 4, 0, 2**40)])),
        (
            "copies bytes",
            replace(
                payload,
                summary=replace(vast, size=999 * size),
                copies=[Copy(index * size, 4, 0, size) for index in range(999)],
            ),
        ),
        ("cannot hold", replace(plain, raster_count=2**40)),
        ("outside the file", replace(plain, raster_count=1, rasters=table([outside]))),
        ("overlap", replace(plain, raster_count=999, rasters=table([raster] * 999))),
    ]
    forged_files = [
        with_codestream(jxl, lambda stream: huge + stream[6:]),
        with_codestream(jxl, lambda stream: stream[:6] + b"\x04" + stream[7:]),
        jxl + box(b"brob", b"Exif" + bytes(9)),
        jxl + box(b"jbrd", bytes(9000)),
    ]
    cases += [("its JPEG", replace(payload, jpegs=[Transcoded(size, f)])) for f in forged_files]
    monkeypatch.setattr(imagecodecs, "jpegxl_decode_jpeg", pytest.fail)
    for cause, forged in cases:
        with pytest.raises(JicdError, match=cause):
            restored(forged, planes=[RGB])
    with pytest.raises(JicdError, match="claims 20,480 pixels"):
        restored(payload, pixels=64)


def test_an_extension_cannot_name_another_folder(jpeg):
    payload = kept(jpeg)
    with pytest.raises(JicdError, match="damaged"):
        restored(replace(payload, summary=replace(payload.summary, extension=f".{os.sep}x")))
    assert names.extension_of("a.b c") == ""


@pytest.mark.parametrize(
    ("start", "own", "suffix", "named"),
    [
        (b"\xff\xd8\xff", "JPG", ".jpeg", True),
        (b"\xff\xd8\xff", "png", ".PNG", True),
        (b"\xff\xd8\xff", "", ".png", False),
        (b"\xff\xd8\xff", "", "", False),
        (b"P5 1 1 255 ", "", ".pnm", True),
        (b"P5 1 1 255 ", "", ".ppm", False),
        (b"P3 1 1 255 ", "", ".ppm", True),
        (b"\xff\x4f\xff\x51", "", ".jp2", False),
    ],
)
def test_an_extension_names_the_format_or_was_the_files_own(start, own, suffix, named):
    assert names.is_named_by(Summary(names.format_of(start), own, 0, ""), suffix) == named
