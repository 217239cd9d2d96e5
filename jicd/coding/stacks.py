"""A stack's file, whose layers hold those of a `.jicd` file for each plane."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from jicd.coding.rate import is_met
from jicd.coding.spacer import SPACER
from jicd.core import container
from jicd.core.container import HEADER_BYTES, Container
from jicd.core.fields import Reader, sized
from jicd.core.files import cause_of
from jicd.core.request import Request
from jicd.core.spans import Data, Span
from jicd.errors import JicdError, about

if TYPE_CHECKING:
    from jicd.coding.plane_encoder import PlaneEncoder
    from jicd.images.stack import Stack

_IN_MEMORY = 1 << 22


@contextmanager
def encoded_stack(
    encoder: "PlaneEncoder", stack: "Stack", request: Request, metadata: Mapping[str, bytes]
) -> Iterator[tuple[Container, list[str]]]:
    """The planes share a rate: what one leaves over or exceeds, the rest make up for."""
    geometry, second = stack.geometry, request.richest
    (height, width), count = geometry.size, geometry.count
    chunks: dict[str, Data] = {**SPACER, **metadata, "axes": geometry.to_bytes()}
    overhead = HEADER_BYTES + 16 + sum(len(name) + len(data) + 3 for name, data in chunks.items())
    notes, depth = dict[str, list[int]](), 8

    def share(bpp: float | None, used: int, done: int) -> float | None:
        if bpp is None:
            return None
        return min(max(bpp * count - 8 * used / (height * width), 0) / (count - done), 1000)

    with (
        tempfile.SpooledTemporaryFile(_IN_MEMORY) as bases,
        tempfile.SpooledTemporaryFile(_IN_MEMORY) as seconds,
    ):
        for done, plane in zip(range(count), stack.planes(), strict=True):
            bpp = share(request.bpp, overhead + bases.tell(), done)
            noise_bpp = share(request.noise_bpp, seconds.tell(), done)
            file, its_notes = encoder.encode(
                plane, replace(request, bpp=bpp, noise_bpp=noise_bpp), {}
            )
            depth = max(depth, file.header.depth)
            for note in its_notes:
                notes.setdefault(note, []).append(done + 1)
            try:
                bases.write(sized(container.pack(file.stripped())))
                seconds.write(b"" if second == "denoised" else sized(file.layer(second)))
                bases.flush()
                seconds.flush()
            except OSError as error:
                raise JicdError(f"cannot write a temporary file: {cause_of(error)}.") from error

        chunks |= {name: file.chunks[name] for name in ("type",) if name in file.chunks}
        chunks |= {second: Span.of(seconds)} | {"denoised": Span.of(bases)}
        header = replace(file.header, frames=count, depth=depth, quality=encoder.quality(request))
        whole = Container(header, chunks)
        _check_rate(request.bpp, whole.stripped().size, header.pixels, "the stack")
        _check_rate(request.noise_bpp, whole.sizes[second], header.pixels, "its noise")
        yield whole, [f"{_named(planes, count)}: {note}" for note, planes in notes.items()]


def _named(planes: list[int], count: int) -> str:
    if len(planes) == count:
        return "every plane"
    *first, last = planes if len(planes) <= 5 else [*planes[:4], f"{len(planes) - 4} more"]
    listed = f"planes {', '.join(map(str, first))} and {last}" if first else f"plane {last}"
    return f"{listed} of {count}"


def _check_rate(bpp: float | None, size: int, pixels: int, what: str) -> None:
    if bpp is not None and not is_met(rate := 8 * size / pixels, bpp):
        raise JicdError(f"{bpp:g} bpp is out of reach: the nearest for {what} is {rate:.3g}.")


def plane_files(file: Container, layer: str = "denoised") -> Iterator[Container]:
    """Each plane as a file of its own, with the base layer and `layer`. A picture is its own."""
    if "axes" not in file.chunks:
        yield file
        return
    names = list(dict.fromkeys(["denoised", layer]))
    readers = [Reader(file.layer_data(name), f"its '{name}' layer") for name in names]
    if file.header.frames * HEADER_BYTES > readers[0].remaining:
        raise JicdError(f"it is too short for the {file.header.frames:,} planes that it claims.")
    for number in range(1, file.header.frames + 1):
        with about(f"plane {number}"):
            base, *second = (reader.sized() for reader in readers)
            plane = container.unpack(base)
            alike = replace(plane.header, depth=file.header.depth, quality=file.header.quality)
            same_type = plane.chunks.get("type") == file.chunks.get("type")
            bare = plane.layers == ["denoised"] and "axes" not in plane.chunks
            if alike != replace(file.header, frames=1) or not (same_type and bare):
                raise JicdError("it does not fit the stack's header.")
        yield replace(plane, chunks={**plane.chunks, **dict(zip(names[1:], second, strict=True))})
    if any(reader.remaining for reader in readers):
        raise JicdError("stray bytes follow its last plane.")
