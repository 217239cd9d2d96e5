import gzip
import io
import os
import struct

import pytest
import tifffile

from jicd import JicdError
from jicd.images import find_pictures, kind_of, read_picture


def test_pictures_are_found_by_content_or_by_name(samples, saved, tmp_path):
    picture = saved(samples(), "PNG")
    found = {"a.png": picture, "b/scan.0001": picture, "b/c/cut.JPG": b"", "shot.nef": b"?"}
    skipped = {
        ".hidden.png": picture,
        ".cache/a.png": picture,
        "README.txt": b"BMP and P6 files are in b/.\n",
        "Thumbs.db": b"\xd0\xcf\x11\xe0" + picture,
        "a.jicd": b"JICD\x01",
        "folder.png/empty": b"",
    }
    root = tmp_path / ".hidden root"
    for name, data in (found | skipped).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)
    assert find_pictures(root) == sorted(root / name for name in found)


def test_links_are_followed_but_not_in_circles(tmp_path):
    for folder in ("in", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "elsewhere/a.png").touch()
    (tmp_path / "in/more").symlink_to("../elsewhere")
    (tmp_path / "in/circle").symlink_to(".")
    (tmp_path / "in/broken.png").symlink_to("gone.png")
    os.mkfifo(tmp_path / "in/pipe")
    assert find_pictures(tmp_path / "in") == [
        tmp_path / "in/broken.png",
        tmp_path / "in/more/a.png",
    ]


@pytest.mark.parametrize(
    ("name", "cause"), [("", "no pictures"), ("gone", "no such folder"), ("notes", "is a file")]
)
def test_finding_nothing_is_an_error(name, cause, tmp_path):
    (tmp_path / "notes").write_text("words")
    with pytest.raises(JicdError, match=cause):
        find_pictures(tmp_path / name)


def tiff(pixels, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, pixels, **options)
    return stream.getvalue()


def mrc(width):
    return struct.pack("<4i192x4s4s808x", width, 2, 1, 6, b"MAP ", b"DD\0\0") + bytes(4 * width)


def dicom_that_is_a_tiff_too(pixels):
    """Whole-slide scanners put a TIFF header into the 128 bytes that DICOM leaves free."""
    data = tiff(pixels, description="x" * 300)
    fields = data[8 : 14 + 12 * data[8]]
    return data[:4] + struct.pack("<I120x", len(data)) + b"DICM\2\0" + data[134:] + fields


def test_pictures_of_other_kinds_are_found_and_refused_with_their_cause(samples, tmp_path):
    pixels, version = samples(1, 16, (12, 12)), [(50706, "B", 4, (1, 4, 0, 0))]
    files = {
        "IM0001": (bytes(128) + b"DICM\2\0\0\0UL", "DICOM"),
        "IM0002": (b"\x08\0\5\0\x0a\0\0\0ISO_IR 100\x08\0\x16\0....1.2.840.10008.5", "DICOM"),
        "slide.tif": (dicom_that_is_a_tiff_too(pixels), "DICOM"),
        "bare.DCM": (b"\x10\0\x10\0", "DICOM"),
        "tilt.st": (mrc(64), "MRC"),
        "begins like JPEG XL": (mrc(0x0AFF), "MRC"),
        "old.mrc": (mrc(64).replace(b"MAP ", bytes(4)), "MRC"),
        "negative": (tiff(pixels, extratags=version), "camera raw"),
        "mosaic.tif": (tiff(pixels, photometric="cfa"), "camera raw"),
        "thumbnail first.kdc": (tiff(pixels), "camera raw"),
        "cells": (b"ZISRAWFILE\0\0", "CZI"),
        "stars.fits.gz": (gzip.compress(b"SIMPLE  =" + bytes(2871)), "gzip"),
        "head.nii.gz": (gzip.compress(bytes(344) + b"n+1\0"), "gzip"),
        "cells.ims": (b"\x89HDF", "instrument's own format"),
        "empty.png": (b"", "empty"),
    }
    for name, (data, cause) in files.items():
        (tmp_path / name).write_bytes(data)
        kind = kind_of(tmp_path / name)
        assert kind.name == "unreadable", name
        assert cause in kind.cause
        with pytest.raises(JicdError) as caught:
            read_picture(tmp_path / name)
        assert str(caught.value) == f"{tmp_path / name}: {kind.cause}"
    assert find_pictures(tmp_path) == sorted(tmp_path / name for name in files)
    assert (tifffile.imread(tmp_path / "slide.tif") == pixels).all()


def test_the_content_tells_a_readable_picture_from_other_files(samples, saved, tmp_path):
    (tmp_path / "renamed.dcm").write_bytes(saved(samples(), "PNG"))
    (tmp_path / "notes.txt").write_bytes(b"x" * 208 + b"MAP of the site")
    assert kind_of(tmp_path / "renamed.dcm").name == "readable"
    assert kind_of(tmp_path / "notes.txt").name == "not a picture"
    assert "cannot read it" in kind_of(tmp_path / "gone.png").cause
