"""`info` and `verify`."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Typer

from jicd.cli.batch import find_coded, for_each
from jicd.cli.coding import CodedFiles
from jicd.cli.options import Checkpoint, Device, Json
from jicd.core import container
from jicd.core.container import BURST_NUMBER
from jicd.errors import JicdError, about, memory_to
from jicd.registry import codec_name

commands = Typer()

_CHANNELS = ("grey", "grey", "grey and alpha", "RGB", "RGB and alpha")


@commands.command()
def info(
    path: Annotated[Path, Argument(metavar="IN", help="A .jicd file.")], as_json: Json = False
) -> None:
    """Show a file's header, and the size of each layer."""
    with about(path):
        data = container.read_file(path)
        file = container.unpack(data)
        facts = _facts(file, data)
        print(json.dumps(facts, indent=2) if as_json else _table(facts))
        for name in file.damage:
            file.layer(name)


def _facts(file: container.Container, data: bytes) -> dict[str, Any]:
    header = file.header

    def size(count: int) -> dict[str, float]:
        return {"bytes": count, "bpp": 8 * count / header.pixels}

    sizes = {name: size(container.chunk_bytes(len(part))) for name, part in file.chunks.items()}
    if file.padding:
        sizes["padding"] = size(file.padding)
    details: dict[str, Any] = {}
    if "exif" in file.chunks:
        from jicd.images.exif import has_location

        details["location"] = has_location(file.small_chunks["exif"])
    if "exact" in file.chunks:
        from jicd.layers import exact

        details |= vars(exact.summary(file.layer("exact")))
    if header.codec == BURST_NUMBER:
        from jicd.baselines import coset

        details |= coset.describe(data)
    return {
        "version": data[len(container.MAGIC)],
        "codec": codec_name(header.codec),
        "model": header.model.name or None,
        "fingerprint": header.model.fingerprint.hex() if header.model.name else None,
        "width": header.width,
        "height": header.height,
        "frames": header.frames,
        "channels": max(header.channels, 1),
        "dtype": header.dtype,
        "depth": header.depth,
        "quality": header.quality or None,
        **size(len(data)),
        "layers": {name: sizes[name] for name in sizes if name in container.LAYERS},
        "chunks": {name: sizes[name] for name in sizes if name not in container.LAYERS},
        "damaged": list(file.damage),
        "details": details,
    }


def _table(facts: dict[str, Any]) -> str:
    def size(entry: dict[str, float]) -> str:
        return f"{entry['bytes']:>12,} bytes {entry['bpp']:8.3f} bpp"

    frames = f"{facts['frames']} frames of " if facts["frames"] > 1 else ""
    rows = {
        "picture": f"{frames}{facts['width']}×{facts['height']}, {_CHANNELS[facts['channels']]}, "
        f"{facts['depth']} bits in {facts['dtype']}",
        "codec": f"{facts['codec']}, format version {facts['version']}",
        "model": facts["model"] and f"{facts['model']} ({facts['fingerprint']})",
        "quality": facts["quality"],
        **{name.replace("_", " "): value for name, value in facts["details"].items()},
        "location": "its EXIF says where it was taken"
        if facts["details"].get("location")
        else None,
        **{name: size(entry) for name, entry in (facts["chunks"] | facts["layers"]).items()},
        "file": size(facts),
    }
    width = max(map(len, rows))
    return "\n".join(f"{key:{width}}  {value}" for key, value in rows.items() if value is not None)


@commands.command()
def verify(
    inputs: CodedFiles, checkpoint: Checkpoint = None, device: Device = "cpu", as_json: Json = False
) -> None:
    """Check every checksum, and decode every layer."""
    from jicd import api

    paths = [
        p for given in inputs for p in (find_coded(given) if os.path.isdir(given) else [given])
    ]
    decoder = api.Decoder(api.options_of(checkpoint, device))
    verdicts: list[dict[str, Any]] = []

    def decode_all(data: bytes) -> list[str]:
        file = container.unpack(data)
        if file.header.codec == BURST_NUMBER:
            from jicd.baselines import coset

            coset.decode(data)
        else:
            for layer in reversed(file.layers):
                decoder.decode(file, layer)
        return file.layers

    def work(path: Path) -> str | None:
        try:
            with about(path), memory_to("read it"):
                layers = decode_all(container.read_file(path))
        except JicdError as error:
            verdicts.append({"file": str(path), "ok": False, "error": str(error)})
            raise
        verdicts.append({"file": str(path), "ok": True, "layers": layers})
        return None if as_json else f"{path}: ok ({', '.join(layers)})"

    try:
        for_each(paths, work, "verified", many=len(paths) > 1)
    finally:
        if as_json:
            print(json.dumps(verdicts, indent=2))
