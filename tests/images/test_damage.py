import io
import json
import re
import struct
import subprocess
import sys
import zlib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import png
import pytest
import tifffile

from jicd import JicdError, read_image
from jicd.images import Metadata, Picture, Resolution, write_picture

SUFFIXES = [
    ".png",
    ".tif",
    ".jpg",
    ".webp",
    ".avif",
    ".jxl",
    ".jp2",
    ".j2k",
    ".bmp",
    ".ppm",
    ".pam",
]

READ_ALL = """
import json, pathlib, resource, sys
from jicd import JicdError, read_image
from jicd.images import read_picture

resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
outcomes = {}
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        outcomes[path.name] = str(read_picture(path).pixels.dtype)
    except JicdError as error:
        outcomes[path.name] = str(error)
print(json.dumps(outcomes))
"""


def read_all(files, folder):
    """What another process, with 1 GiB of memory, makes of each file. It must say nothing else."""
    for name, data in files.items():
        (folder / name).write_bytes(data)
    run = subprocess.run(
        [sys.executable, "-c", READ_ALL, folder], capture_output=True, text=True, timeout=600
    )
    assert (run.returncode, run.stderr) == (0, "")
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def whole(samples, camera_exif, icc, xmp_of, tmp_path_factory):
    files, folder = {}, tmp_path_factory.mktemp("whole")
    size, text = Resolution(Fraction(300), Fraction(150), "inch"), (("Comment", "ž"),)
    metadata = Metadata(camera_exif(), icc, xmp_of(), b"\x1c\x02\x50\0\2Bo", text, size)
    metadata = replace(metadata, gamma=45455, light_levels=(10**7, 10**6))
    for suffix in SUFFIXES:
        pixels = samples(3 if suffix in (".jpg", ".ppm") else 4)
        write_picture(folder / f"a{suffix}", Picture(pixels, metadata))
        files[suffix] = (folder / f"a{suffix}").read_bytes()
    return files


def with_png_checksums(data):
    data, start = bytearray(data), 8
    while start + 12 <= len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4], "big")
        if end + 4 <= len(data):
            struct.pack_into(">I", data, end, zlib.crc32(data[start + 4 : end]))
        start = end + 4
    return bytes(data)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_file_is_refused(suffix, whole, refused):
    data = whole[suffix]
    for length in [*range(1, 40), *range(40, len(data), 23), len(data) - 2]:
        assert re.search("damaged|not a picture", refused(data[:length])), length


def test_a_size_over_the_limit_is_refused_before_allocating(whole, tmp_path):
    def claiming(suffix, layout, less=0):
        sizes = (11, 13) if suffix == ".jpg" else (13, 11)
        old, new = (struct.pack(layout, x - less, y - less) for x, y in (sizes, (40000, 40000)))
        return whole[suffix].replace(old, new)

    stream = io.BytesIO(whole[".tif"])
    with tifffile.TiffFile(stream) as file:
        for tag in (256, 257):
            file.pages[0].tags[tag].overwrite(40000)
    # Not small; a height of 30 bits; square; default metadata.
    jxl_size = 3 << 1 | 39999 << 3 | 1 << 33 | 3 << 36
    files = {
        "png": with_png_checksums(claiming(".png", ">II")),
        "tif": stream.getvalue(),
        "jpg": claiming(".jpg", ">HH"),
        "webp": claiming(".webp", "<HxHx", less=1),
        "jxl": b"\xff\x0a" + jxl_size.to_bytes(40, "little"),
        "bmp": claiming(".bmp", "<ii"),
        "ppm": b"P6 40000 40000 255\n",
        **{name: claiming(f".{name}", ">II") for name in ("avif", "jp2", "j2k")},
    }
    for name, outcome in read_all(files, tmp_path).items():
        assert "40000×40000 pixels, which is over the limit" in outcome, name


def test_changed_files_give_pixels_or_one_line_and_no_chatter(whole, samples, saved, tmp_path):
    interlaced, tiled = io.BytesIO(), io.BytesIO()
    png.Writer(13, 11, greyscale=True, interlace=True, transparent=3).write(interlaced, samples(1))
    tifffile.imwrite(tiled, samples(1), tile=(16, 16), compression="lzw", bigtiff=True)
    seeds = whole | {
        ".interlaced.png": interlaced.getvalue(),
        ".tiled.tif": tiled.getvalue(),
        ".fax.tif": saved(samples(1) > 99, "TIFF", compression="group4"),
        ".plain.pgm": b"P2\n# grey\n3 2\n300\n1 22 300\n4 5 6\n",
    }
    rng, files = np.random.default_rng(0), {}
    for suffix, seed in seeds.items():
        for attempt in range(200):
            data = bytearray(seed)
            reach = min(len(data), rng.choice([60, 500, len(data)]))
            for at in rng.integers(2, reach, rng.integers(1, 4)):
                data[at] = rng.choice([0, 1, 255, data[at] ^ 1 << rng.integers(8)])
            files[f"{attempt}{suffix}"] = with_png_checksums(data) if "png" in suffix else data

    outcomes = read_all(files, tmp_path)
    for suffix in seeds:
        ends = [outcomes[f"{attempt}{suffix}"] for attempt in range(200)]
        lines = [end for end in ends if end not in ("uint8", "uint16")]
        assert 0 < len(lines) < 200, suffix
        assert all(line.isprintable() and line.startswith(str(tmp_path)) for line in lines)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".webp", ".avif", ".jxl", ".jp2"])
def test_damaged_exif_never_costs_the_picture(suffix, samples, camera_exif, read, tmp_path):
    rng, path, seed = np.random.default_rng(0), tmp_path / f"a{suffix}", camera_exif(6)
    for _ in range(25):
        exif = bytearray(seed)
        for at in rng.integers(4, len(exif), 12):
            exif[at] = rng.integers(256)
        write_picture(path, Picture(samples(), Metadata(bytes(exif))), force=True)
        assert read(path.read_bytes()).pixels.shape == (11, 13, 3)


def test_a_missing_file_is_named_once(tmp_path):
    with pytest.raises(JicdError, match=rf"^{re.escape(str(tmp_path))}/gone\.png: cannot read"):
        read_image(tmp_path / "gone.png")
