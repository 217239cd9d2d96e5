import struct
from ctypes import byref, c_float, c_size_t

import imagecodecs
import numpy as np
import pytest

from jicd import JicdError
from jicd.images import Metadata, Picture, jxl, libjxl, write_picture
from jicd.images.libjxl import call


def encoded(pixels, icc=None, orientation=1, lossless=True):
    """What imagecodecs cannot make: a file with a profile or an orientation in its codestream."""
    library, info, srgb = libjxl.load(), libjxl.BasicInfo(), libjxl.ColourEncoding()
    with libjxl.opened("Encoder") as encoder:
        library.JxlEncoderInitBasicInfo(byref(info))
        info.height, info.width, info.colour_channels = pixels.shape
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
        call("EncoderAddImageFrame", frame, *jxl._buffer(pixels))
        library.JxlEncoderCloseInput(encoder)
        return jxl._drain(encoder)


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


def test_a_lossy_picture_comes_in_the_colours_of_its_profile(clean, icc, read, psnr):
    curve = icc.index(b"para") + 12
    lightness = (round(65536 * x) for x in (3, 1 / 1.16, 0.16 / 1.16, 1 / 9.033, 0.08))
    odd = icc[:curve] + struct.pack(">5I", *lightness) + icc[curve + 20 :]  # JPEG XL lacks L*.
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


def test_a_profile_that_libjxl_rejects_is_not_dropped(samples, tmp_path):
    with pytest.raises(JicdError, match="cannot hold its ICC profile"):
        write_picture(tmp_path / "a.jxl", Picture(samples(), Metadata(icc=b"no profile")))
