"""Damaged and forged files, and a machine that runs short, for every codec at once."""

import hashlib
import io
import resource
import runpy
import struct
import subprocess
import sys
import zlib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pytest
import torch
from PIL import Image

import jicd
from jicd import JicdError
from jicd.core import container
from jicd.core.fields import sized
from jicd.core.geometry import Geometry
from jicd.errors import memory_to
from jicd.layers import original
from jicd.layers.original.payload import Transcoded, pack_head

ROOT = Path(__file__).parents[1]
script = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts" / "checks" / "damage.py")))
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and devices")


@pytest.fixture(scope="module", params=script.NAMES)
def files(request, tmp_path_factory):
    return list(script.samples([request.param], tmp_path_factory.mktemp("weights")))


def verdicts(trial, files, count, folder):
    return {verdict for _, verdict, _ in script.run(trial, files, count, 0, folder)}


def test_no_cut_or_flipped_bit_gives_a_wrong_picture(files, tmp_path):
    assert verdicts(script.accident, files, 16, tmp_path) <= {"refused", "unharmed"}


def test_forgeries_reach_the_decoder_and_never_crash_it(files, tmp_path):
    assert verdicts(script.forgery, files, 40, tmp_path) == {"refused", "decoded"}


def test_without_checksums_the_check_would_fail(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "zlib", SimpleNamespace(crc32=lambda data: 0))
    monkeypatch.setattr(container, "crc32", lambda data: 0)
    files = list(script.samples(["spiht"], tmp_path))
    assert "a wrong picture" in verdicts(script.accident, files, 40, tmp_path)


def claiming(data, width, height, kind=script.Unpadded):
    file = container.unpack(data)
    header = container.Header(**vars(file.header) | {"width": width, "height": height})
    return container.pack(kind(header, file.chunks))


def test_a_small_file_cannot_claim_a_vast_picture(files):
    for sample in files:
        for size in ((2**14, 2**14), (1, 2**20)):
            with pytest.raises(JicdError, match=r"too few bytes|axes do not fit"):
                sample.decode(claiming(sample.data, *size))


def test_a_large_flat_picture_still_comes_back_and_its_rate_counts_the_padding():
    flat = np.full((1280, 1024), 128, np.uint8)
    data = jicd.encode(flat, "spiht")
    assert len(data) == 40 * 32 - 1024
    assert np.array_equal(jicd.decode(data), flat)
    with pytest.raises(JicdError, match=r"can take 0\.00156 to"):
        jicd.encode(flat, "spiht", bpp=0.001)


def test_only_a_failed_allocation_is_called_a_lack_of_memory():
    for allocate in (np.empty, torch.empty):
        with pytest.raises(JicdError, match="not enough memory to try"), memory_to("try"):
            allocate(2**55)
    with pytest.raises(RuntimeError, match="negative"), memory_to("try"):
        torch.empty(-1)


def limited(folder, *arguments, limit=(resource.RLIMIT_AS, 2**30), **streams):
    done = subprocess.run(
        [sys.executable, "-m", "jicd", *arguments],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(limit[0], (limit[1], limit[1])),
        **streams,
    )
    assert done.returncode == 1
    return done.stderr.splitlines()


@pytest.fixture
def small(tmp_path, noisy):
    (tmp_path / "small.jicd").write_bytes(data := jicd.encode(noisy, "spiht"))
    return data


