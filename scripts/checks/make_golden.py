"""Write the files in tests/golden, and the hashes of their pixels.

They pin the decoder across machines and releases, so files that exist are never made again. To
pin a new model or format, add a case. A released case stays for good.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data

import jicd
from jicd.core.pixels import Pixels
from jicd.images import Picture, write_picture
from jicd.noise import parse_noise

GOLDEN = Path(__file__).parents[2] / "tests" / "golden"


def cases() -> dict[str, tuple[Pixels, dict[str, Any]]]:
    """Parts of NASA's portrait of Eileen Collins, which is in the public domain."""
    photograph, rng = skimage.data.astronaut(), np.random.default_rng(0)
    colour = parse_noise("awgn:25")(photograph[60:150, 170:290], rng)
    strip = np.tile(photograph[100:109, :, 1], 3)[:, :1100].astype(np.uint16) * 16
    sky = rng.normal(photograph[100:124, 200:232, 0] ** 2.0 / 9 - 900, 20)
    holed = np.where(sky > 4500, np.nan, sky).astype(np.float32)
    hot = np.rint(rng.normal(-300, 9, (24, 32))).astype(">i2")
    hot[3, 4], hot[20:] = 30000, -9999
    with_alpha = np.dstack([colour, colour[..., 0] & 128])[:24, :40]
    wide = parse_noise("practical")(strip, rng)
    found: dict[str, tuple[Pixels, dict[str, Any]]] = {
        "format-2-floats.jicd": (holed, {"codec": "compact-1", "keep": "exact"}),
        "format-2-noisy.jicd": (hot, {"codec": "compact-1", "keep": "noisy", "nodata": -9999}),
        "format-2-stack.jicd": (
            np.stack([sky, sky[::-1]]).astype(np.int32),
            {"codec": "compact-1", "axes": "ZYX", "max_error": "0.5sigma"},
        ),
    }
    for model in ("compact-1", "compact-2"):
        found[f"{model}-noisy.jicd"] = colour, {"codec": model, "keep": "noisy"}
        found[f"{model}-exact.jicd"] = with_alpha, {"codec": model, "keep": "exact"}
        found[f"{model}-tiles.jicd"] = wide, {"codec": model, "quality": 6.5, "keep": "noisy"}
    return found


def pin_the_ladder() -> None:
    """Its pixels may differ by a level between machines, so they are kept, and not their hashes."""
    if (path := GOLDEN / "paper" / "paper-1.jicd").exists():
        return
    path.parent.mkdir(exist_ok=True)
    pixels = cases()["compact-1-noisy.jicd"][0][:40, :72]
    path.write_bytes(data := jicd.encode(pixels, "paper", quality=3, keep="noisy"))
    for layer in ("denoised", "noisy"):
        write_picture(path.with_name(f"paper-1-{layer}.png"), Picture(jicd.decode(data, layer)))


def main() -> None:
    pin_the_ladder()
    index = GOLDEN / "pixels.json"
    hashes = json.loads(index.read_text()) if index.exists() else {}
    for name, (pixels, arguments) in cases().items():
        if not (GOLDEN / name).exists():
            data = jicd.encode(pixels, **arguments)
            (GOLDEN / name).write_bytes(data)
            layers = [jicd.decode(data, layer) for layer in ("denoised", None)]
            hashes[name] = [hashlib.sha256(layer.tobytes()).hexdigest() for layer in layers]
    index.write_text(json.dumps(hashes, indent=2) + "\n")


if __name__ == "__main__":
    main()
