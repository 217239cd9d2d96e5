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
from jicd.core.files import open_seekable
from jicd.core.spans import Span
from jicd.errors import JicdError, about, memory_to

commands = Typer()

_CHANNELS = ("grey", "grey", "grey and alpha", "RGB", "RGB and alpha")


@commands.command()
def info(
    path: Annotated[Path, Argument(metavar="IN", help="A .jicd file.")], as_json: Json = False
) -> None:
    """Show a file's header, and the size of each layer."""
    from jicd.coding.facts import facts_of

    with about(path), open_seekable(path, container.check_start) as stream:
        file = container.unpack(data := Span.of(stream))
        facts = facts_of(file, len(data))
        print(json.dumps(facts, indent=2) if as_json else _table(facts))
        for name in file.damage:
            file.layer(name)


def _table(facts: dict[str, Any]) -> str:
    def size(entry: dict[str, float]) -> str:
        return f"{entry['bytes']:>12,} bytes {entry['bpp']:8.3f} bpp"

    frames = f"{facts['frames']} frames of " if facts["frames"] > 1 else ""
    if facts["axes"] not in ("YX", "YXS") or (frames and facts["axes"] == "YXS"):
        frames = (
            f"{facts['frames']} planes ({facts['axes']} {'×'.join(map(str, facts['shape']))}) of "
        )
    rows = {
        "picture": f"{frames}{facts['width']}×{facts['height']}, {_CHANNELS[facts['channels']]}, "
        f"{facts['depth']} bits in {facts['dtype']}",
        "codec": f"{facts['codec']}, format version {facts['version']}",
        "model": facts["model"] and f"{facts['model']} ({facts['fingerprint']})",
        "quality": facts["quality"],
        **{name.replace("_", " "): value for name, value in facts["details"].items()},
        "location": "its metadata says where it was taken"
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

    def decode_all(file: container.Container) -> list[str]:
        if file.header.codec == BURST_NUMBER:
            from jicd.baselines import coset

            coset.decode(container.pack(file))
        else:
            for layer in reversed(file.layers):
                for _ in decoder.stack(file, layer).planes():
                    pass
        return file.layers

    def work(path: Path) -> str | None:
        try:
            with about(path), memory_to("read it"), container.open_file(path) as file:
                layers = decode_all(file)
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
