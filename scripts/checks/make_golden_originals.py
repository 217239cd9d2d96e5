"""Write the archives in tests/golden/originals, and the hashes of the files inside them.

They pin restoring across releases of jicd and of libjxl, so ones that exist are never made again.
The picture is part of NASA's portrait of Eileen Collins, which is in the public domain.
"""

import hashlib
import io
import tempfile
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
from PIL import Image

import jicd

GOLDEN = Path(__file__).parents[2] / "tests" / "golden" / "originals"


def inputs() -> dict[str, bytes]:
    pixels = jicd.add_noise(skimage.data.astronaut()[60:156, 170:290], "awgn:10", seed=0)
    exif = Image.Exif()
    exif[0x010F], exif[0x0112] = "A maker with a name of some length" * 3, 6
    metadata = {"exif": exif, "icc_profile": bytes(range(200)), "xmp": b"<x:xmpmeta/>" + b" " * 99}

    def saved(form: str, part: np.ndarray = pixels, **options: object) -> bytes:
        Image.fromarray(part).save(stream := io.BytesIO(), form, **options)
        return stream.getvalue()

    pages, stack = pixels[:24, :40].T.astype(np.uint16) * 16, io.BytesIO()
    tifffile.imwrite(stack, pages, tile=(16, 16), byteorder=">", photometric="minisblack")
    return {
        "camera.jpg": saved("JPEG", quality=90, **metadata) + b"trailer",
        "progressive.jpg": saved("JPEG", quality=90, progressive=True),
        "stack.tif": stack.getvalue(),
        "flipped.bmp": saved("BMP", pixels[:24, :41]),
        "stored.webp": saved("WEBP", pixels[:24, :40]),
    }


def main() -> None:
    GOLDEN.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, open(GOLDEN / "SHA256SUMS", "a") as sums:
        for name, data in inputs().items():
            if not (target := GOLDEN / f"{name}.jicd").exists():
                Path(folder, name).write_bytes(data)
                jicd.encode_file(Path(folder, name), target, "spiht", keep="original")
                sums.write(f"{hashlib.sha256(data).hexdigest()}  {name}\n")


if __name__ == "__main__":
    main()
