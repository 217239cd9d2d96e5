"""Damage small files of every codec and layer, and check what the decoders make of them.

scripts/run python scripts/checks/damage.py accidents --trials 1000
scripts/run python scripts/checks/damage.py forgeries --trials 5000

An accident is a cut or a flipped bit: each layer must then be refused, or decode as it did before.
A forgery has its checksums repaired, and so reaches the decoders: it must be refused, or decode to
the kind of picture that its header claims, and quickly and in little memory.
"""

import argparse
import contextlib
import faulthandler
import io
import pkgutil
import resource
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import skimage.data
from numpy.random import Generator
from PIL import Image

from jicd import JicdError, api, images
from jicd.baselines import coset
from jicd.cli.inspection import info
from jicd.core import container
from jicd.core.checkpoint import Card, Checkpoint
from jicd.core.codec import Options
from jicd.core.container import BURST_NUMBER
from jicd.core.pixels import Pixels
from jicd.core.progress import track
from jicd.images.formats import OUTPUTS
from jicd.noise import parse_noise
from jicd.registry import REGISTRY, file_codecs

NAMES = [*(name for name in file_codecs() if name in REGISTRY), "coset"]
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
            if not np.array_equal(pixels, sample.decode(sample.data, layer)):
                return "a wrong picture"
            verdict = "unharmed"
    return verdict


def forgery(sample: Sample, rng: Generator, folder: Path) -> str:
    """Goes the way of `jicd info` and `jicd decode`, so that the metadata is parsed too."""
    data, path = forged(sample.data, rng), folder / "forged.jicd"
    path.write_bytes(data)
    with contextlib.suppress(JicdError), contextlib.redirect_stdout(io.StringIO()):
        info(path)
    try:
        pixels = sample.decode(data)
    except JicdError as error:
        return "out of memory" if "enough memory" in str(error) else "refused"
    file = container.unpack(data)
    header = file.header
    shape = (header.height, header.width, *([header.channels] if header.channels else []))
    if header.codec == BURST_NUMBER:
        shape = (header.frames, *shape)
    if (pixels.shape, pixels.dtype) != (shape, header.dtype):
        return "a picture of the wrong kind"
    if "exif" in file.chunks and pixels.size < 10**5:
        picture = images.Picture(pixels, images.Metadata.from_chunks(file.chunks))
        with contextlib.suppress(JicdError):
            images.write_picture(folder / f"out{rng.choice(list(OUTPUTS))}", picture, force=True)
    return "decoded"


def forged(data: bytes, rng: Generator) -> bytes:
    """With one chunk or some header fields changed, and checksums to match, but no padding."""
    file = container.unpack(data)
    header, chunks = file.header, dict(file.chunks)
    if rng.random() < 0.7:
        name = rng.choice([*chunks, *file.layers])
        chunks[name] = mutated(chunks[name], rng)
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
