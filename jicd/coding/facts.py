"""What a `.jicd` file says of itself, without decoding anything."""

import math
import statistics
import struct
from typing import Any

from jicd.coding.stacks import plane_files
from jicd.core import container
from jicd.core.container import BURST_NUMBER, LAYERS, QUALITY_UNIT, Container
from jicd.images.metadata import Metadata
from jicd.layers import original
from jicd.registry import codec_name

NOISE_CHUNK = struct.Struct("<fh")
"""The noise that was measured, and the quality that was asked for in thousandths."""


def facts_of(file: Container, size: int) -> dict[str, Any]:
    """`size` is that of the whole file, which a damaged layer is part of."""
    header, (dtype, depth) = file.header, _samples(file)

    def measured(count: int) -> dict[str, float]:
        return {"bytes": count, "bpp": 8 * count / header.pixels}

    sizes = {name: measured(count) for name, count in file.sizes.items()}
    if file.padding:
        sizes["padding"] = measured(file.padding)
    noise = _noise(file)
    return {
        "version": file.version,
        "codec": codec_name(header.codec),
        "model": header.model.name or None,
        "fingerprint": header.model.fingerprint.hex() if header.model.name else None,
        "width": header.width,
        "height": header.height,
        "frames": header.frames,
        "channels": max(header.channels, 1),
        "axes": file.geometry.axes,
        "shape": list(file.geometry.shape),
        "dtype": dtype,
        "depth": depth,
        "quality": (noise[0][1] / QUALITY_UNIT if noise else header.quality) or None,
        **measured(size),
        "layers": {name: sizes[name] for name in sizes if name in LAYERS},
        "chunks": {name: sizes[name] for name in sizes if name not in LAYERS},
        "original": _original(file),
        "damaged": list(file.damage),
        "details": _details(file, [sigma for sigma, _ in noise]),
    }


def _samples(file: Container) -> tuple[str, int]:
    """Their type, and the bits in use. Only a `type` chunk makes `info` wait for NumPy."""
    if "type" not in file.chunks:
        return file.header.dtype, file.header.depth
    from jicd.core.sample_types import is_plain, named_type

    dtype = named_type(bytes(file.chunks["type"]))
    return dtype.name, file.header.depth if is_plain(dtype) else 8 * dtype.itemsize


def _original(file: Container) -> dict[str, Any] | None:
    if "original" not in file.chunks:
        return None
    payload = original.unpack(file.chunks["original"])
    kept = payload.summary
    names = {"format": kept.format, "extension": kept.extension, "packing": payload.packing}
    return {**names, "bytes": kept.size, "sha256": kept.sha256}


def _noise(file: Container) -> list[tuple[float, int]]:
    chunks = (bytes(plane.chunks.get("noise", b"")) for plane in plane_files(file))
    return [NOISE_CHUNK.unpack(chunk) for chunk in chunks if len(chunk) == NOISE_CHUNK.size]


def _details(file: Container, sigmas: list[float]) -> dict[str, Any]:
    details: dict[str, Any] = {}
    metadata = Metadata.from_chunks(file.small_chunks)
    if metadata.exif or metadata.xmp or metadata.extended_xmp:
        details["location"] = metadata.has_location()
    if sigmas:
        details["noise_sigma"] = float(f"{statistics.median(sigmas):.4g}")
    for name in ("white", "nodata", "scale"):
        if (value := getattr(metadata, name)) is not None:
            is_special = isinstance(value, float) and not math.isfinite(value)
            details[name] = str(value) if is_special else value  # JSON lacks NaN and infinities.
    if "exact" in file.chunks:
        from jicd.layers import exact

        summary = exact.summary(next(plane_files(file, "exact")).layer_data("exact"))
        details |= {"max_error": summary.max_error} if "axes" in file.chunks else vars(summary)
    if file.header.codec == BURST_NUMBER:
        from jicd.baselines import coset

        details |= coset.describe(container.pack(file))
    return details
