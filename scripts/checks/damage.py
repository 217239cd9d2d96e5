"""Damage small files of every codec and layer, and check what the decoders make of them.

scripts/run python scripts/checks/damage.py accidents --trials 1000
scripts/run python scripts/checks/damage.py forgeries --trials 5000

An accident is a cut or a flipped bit: each layer must then be refused, or decode as it did before.
A forgery has its checksums repaired, and so reaches the decoders: it must be refused, or decode to
the kind of picture that its header claims, and quickly and in little memory. A kept original must
be refused, or come back as it was. `--codec format-2` picks the files with that format's chunks.
"""

import argparse
import contextlib
import faulthandler
import hashlib
import io
import pkgutil
import resource
import sys
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
from numpy.random import Generator
from PIL import Image

from jicd import JicdError, api, images
from jicd.baselines import coset
from jicd.cli.inspection import info
from jicd.coding.files import decode_file, encode_file
from jicd.coding.scene import type_of
from jicd.core import container
from jicd.core.checkpoint import Card, Checkpoint
from jicd.core.codec import Options
from jicd.core.container import BURST_NUMBER
from jicd.core.fields import Reader, sized
from jicd.core.geometry import Geometry
from jicd.core.pixels import Pixels
from jicd.core.progress import track
from jicd.images.formats import OUTPUTS
from jicd.images.metadata import Cicp
from jicd.images.stack import Plane, Stack
from jicd.layers import original
from jicd.layers.original import rasters
from jicd.layers.original.payload import Payload, Transcoded, pack_head
from jicd.noise import parse_noise
from jicd.registry import REGISTRY, file_codecs

NAMES = [*(name for name in file_codecs() if name in REGISTRY), "coset", "format-2"]
SOUND = ("refused", "unharmed", "decoded")
HANG_SECONDS = 120
MOST_GROWTH = 2**30
"""Bytes by which the peak memory of the process may rise during the trials."""


@dataclass(frozen=True)
class Sample:
    name: str
    data: bytes
    decoder: api.Decoder = field(default_factory=api.Decoder)

    def decode(self, data: bytes, layer: str | None = None) -> Pixels:
        file = container.unpack(data)
        if layer == "original":
            self.decoder.restore(file, restored := io.BytesIO())
            return np.frombuffer(restored.getvalue(), np.uint8)
        is_burst = file.header.codec == BURST_NUMBER
        return coset.decode(data) if is_burst else self.decoder.decode(file, layer)


def samples(names: Sequence[str], folder: Path) -> Iterator[Sample]:
    """Each layer of each codec, in 8-bit colour with alpha and metadata, and in 12-bit grey."""
    clean = skimage.data.astronaut()[90:123, 200:240]
    noisy = parse_noise("awgn:10")(clean, np.random.default_rng(0))
    exif = Image.Exif()
    exif[0x010F], exif[0x0112], exif[0x8825] = "Maker", 1, {1: "N", 2: (48.0, 51.0, 30.0)}
    pictures = {
        "colour": (
            np.dstack([noisy, clean[..., 0]]),
            {"exif": exif.tobytes()[6:], "icc": b"p" * 140},
        ),
        "grey": (noisy[..., 1].astype(np.uint16) * 16, {}),
    }
    for name in names:
        if name == "format-2":
            yield from scientific_samples(noisy, pictures["colour"][1]["exif"])
            yield from file_samples(noisy, exif, folder)
            continue
        if name == "coset":
            blurs = [0.6, np.full((3, 3), 1 / 9), 1]
            frames = coset.capture(clean[..., 1], blurs=blurs)
            for first in ("jpeg", "huffman", "raw"):
                yield Sample(f"coset, {first}", coset.encode(frames, 2, first=first, blurs=blurs))
            continue
        options = Options(checkpoint=untrained_weights(name, folder))
        encoder, decoder = api.Encoder(name, options), api.Decoder(options)
        for kind, (pixels, metadata) in pictures.items():
            for keep in container.PICTURE_LAYERS:
                if keep != "noisy" or encoder.codec.has_noise_layer:
                    data = encoder.encode(pixels, api.Request(keep=keep), metadata)
                    yield Sample(f"{name}, {kind}, {keep}", data, decoder)
        if name == "compact":
            striped = noisy.copy()
            striped[5:, 6::2] //= 8
            striped[5:, 7::2] = 250
            yield Sample("compact, patterns", encoder.encode(striped, api.Request()))
            dithered = np.array(Image.fromarray(clean).convert("1").convert("L"))
            yield Sample("compact, plain", encoder.encode(dithered, api.Request(denoise=0)))


