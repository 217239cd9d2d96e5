"""Take every picture in some folders through `--keep exact`, and list what comes back.

    python scripts/checks/pictures.py $JICD_DATA/formats $JICD_DATA/satellite $JICD_DATA/sar

Each picture is read, encoded, decoded, and written in its own format (a JPEG as TIFF). The original
and the copy are then read by a library that jicd does not use for that format, and must agree in
every sample. The status is 1 if any differ; a refusal is listed with its reason.
"""

import argparse
import io
import struct
import sys
import tempfile
from collections import Counter
from pathlib import Path

import imagecodecs
import netpbmfile
import numpy as np
import png
from PIL import Image, ImageOps, TiffImagePlugin

from jicd import JicdError, api, images
from jicd.core import container
from jicd.core.pixels import Pixels
from jicd.images.formats import OUTPUTS


def by_pypng(data: bytes) -> Pixels:
    width, height, rows, info = png.Reader(bytes=data).read()
    samples = np.array(list(rows)).reshape(height, width, -1)
    if info["planes"] == 1 and not info["greyscale"]:
        return np.array(info["palette"])[samples[..., 0]]
    white = 2 ** info["bitdepth"] - 1
    if "transparent" in info:
        samples = np.dstack([samples, white * (samples != info["transparent"]).any(axis=2)])
    return samples * max(255 // white, 1)


def by_netpbmfile(data: bytes) -> Pixels:
    with netpbmfile.NetpbmFile(io.BytesIO(data)) as file:
        samples, white = file.asarray().astype(int), file.maxval
    if data[:2] in (b"P1", b"P4"):
        return 255 * (1 - samples)
    return samples if white >= 255 else np.floor(samples * 255 / white + 0.5)


def by_pillow(data: bytes) -> Pixels:
    image = ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    return np.asarray(image.convert({"1": "L", "P": "RGB"}.get(image.mode)))


def by_libtiff(data: bytes) -> Pixels:
    tags, stream = TiffImagePlugin.ImageFileDirectory_v2(data[:8]), io.BytesIO(data)
    stream.seek(tags.next)
    tags.load(stream)
    bits = tags.get(258, (1,))[0]
    if bits < 8 or tags[262] in (0, 6) or tags.get(274, 1) != 1:
        return by_pillow(data)
    if bits % 8:
        return _packed(data, tags, bits)
    samples = imagecodecs.tiff_decode(data)
    if tags[262] == 3:
        colours = np.reshape(tags[320], (3, -1)).T
        return (colours if (colours % 257).any() else colours // 257)[samples]
    return np.moveaxis(samples, 0, 2) if tags.get(284) == 2 and samples.ndim == 3 else samples


def _packed(data: bytes, tags: TiffImagePlugin.ImageFileDirectory_v2, bits: int) -> Pixels:
    """libtiff's bindings lack 12 bits, so it is given each strip as a picture of bytes."""
    width, height, channels = tags[256], tags[257], tags.get(277, 1)
    row, rows, strips = -(-width * channels * bits // 8), min(tags.get(278, height), height), []
    for top, start, size in zip(range(0, height, rows), tags[273], tags[279], strict=True):
        fields = {256: row, 257: min(rows, height - top), 258: 8, 259: tags[259], 262: 1}
        fields |= {273: 98, 279: size}
        entries = b"".join(struct.pack("<HHII", tag, 4, 1, n) for tag, n in fields.items())
        head = b"II*\0\x08\0\0\0\x07\0" + entries + bytes(4)
        strips.append(imagecodecs.tiff_decode(head + data[start : start + size]))
    digits = np.unpackbits(np.vstack(strips), axis=1, count=width * channels * bits)
    return digits.reshape(height, width, channels, bits) @ (1 << np.arange(bits)[::-1])


def reference(path: Path) -> tuple[Pixels, str]:
    """The samples, shaped (H, W, C), that another library finds in a file, and its name."""
    data = path.read_bytes()
    if data.startswith(b"\x89PNG"):
        samples, name = by_pypng(data), "pypng"
    elif data.startswith(b"P"):
        samples, name = by_netpbmfile(data), "netpbmfile"
    elif data.startswith((b"II", b"MM")):
        samples, name = by_libtiff(data), "libtiff"
    elif data.startswith(b"BM") and data[30] == 0:  # imagecodecs lacks bit fields and runs.
        samples, name = imagecodecs.bmp_decode(data), "imagecodecs"
    else:
        try:
            samples, name = by_pillow(data), "Pillow"
        except OSError:  # JPEG XL, and JPEG of 12 bits
            samples, name = imagecodecs.imread(data), "the same library as jicd's"
    return np.atleast_3d(samples), name


def check(path: Path, encoder: api.Encoder, decoder: api.Decoder, scratch: Path) -> tuple[str, str]:
    """`exact`, `refused` or `DIFFERS`, and the details."""
    try:
        picture = images.read_picture(path)
    except JicdError as error:
        return "refused", str(error).removeprefix(f"{path}: ")
    metadata = picture.metadata.to_chunks()
    file = container.unpack(encoder.encode(picture.pixels, api.Request(keep="exact"), metadata))
    pixels = decoder.decode(file)
    keeps_format = path.suffix.lower() in OUTPUTS and images.is_lossless(path)
    copy = scratch / f"copy{path.suffix if keeps_format else '.tif'}"
    back = images.Picture(pixels, images.Metadata.from_chunks(file.chunks))
    images.write_picture(copy, back, force=True)

    (original, reader), (copied, _) = reference(path), reference(copy)
    same = np.array_equal(original, copied)
    shape = "×".join(map(str, pixels.shape))
    return "exact" if same else "DIFFERS", f"{shape} {pixels.dtype}, read by {reader}"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    folders = parser.parse_args(arguments).folders
    encoder, decoder, outcomes = api.Encoder(), api.Decoder(), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for folder in folders:
            for path in images.find_pictures(folder):
                outcome, details = check(path, encoder, decoder, Path(scratch))
                outcomes[outcome] += 1
                print(f"{outcome:8} {path.relative_to(folder.parent)}: {details}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int("DIFFERS" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
