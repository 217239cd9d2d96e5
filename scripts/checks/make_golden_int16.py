"""Write tests/golden/int16: a small checkpoint, files that it decodes, and their pixels' hashes.

They pin the 16-bit arithmetic across machines and releases, whatever weights ship. So each is
made once, and this script only adds those that are missing.
"""

import hashlib
import json
import struct
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import skimage.data
import torch
from PIL import Image

import jicd
from jicd import registry, zoo
from jicd.compact.codec import CompactCodec
from jicd.core import container
from jicd.core.checkpoint import Card, Checkpoint
from jicd.core.codec import Coded, Layout, Target
from jicd.core.pixels import Pixels
from jicd.entropy.tiles import join_streams
from jicd.noise import parse_noise

GOLDEN = Path(__file__).parents[2] / "tests" / "golden" / "int16"
SHAPE = {
    "base": {
        **{"groups": (3, 8, 21), "side": 3, "state": 20, "context_hidden": 7, "fine": 48},
        **{"synthesis_depths": (2, 1), "detour": 18, "detour_depths": (0, 1)},
    },
    "noise": {"side": 2, "state": 9, "context_hidden": 5},
}


def small_codec() -> CompactCodec:
    """An untrained DCT codec with noise on every weight. Its checkpoint holds only the decoder."""
    torch.manual_seed(0)
    network = zoo.build("compact", SHAPE).requires_grad_(False).eval()
    for name, weight in network.named_parameters():
        if ".g_a." not in name:
            weight += torch.randn_like(weight) * (0.003 if weight.ndim == 4 else 0.03)
    card = Card("small", "compact", asdict(network.shape))
    whole = zoo.exported(Checkpoint(card, network.state_dict()))
    weights = {k: v for k, v in whole.weights.items() if ".g_a." not in k and ".h_a." not in k}
    codec = CompactCodec(checkpoint=replace(whole, weights=weights))
    codec.network = network
    return codec


def packed(codec: CompactCodec, layout: Layout, coded: Coded, noise: bytes) -> bytes:
    header = container.Header(
        registry.REGISTRY["compact"].number,
        **{key: getattr(layout, key) for key in ("width", "height", "channels", "dtype", "depth")},
        quality=coded.quality,
        model=codec.model,
    )
    return container.pack(container.Container(header, {"denoised": coded.payload, "noisy": noise}))


def encoded(
    codec: CompactCodec, pixels: Pixels, depth: int, quality: float, denoise: float = 1
) -> bytes:
    layout = Layout(*pixels.shape, depth, pixels.dtype.name)
    coded = codec.encode(pixels, layout, Target(quality, denoise=denoise))
    return packed(codec, layout, coded, codec.encode_noise(pixels, coded, layout, None))


def forged(codec: CompactCodec, quality: float, fineness: int) -> bytes:
    """Latents from ordinary at the top to the largest that a stream holds, at an extreme step."""
    rng, layout = np.random.default_rng(0), Layout(75, 20, 3, 16, "uint16")

    def latent(*shape: int) -> np.ndarray:
        sizes = np.logspace(-14, 14, shape[0]).clip(min=0.3)[:, None, None]
        return (sizes * rng.normal(size=shape)).astype(np.float32)

    coded = Coded(
        codec.base_decoder.write_tile(latent(3, 1, 3), latent(10, 3, 32), quality)[0], quality
    )
    z, y, base = latent(3, 1, 2), latent(10, 3, 192), codec.decode(coded, layout)
    stream = codec.noise_decoder.write_tile(z, y, base, layout, -fineness / 1024, 0)
    return packed(codec, layout, coded, struct.pack("<h", fineness) + join_streams([stream]))


def main() -> None:
    GOLDEN.mkdir(exist_ok=True)
    codec, photograph, rng = small_codec(), skimage.data.astronaut(), np.random.default_rng(0)
    if not (weights := GOLDEN / "small.safetensors").exists():
        weights.write_bytes(codec.checkpoint.to_bytes())
    striped = photograph[60:105, 170:230].copy()
    striped[11:, 13:] = np.resize([(255, 0, 40), (0, 255, 40)], (47, 3))
    strip = np.tile(photograph[100:109, :, 1:2], (1, 3, 1))[:, :1100].astype(np.uint16) * 257
    dithered = np.array(Image.fromarray(striped[:20, :28]).convert("1").convert("L"))[..., None]
    files = {
        "colour.jicd": encoded(
            codec, parse_noise("awgn:25")(photograph[60:145, 170:270], rng), 8, 4
        ),
        "tiles.jicd": encoded(codec, parse_noise("awgn:5")(strip, rng), 16, 6.5),
        "patterns.jicd": encoded(codec, striped, 8, 4),
        "plain.jicd": encoded(codec, dithered, 8, 8, denoise=0),
        "forged-fine.jicd": forged(codec, 32.767, 32767),
        "forged-usual.jicd": forged(codec, 4, 8192),
        "forged-coarse.jicd": forged(codec, -32.768, -32768),
    }
    index = GOLDEN / "pixels.json"
    hashes = json.loads(index.read_text()) if index.exists() else {}
    for name in sorted(files.keys() - hashes.keys()):
        (GOLDEN / name).write_bytes(data := files[name])
        layers = [jicd.decode(data, layer, checkpoint=weights) for layer in ("denoised", None)]
        hashes[name] = [hashlib.sha256(layer.tobytes()).hexdigest() for layer in layers]
    index.write_text(json.dumps(hashes, indent=2) + "\n")


if __name__ == "__main__":
    main()
