import struct
import sys

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from jicd.images import kind_of
from jicd.images.boxes import box
from jicd.images.items import Items


@pytest.fixture
def heic(program, tmp_path):
    """The file that libheif's own encoder makes of PNG or JPEG files."""
    pytest.importorskip("pi_heif")

    def make(files, *options, suffix=".png"):
        paths = [tmp_path / f"{number}{suffix}" for number in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        program("heif-enc", "-q", "95", *options, "-o", tmp_path / "a.heic", *paths)
        return (tmp_path / "a.heic").read_bytes()

    return make


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("bits", [8, 10])
def test_samples_and_their_range(bits, channels, clean, heic, read, psnr):
    pixels = np.dstack([clean, clean[..., 0]])[:45, :51, :channels].squeeze()
    source = pixels.astype(np.uint16) * 257 if bits > 8 else pixels
    picture = read(heic([imagecodecs.png_encode(np.ascontiguousarray(source))], "-b", str(bits)))
    assert (picture.pixels.shape, picture.notes) == (pixels.shape, ())
    assert picture.metadata.white == (1023 if bits > 8 else None)
    assert psnr(np.rint(picture.pixels * (255 / (2**bits - 1))).astype(np.uint8), pixels) > 30


def test_metadata_is_read_and_the_picture_turned_once(
    clean, heic, camera_exif, icc, xmp_of, saved, read, psnr
):
    packet = xmp_of('tiff:Orientation="3"')
    source = saved(
        clean, "JPEG", quality=98, exif=b"Exif\0\0" + camera_exif(3), icc_profile=icc, xmp=packet
    )
    data = heic([source], suffix=".jpg")
    picture = read(data)
    assert psnr(picture.pixels, clean[::-1, ::-1] if b"irot" in data else clean) > 30
    assert (picture.metadata.exif, picture.metadata.icc) == (camera_exif(1), icc)
    assert picture.metadata.xmp == xmp_of('tiff:Orientation="1"')


def test_what_else_it_holds_is_refused_or_named(clean, heic, saved, read, refused):
    files = [saved(clean, "PNG"), saved(np.dstack([clean, clean[..., 0]]), "PNG")]
    assert "several pictures" in refused(heic(files))
    data = heic(files[1:], "-t", "16")
    assert read(data).notes == ()
    assert "depth map" in read(data.replace(b"auxid:1", b"auxid:2")).notes[0]
    assert "film" in read(data + box(b"mpvd", b"frames")).notes[0]
    assert "cut short" in refused(data[:-9])


def test_without_the_extra_the_refusal_names_it(refused, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pi_heif", None)
    assert "jicd[heif]" in refused(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    assert kind_of(tmp_path / "picture").name == "unreadable"


def test_a_gain_map_and_the_shape_of_pixels_in_avif(samples, saved, read):
    items = Items(saved(Image.fromarray(samples()), "AVIF"))
    shape = box(b"pasp", struct.pack(">II", 2, 1))
    picture = read(items.with_added({b"tmapGain\0": b"\1"}, [shape], premultiplied=False))
    assert "gain map" in picture.notes[0]
    assert picture.metadata.resolution.y == 2 * picture.metadata.resolution.x
