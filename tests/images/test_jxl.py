import ctypes.util
import struct
from ctypes import byref, c_float, c_size_t

import imagecodecs
import numpy as np
import pytest

from jicd.images import Metadata, Picture, jxl_shared, libjxl, read_picture, write_picture
from jicd.images.libjxl import call
from jicd.images.metadata import Cicp
from jicd.images.profiles import profile_for


def encoded(pixels, icc=None, orientation=1, lossless=True, depths=(8, 8)):
    """What imagecodecs cannot make: a file with a profile or an orientation in its codestream."""
    library, info, srgb = libjxl.load(), libjxl.BasicInfo(), libjxl.ColourEncoding()
    with libjxl.opened("Encoder") as encoder:
        library.JxlEncoderInitBasicInfo(byref(info))
        info.height, info.width, channels = pixels.shape
        info.colour_channels, info.extra_channels = 1 if channels < 3 else 3, 1 - channels % 2
        info.bits, info.alpha_bits = depths[0], depths[1] * info.extra_channels
        info.orientation, info.uses_original_profile = orientation, lossless
        call("EncoderSetBasicInfo", encoder, byref(info))
        if icc:
            call("EncoderSetICCProfile", encoder, icc, c_size_t(len(icc)))
        else:
            library.JxlColorEncodingSetToSRGB(byref(srgb), False)
            call("EncoderSetColorEncoding", encoder, byref(srgb))
        frame = library.JxlEncoderFrameSettingsCreate(encoder, None)
        call("EncoderSetFrameDistance", frame, c_float(0.3))
        call("EncoderSetFrameLossless", frame, lossless)
        call("EncoderAddImageFrame", frame, *jxl_shared._buffer(pixels))
        library.JxlEncoderCloseInput(encoder)
        return jxl_shared._drain(encoder)


def boxed(codestream, kind, body):
    parts = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl "), (kind, body)]
    parts.append((b"jxlc", codestream))
    return b"".join(struct.pack(">I", 8 + len(body)) + kind + body for kind, body in parts)


@pytest.mark.parametrize("compressed", [False, True])
def test_only_the_codestream_turns_the_picture(compressed, samples, camera_exif, read):
    body = b"\0\0\0\6Exif\0\0" + camera_exif(3)
    box = (b"brob", b"Exif" + imagecodecs.brotli_encode(body)) if compressed else (b"Exif", body)
    picture = read(boxed(encoded(samples(), orientation=6), *box))
    np.testing.assert_array_equal(picture.pixels, np.rot90(samples(), -1))
    assert picture.metadata.exif == camera_exif(1)


def with_lightness_curve(icc):
    """JPEG XL has no name for L*."""
    curve = icc.index(b"para") + 12
    lightness = (round(65536 * x) for x in (3, 1 / 1.16, 0.16 / 1.16, 1 / 9.033, 0.08))
    return icc[:curve] + struct.pack(">5I", *lightness) + icc[curve + 20 :]


def test_a_lossy_picture_comes_in_the_colours_of_its_profile(clean, icc, read, psnr):
    odd = with_lightness_curve(icc)
    picture = read(encoded(clean, odd, lossless=False))
    assert picture.metadata.icc == odd
    assert psnr(picture.pixels, clean) > 35


def test_few_bits_are_stretched_to_eight(samples, read):
    data = imagecodecs.jpegxl_encode(samples(1, 4), lossless=True, bitspersample=4)
    np.testing.assert_array_equal(read(data).pixels, 17 * samples(1, 4))


def test_floats_frames_and_extra_channels_are_refused(samples, refused):
    assert "floating" in refused(imagecodecs.jpegxl_encode(samples().astype("f4") / 255))
    assert "several frames" in refused(imagecodecs.jpegxl_encode(np.stack([samples()] * 2)))
    bands = np.stack([samples(1)] * 5)
    assert "besides" in refused(imagecodecs.jpegxl_encode(bands, photometric="gray", planar=True))


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_a_profile_that_libjxl_rejects_is_dropped_with_a_note(channels, samples, icc, tmp_path):
    profile, path = icc[:200] if channels == 3 else icc, tmp_path / "a.jxl"
    (note,) = write_picture(path, Picture(samples(channels), Metadata(icc=profile)))
    assert "cannot hold its ICC profile" in note
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(path.read_bytes()), samples(channels))