def scientific_samples(noisy: Pixels, exif: bytes) -> Iterator[Sample]:
    """Types, tone curves, masks, stacks, both methods of the exact layer, and most metadata."""
    xmp = b"<x:xmpmeta xmlns:x='adobe:ns:meta/'>" + b" " * 200 + b"</x:xmpmeta>"
    metadata = images.Metadata(
        *(exif, b"p" * 140, xmp, b"\x1c\x02\x50\0\2Me", (("Title", "Night " * 20),)),
        resolution=images.Resolution(Fraction(300), Fraction(601, 2), "inch"),
        extended_xmp=xmp,
        gamma=45455,
        chromaticities=(31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000),
        srgb_intent=0,
        cicp=Cicp(9, 16),
        light_levels=(10**7, 10**6),
        mastering_display=(*range(1, 9), 10**7, 1),
        maxval=255,
        blocks={"png": b"\0\0\0\1abCdx", "jp2": b"\0\0\0\x0axml <>"},
    )
    grey = noisy[..., 1].astype(np.uint16) * 4 + 1000
    grey[9, 9], floats = 60000, (noisy / 7).astype(">f4")
    floats[:3, :5], floats[20, 20] = np.nan, -9999
    masked = Stack.of_array(grey.astype(np.int16)).mapped(
        lambda plane: Plane(plane.pixels, noisy[..., 0] > 99)
    )
    table = images.Metadata(lut=np.repeat(np.arange(256, dtype="<u2") * 257, 3).tobytes())
    premultiplied = images.Metadata(premultiplied=True, white=4095)
    stacks = {
        "metadata": (replace(Stack.of_array(noisy), metadata=metadata), {}),
        "lookup table": (replace(Stack.of_array(noisy[..., 1]), metadata=table), {}),
        "premultiplied": (
            replace(Stack.of_array(np.dstack([grey % 4096] * 2)), metadata=premultiplied),
            {},
        ),
        "hot pixel": (Stack.of_array(grey), {"keep": "noisy"}),
        "floats": (Stack.of_array(floats), {"keep": "exact", "nodata": -9999}),
        "mask": (masked, {"max_error": "0.5sigma"}),
        "stack": (Stack.of_array(noisy.T.astype(np.int32) - 99, "ZYX"), {"keep": "exact"}),
        "bands": (Stack.of_array(floats[..., :2], "YXS"), {"keep": "noisy"}),
    }
    for name, (stack, asked) in stacks.items():
        encoder = api.Encoder("compact" if asked.get("keep") == "noisy" else "spiht")
        with encoder.encoded(stack, api.Request(**asked)) as (file, _):
            yield Sample(f"format 2, {name}", container.pack(file))


def file_samples(noisy: Pixels, exif: Image.Exif, folder: Path) -> Iterator[Sample]:
    """Originals that are kept in each way, and the chunks of TIFF's tags and FITS's header."""
    large, encoder = Image.fromarray(np.tile(noisy, (2, 2, 1))), api.Encoder("spiht")
    large.save(folder / "a.jpg", quality=95, exif=exif, icc_profile=bytes(range(200)))
    with open(folder / "a.jpg", "ab") as jpeg:
        jpeg.write(b"trailer" * 9)
    for name in ("a.png", "a.webp", "a.bmp"):
        Image.fromarray(noisy).save(folder / name)
    pages = noisy.T.astype(np.uint16) * 16
    tifffile.imwrite(
        folder / "a.tif",
        pages,
        tile=(16, 16),
        photometric="minisblack",
        extratags=[(65000, "s", 0, "Gain=2", True)],
    )
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 33, "NAXIS2": 40}
    cards |= {"BSCALE": 0.5, "BZERO": 10.25, "OBJECT": "'M 31'"}
    head = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    data = pages[0].astype(">i2").tobytes().ljust(2880, b"\0")
    (folder / "a.fits").write_bytes(head.ljust(2880).encode() + data)
    for suffix in ("jpg", "png", "webp", "bmp", "tif", "fits"):
        coded = folder / "kept.jicd"
        encode_file(
            encoder, folder / f"a.{suffix}", coded, api.Request(keep="original"), force=True
        )
        yield Sample(f"format 2, a kept {suffix}", coded.read_bytes())


