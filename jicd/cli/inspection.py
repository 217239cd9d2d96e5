"""`info` and `verify`."""

import json
from typing import Annotated, Any

from typer import Argument, Typer

from jicd.cli.batch import for_each, guarded
from jicd.cli.coding import CodedFiles
from jicd.cli.inputs import coded_files, source_of
from jicd.cli.options import Checkpoint, Device, Json, ListSkipped
from jicd.core import container
from jicd.core.container import BURST_NUMBER
from jicd.core.files import PathLike, open_seekable
from jicd.core.spans import Span
from jicd.errors import JicdError, about

commands = Typer()

_CHANNELS = ("grey", "grey", "grey and alpha", "RGB", "RGB and alpha")
_OWN_ROWS = ("exif", "icc", "xmp", "iptc", "alpha", "mask", "padding")
"""The chunks whose sizes the table gives one by one. `--json` gives all."""


@commands.command()
def info(
    given: Annotated[str, Argument(metavar="IN", help="A .jicd file, or - for a pipe.")],
    as_json: Json = False,
) -> None:
    """Show a file's header, and the size of each layer."""
    from jicd.coding.facts import facts_of

    path = source_of(given)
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
    is_stack = facts["axes"] not in ("YX", "YXS") or (frames and facts["axes"] == "YXS")
    if is_stack:
        frames = f"{facts['frames']} planes of "
    details = {name.replace("_", " "): value for name, value in facts["details"].items()}
    if "noise sigma" in details:
        details["noise sigma"] = f"{details['noise sigma']}, at the median brightness"
    parts = {name: facts["chunks"][name] for name in _OWN_ROWS if name in facts["chunks"]}
    if rest := [entry for name, entry in facts["chunks"].items() if name not in _OWN_ROWS]:
        parts["other chunks"] = {key: sum(entry[key] for entry in rest) for key in rest[0]}
    rows = {
        "picture": f"{frames}{facts['width']}×{facts['height']}, {_CHANNELS[facts['channels']]}, "
        f"{facts['depth']} bits in {facts['dtype']}",
        "axes": f"{facts['axes']}, {'×'.join(map(str, facts['shape']))}" if is_stack else None,
        "codec": f"{facts['codec']}, format version {facts['version']}",
        "model": facts["model"] and f"{facts['model']} ({facts['fingerprint']})",
        "quality": facts["quality"],
        **details,
        "location": "its metadata says where it was taken"
        if facts["details"].get("location")
        else None,
        **_original_rows(facts["original"]),
        **{name: size(entry) for name, entry in (parts | facts["layers"]).items()},
        "file": size(facts),
    }
    width = max(map(len, rows))
    return "\n".join(f"{key:{width}}  {value}" for key, value in rows.items() if value is not None)


def _original_rows(kept: dict[str, Any] | None) -> dict[str, str]:
    if kept is None:
        return {}
    described = f"{kept['format']}, {kept['bytes']:,} bytes ({kept['packing']})"
    return {"original file": described, "original sha256": kept["sha256"]}


@commands.command()
def verify(
    inputs: CodedFiles,
    checkpoint: Checkpoint = None,
    device: Device = "cpu",
    as_json: Json = False,
    list_skipped: ListSkipped = False,
) -> None:
    """Check every checksum, decode every layer, and restore any original to check its SHA-256."""
    from jicd import api

    found = coded_files(inputs)
    decoder = api.Decoder(api.options_of(checkpoint, device))
    verdicts: list[dict[str, Any]] = []

    def work(path: PathLike) -> None:
        try:
            with about(path), guarded("read it"), container.open_file(path) as file:
                if file.header.codec == BURST_NUMBER:
                    from jicd.baselines import coset

                    coset.decode(container.pack(file))
                else:
                    decoder.verify(file)
        except JicdError as error:
            verdicts.append({"file": str(path), "ok": False, "error": str(error)})
            raise
        verdicts.append({"file": str(path), "ok": True, "layers": file.layers})
        if not as_json:
            print(f"{path}: ok ({', '.join(file.layers)})")

    try:
        for_each([each.path for each in found.found], work, "verified", found, list_skipped)
    finally:
        if as_json:
            print(json.dumps(verdicts, indent=2))