@pytest.mark.parametrize("channels", [1, 2])
def test_a_lossy_grey_picture_comes_in_the_greys_of_its_profile(channels, clean, read, psnr):
    usual = profile_for(Metadata(cicp=Cicp(1, 13)), grey=True)
    odd = with_lightness_curve(usual)
    pixels = np.ascontiguousarray(clean[..., :channels])
    picture = read(encoded(pixels, odd, lossless=False))
    assert picture.metadata.icc == odd
    assert psnr(np.atleast_3d(picture.pixels), pixels) > 35


@pytest.mark.parametrize("bits", [8, 12])
def test_colours_are_widened_to_the_depth_of_their_alpha(bits, samples, read):
    colours = np.rint(samples(3, bits) * (65535 / (2**bits - 1))).astype(np.uint16)
    pixels = np.dstack([colours, samples(1, 16)])
    picture = read(encoded(pixels, depths=(bits, 16)))
    np.testing.assert_array_equal(picture.pixels[..., 3], samples(1, 16))
    assert np.abs(picture.pixels.astype(int) - pixels).max() <= 1
    assert picture.metadata.white == 65535
    assert "rescaled" in picture.notes[0]


@pytest.mark.parametrize(
    ("kind", "body", "named"),
    [(b"jhgm", b"", "gain map"), (b"jumb", b"", "jumb"), (b"brob", b"xml ???", "unreadable XMP")],
)
def test_other_boxes_are_named(kind, body, named, samples, read):
    assert [named in note for note in read(boxed(encoded(samples()), kind, body)).notes] == [True]


def test_libjxl_is_found_among_the_files_of_the_wheel(monkeypatch):
    """As where the system does not look for a function in the libraries that an extension needs."""
    monkeypatch.setattr(ctypes.util, "find_library", lambda _: None)
    others = list(libjxl._candidates())[1:]
    if not any(others):
        pytest.skip("this imagecodecs bundles no libjxl")
    monkeypatch.setattr(libjxl, "_candidates", lambda: others)
    assert libjxl._found.__wrapped__().JxlDecoderVersion() >= 9000


@pytest.fixture
def hide_libjxl(monkeypatch):
    """As in the wheels for Windows."""
    return lambda hidden=True: monkeypatch.setattr(libjxl, "is_there", lambda: not hidden)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("bits", "fields"),
    [
        (8, {}),
        (8, {"xmp": b"<x/>", "gamma": 55556}),
        (12, {"white": 4095, "gamma": 100000}),
        (16, {"white": 65535, "xmp": b"<x/>"}),
        (16, {"white": 65535, "cicp": Cicp(1, 16)}),
        (8, {"chromaticities": (34570, 35850, 64000, 33000, 30000, 60000, 15000, 6000)}),
    ],
)
def test_files_pass_between_systems_with_and_without_libjxl(
    bits, fields, channels, samples, hide_libjxl, tmp_path
):
    for size, writer_has_it in (
        ((3, 4), True),
        ((3, 4), False),
        ((16, 24), True),
        ((600, 1), False),
    ):
        picture = Picture(samples(channels, bits, size), Metadata(**fields))
        hide_libjxl(not writer_has_it)
        assert write_picture(tmp_path / "a.jxl", picture, force=True) == []
        hide_libjxl(writer_has_it)
        back = read_picture(tmp_path / "a.jxl")
        np.testing.assert_array_equal(back.pixels, picture.pixels, strict=True)
        assert back.changed(back.pixels, icc=None).metadata == picture.metadata


def test_without_libjxl_nothing_is_lost_in_silence(
    samples, clean, icc, hide_libjxl, read, refused, tmp_path
):
    marked = Picture(samples(4), Metadata(premultiplied=True, light_levels=(6_000_000, 0)))
    write_picture(tmp_path / "marked.jxl", marked)
    hide_libjxl()
    back = read_picture(tmp_path / "marked.jxl")
    assert (back.metadata, back.pixels.tolist()) == (marked.metadata, marked.pixels.tolist())
    picture = read(encoded(samples(), icc, orientation=6))
    np.testing.assert_array_equal(picture.pixels, np.rot90(samples(), -1))
    assert "ICC profile" in picture.notes[0]
    assert "ICC profile" in write_picture(tmp_path / "a.jxl", Picture(clean, Metadata(icc=icc)))[0]
    odd = with_lightness_curve(icc)
    assert "djxl" in refused(encoded(clean, odd, lossless=False))
    assert "djxl" in refused(encoded(samples(4, 16), depths=(12, 16)))
    test_floats_frames_and_extra_channels_are_refused(samples, refused)
    huge = 3 << 1 | 39999 << 3 | 1 << 33 | 3 << 36
    assert "over the limit" in refused(b"\xff\x0a" + huge.to_bytes(40, "little"))