def untrained_weights(name: str, folder: Path) -> str | None:
    """A narrow checkpoint whose symbols vary, for the codecs that ship none."""
    if name not in ("paper", "cheng2020"):
        return None
    import torch

    from jicd import zoo

    shape = {"width": 12} | ({"enhancement": 4} if name == "paper" else {})
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(0)
        network = zoo.build(name, shape)
        network.g_a[-1].weight *= 40
        network.h_a[-1].weight *= 100
        network.derive_tables()
    path = folder / f"{name}.safetensors"
    path.write_bytes(Checkpoint(Card("narrow", name, shape), network.state_dict()).to_bytes())
    return str(path)


def accident(sample: Sample, rng: Generator, folder: Path) -> str:
    data = bytearray(sample.data)
    if rng.random() < 0.5:
        del data[rng.integers(len(data)) :]
    else:
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
    verdict = "refused"
    for layer in (None, *container.unpack(sample.data).layers):
        with contextlib.suppress(JicdError):
            pixels = sample.decode(bytes(data), layer)
            if pixels.tobytes() != sample.decode(sample.data, layer).tobytes():
                return "a wrong picture"
            verdict = "unharmed"
    return verdict


def forgery(sample: Sample, rng: Generator, folder: Path) -> str:
    """Goes the way of `jicd info` and `jicd decode`, so that the metadata is parsed too."""
    data, path = forged(sample.data, rng), folder / "forged.jicd"
    path.write_bytes(data)
    with contextlib.suppress(JicdError), contextlib.redirect_stdout(io.StringIO()):
        info(path)
    with contextlib.suppress(JicdError):
        kept = original.summary(container.unpack(data).layer("original"))
        if hashlib.sha256(sample.decode(data, "original")).hexdigest() != kept.sha256:
            return "a wrong file"
    layer = "denoised" if rng.random() < 0.3 else None
    try:
        pixels = sample.decode(data, layer)
    except JicdError as error:
        return "out of memory" if "enough memory" in str(error) else "refused"
    file = container.unpack(data)
    frames = (file.header.frames,) * (file.header.codec == BURST_NUMBER)
    if (pixels.shape, pixels.dtype) != ((*frames, *file.geometry.shape), type_of(file)):
        return "a picture of the wrong kind"
    if file.small_chunks and pixels.size < 10**5:
        output = folder / f"out{rng.choice([*OUTPUTS, *['.tif', '.fits'] * 4])}"
        with contextlib.suppress(JicdError):
            decode_file(sample.decoder, path, output, layer, force=True)
    return "decoded"