@linux
def test_under_a_memory_cap_each_bad_file_is_one_line_and_the_rest_go_on(
    tmp_path, small, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # Each thread reserves address space.
    (tmp_path / "over.jicd").write_bytes(claiming(small, 2**16, 2**16))
    (tmp_path / "padded.jicd").write_bytes(claiming(small, 2**15, 2**15, container.Container))
    with open(tmp_path / "film.jicd", "wb") as sparse:
        sparse.truncate(2**31)
    assert limited(tmp_path, "decode", ".", "-o", "out") == [
        "jicd: film.jicd: not a .jicd file.",
        "jicd: over.jicd: it claims 4,294,967,296 pixels, which is over the limit of 2³⁰.",
        "jicd: padded.jicd: there is not enough memory to decode it.",
        "jicd: 1 of 4 files decoded; 3 failed.",
    ]
    (line,) = limited(tmp_path, "encode", "film.jicd", "-o", "x")
    assert "not a picture" in line


def vast_claims(files):
    """Small files with sound checksums, each of which claims gigabytes, and why it is refused."""
    by_name = {sample.name[10:]: container.unpack(sample.data) for sample in files}
    deflater = zlib.compressobj(9)
    zeros = deflater.compress(bytes(2**22)) + deflater.flush(zlib.Z_FULL_FLUSH)
    zeros += (deflater.compress(bytes(2**22)) + deflater.flush(zlib.Z_FULL_FLUSH)) * 400

    def changed(name, **chunks):
        return container.pack(script.Unpadded(by_name[name].header, by_name[name].chunks | chunks))

    def kept(name, **changes):
        payload = replace(original.unpack(by_name[name].chunks["original"]), **changes)
        return changed(name, original=pack_head(payload) + payload.rest)

    def sized_as(size, data=b""):
        return original.Summary("png", "png", size, hashlib.sha256(data).hexdigest())

    def planes(count):
        return Geometry("ZYX", (count, 40, 33)).to_bytes()

    Image.new("1", (8, 8)).save(stream := io.BytesIO(), "PNG")
    flat, png = io.BytesIO(), bytearray(stream.getvalue())
    struct.pack_into(">II", png, 16, 40000, 25000)
    struct.pack_into(">I", png, 29, zlib.crc32(png[12:29]))
    Image.new("L", (4096, 4096)).save(flat, "JPEG")
    jxl = Transcoded(flat.tell(), imagecodecs.jpegxl_encode_jpeg(flat.getvalue()))
    jpegs = original.unpack(by_name["a kept jpg"].chunks["original"]).jpegs
    stored = {"copies": [], "deflated": False}
    return [
        (kept("a kept png", summary=sized_as(2**40)), "cannot hold"),
        (kept("a kept png", summary=sized_as(99), deflated=True, rest=zeros), "damaged"),
        (kept("a kept png", summary=sized_as(len(png), png), rest=png, **stored), "far more"),
        (kept("a kept jpg", jpegs=[*jpegs, jxl]), "its JPEG"),
        (kept("a kept tif", raster_count=2**24, rasters=zeros), "cannot hold"),
        (changed("stack", axes=planes(2**40)), "too few bytes"),
        (changed("stack", axes=planes(200)), "too short"),
        (changed("mask", mask=b"\x08" + sized(zeros)), "mask is damaged"),
        *((changed("metadata", **{name: b"\1" + zeros}), "64 MiB") for name in ("xmp", "tiff")),
    ]


@linux
@pytest.mark.parametrize("files", ["format-2"], indirect=True)
def test_under_a_memory_cap_a_vast_original_stack_or_block_is_refused(files, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    claims = vast_claims(files)
    for index, (data, _) in enumerate(claims):
        assert len(data) < 2**21
        (tmp_path / f"{index}.jicd").write_bytes(data)
    *lines, summary = limited(tmp_path, "decode", ".", "-o", "out", "--format", "tif")
    assert summary.endswith(f"{len(claims)} failed.")
    for line, (_, cause) in zip(lines, claims, strict=True):
        assert cause in line


@linux
def test_a_disk_that_fills_is_one_line_and_leaves_nothing(tmp_path, small):
    lines = limited(tmp_path, "strip", "small.jicd", "-o", "x", limit=(resource.RLIMIT_FSIZE, 99))
    assert lines == ["jicd: x: cannot write it: file too large."]
    assert [path.name for path in tmp_path.iterdir()] == ["small.jicd"]
    with open("/dev/full", "w") as full:
        lines = limited(tmp_path, "info", "small.jicd", stdout=full)
    assert lines == ["jicd: no space left on device."]