def forged(data: bytes, rng: Generator) -> bytes:
    """With one chunk or some header fields changed, and checksums to match, but no padding."""
    file = container.unpack(data)
    header, chunks, draw = file.header, dict(file.chunks), rng.random()
    if draw < 0.15 and file.version > 1:
        name = rng.choice([*chunks, *OTHER_CHUNKS])
        if name in OTHER_CHUNKS and rng.random() < 0.7:
            chunks[name] = OTHER_CHUNKS[name](header, rng)
        else:
            chunks.pop(name, None)
    elif draw < 0.75:
        name = rng.choice([*chunks, *file.layers])
        chunks[name] = forged_chunk(file, name, rng)
    else:
        sides = [1, 2, 31, 65, 300, 2**15, 2**30 // 33, 2**32 - 1]
        choices = {
            "codec": range(len(NAMES) + 2),
            "width": sides,
            "height": sides,
            "frames": [0, 1, 2, 256, 65535],
            "channels": range(5),
            "dtype": ["uint8", "uint16"],
            "depth": range(8, 17),
            "quality": [-32.768, -5, 0, 11, 32.767],
        }
        for key in rng.choice(list(choices), rng.integers(1, 4)):
            header = replace(header, **{key: choices[key][rng.integers(len(choices[key]))]})
    return container.pack(Unpadded(header, chunks))


def other_axes(header: container.Header, rng: Generator) -> bytes:
    outer = [int(rng.choice([1, 2, 3, 4, 1000, 2**31, 2**62])) for _ in range(rng.integers(3))]
    shape = (*outer, header.height, header.width)
    return Geometry("TZ"[: len(outer)] + "YX", shape).to_bytes()


OTHER_CHUNKS = {
    "axes": other_axes,
    "type": lambda _, rng: rng.choice([b"|i1", b"<u8", b">f2", b"<f8", b"|b1", b"|O", b"<c8"]),
    "whole": lambda *_: b"",
}
"""Ones that are well formed, and untrue."""


def forged_chunk(file: container.Container, name: str, rng: Generator) -> bytes:
    """Checksums, hashes and deflating inside a chunk are mostly made good too."""
    data = bytes(file.chunks[name])
    if rng.random() < 0.3:
        return mutated(data, rng)
    if name == "original":
        return forged_original(file, rng)
    if name in container.LAYERS and "axes" in file.chunks:
        reader = Reader(data)
        first, change = reader.sized(), forged if name == "denoised" else mutated
        return sized(change(first, rng)) + reader.take(reader.remaining)
    if data.startswith(b"\1\x78") and name not in container.LAYERS:
        return b"\1" + zlib.compress(mutated(zlib.decompress(data[1:]), rng))
    return mutated(data, rng)


def forged_original(file: container.Container, rng: Generator) -> bytes:
    payload = original.unpack(file.chunks["original"])
    if payload.raster_count:
        table = np.array([(*r[:3], *r.area) for r in rasters.unpack_table(payload)])
        table.flat[rng.integers(table.size)] = rng.choice([-1, 0, 1, 2, 8, 99, 2**31, 2**62])
        changed = [rasters.Raster(*row[:3], rasters.Area(*row[3:])) for row in table]
        payload = replace(payload, rasters=rasters.pack_table(changed))
    elif payload.jpegs:
        size, jxl = payload.jpegs[0]
        at = int(rng.integers(min(len(jxl), 700)))
        jxl = jxl[:at] + bytes([jxl[at] ^ 1 << rng.integers(8)]) + jxl[at + 1 :]
        payload = replace(payload, jpegs=[Transcoded(size, jxl)])
    else:  # A damaged picture file under its own true hash, which reaches the readers.
        api.Decoder().restore(file, restored := io.BytesIO())
        inner = restored.getvalue()[:16] + mutated(restored.getvalue()[16:], rng)
        kept = replace(payload.summary, size=len(inner), sha256=hashlib.sha256(inner).hexdigest())
        payload = Payload(kept, rest=inner)
    return pack_head(payload) + bytes(payload.rest)


class Unpadded(container.Container):
    padding = 0


def mutated(payload: bytes, rng: Generator) -> bytes:
    """Changes favour the start, where the lengths and the tables are."""
    data = bytearray(payload)
    for _ in range(rng.integers(1, 4)):
        at, count = int((len(data) + 1) ** rng.random()) - 1, int(rng.choice([1, 1, 2, 4, 8, 400]))
        filler = [rng.bytes(count), bytes(count), b"\xff" * count, b"\xff" * count + b"\x7f"]
        replaced = [count, count, count, 0, len(data)][rng.integers(5)]
        data[at : at + replaced] = [*filler, b""][rng.integers(5)]
    return bytes(data)


Trial = Callable[[Sample, Generator, Path], str]
TRIALS: dict[str, Trial] = {"accidents": accident, "forgeries": forgery}


def run(
    trial: Trial, files: Sequence[Sample], count: int, seed: int, folder: Path
) -> Iterator[tuple[str, str, float]]:
    """Each trial's name, verdict and CPU seconds. Its number and the seed repeat it."""
    for number in track(range(count), count):
        sample, start = files[number % len(files)], time.process_time()
        try:
            verdict = trial(sample, np.random.default_rng([seed, number]), folder)
        except Exception as error:
            verdict = f"raised {error!r:.200}"
        yield f"{number} ({sample.name})", verdict, time.process_time() - start


def peak_memory() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main(kind: str, trials: int, seed: int, codec: list[str] | None) -> bool:
    verdicts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        files = list(samples(codec or NAMES, Path(folder)))
        for entry in REGISTRY.values():  # A forged header may name any, and imports must not count.
            pkgutil.resolve_name(entry.path)
        for sample in files:  # Nor must compiling.
            sample.decode(sample.data)
        before, slowest = peak_memory(), (0.0, "")
        faulthandler.enable()
        for name, verdict, seconds in run(TRIALS[kind], files, trials, seed, Path(folder)):
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            verdicts[verdict if verdict in SOUND else "failed"] += 1
            slowest = max(slowest, (seconds, name))
            if verdict not in SOUND:
                print(f"trial {name}: {verdict}", flush=True)
        faulthandler.cancel_dump_traceback_later()
    growth = peak_memory() - before
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    print(f"{trials} {kind} of {len(files)} files: {counts}")
    print(
        f"The slowest was {slowest[1]}, at {slowest[0]:.2f} s. Memory grew by {growth >> 20} MiB."
    )
    return not verdicts["failed"] and growth <= MOST_GROWTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=TRIALS)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--codec", action="append", choices=NAMES, help="by default, all")
    sys.exit(not main(**vars(parser.parse_args())))
