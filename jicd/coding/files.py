"""Picture files to `.jicd` files and back, with their metadata."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from jicd.coding.decoder import Decoder, check_layer
from jicd.coding.encoder import Encoder
from jicd.coding.originals import check_restores, encoded_with_original
from jicd.coding.stacks import plane_files
from jicd.coding.written import Written
from jicd.core import container
from jicd.core.container import Container
from jicd.core.files import PathLike, StandardStream, open_seekable
from jicd.core.output import check_writable, output_file
from jicd.core.region import Region
from jicd.core.request import Request
from jicd.core.spans import Span
from jicd.errors import JicdError, about
from jicd.images.formats import output_format
from jicd.images.stack import Plane, Stack
from jicd.images.stack_files import (
    check_fit,
    layout_blocks,
    open_picture_file,
    stack_in,
    write_stack,
)
from jicd.layers import original
from jicd.layers.original import names


def encode_file(
    encoder: Encoder,
    source: PathLike,
    target: PathLike,
    request: Request,
    strip_metadata: bool = False,
    force: bool = False,
) -> Written:
    check_stripping(request, strip_metadata)
    _check_target(source, target, force)
    with (
        about(source, unless=target),
        open_picture_file(source) as opened,
        stack_in(opened, source) as stack,
    ):
        request, given = _in_stored_units(request, stack), Span.of(opened)
        if strip_metadata:
            stack = _stripped(stack)
        if keeps_file := request.richest == "original":
            encoded = encoded_with_original(encoder, stack, given, source, request)
        else:
            encoded = encoder.encoded(stack, request)
        with encoded as (file, notes), output_file(target, force) as stream:
            container.write(file, stream)
            size = stream.tell()
            if keeps_file:
                check_restores(encoder, stream, given)
            else:
                notes = [*stack.notes, *notes]
        if request.richest == "exact" and size > len(given):
            notes.append(
                f"it grew from {len(given):,} to {size:,} bytes. --keep original gives the file "
                "itself back, and makes a JPEG smaller."
            )
        if names.names_a_format(suffix := Path(target).suffix):
            notes.append(f"its output is a .jicd file, though the name ends in {suffix}.")
        return Written(size, file.header.pixels, tuple(notes), len(given) if keeps_file else None)


def _stripped(stack: Stack) -> Stack:
    """Which bands are colours or alpha gives the samples their meaning too."""
    blocks = {} if stack.geometry.is_picture else layout_blocks(stack.metadata)
    return replace(stack, metadata=replace(stack.metadata.stripped(), blocks=blocks))


def check_stripping(request: Request, strip_metadata: bool) -> None:
    if strip_metadata and request.richest == "original":
        raise JicdError(
            "--strip-metadata does not go with --keep original, which keeps every byte of the "
            "file. Use --keep exact."
        )


def decode_file(
    decoder: Decoder,
    source: PathLike,
    target: PathLike,
    layer: str | None = None,
    force: bool = False,
    suffix: str | None = None,
    region: Region | None = None,
) -> list[str]:
    """In the format of `suffix`, or else of the extension. It returns notes about `target`."""
    check_layer(layer)
    _check_target(source, target, force)
    piped = isinstance(target, StandardStream)
    suffix = suffix or ("" if piped else Path(target).suffix)
    with about(source, unless=target), open_seekable(source, container.check_start) as given:
        try:
            file = container.unpack(Span.of(given))
        except JicdError:
            rest = _without_preview(Span.of(given))
            if region or not (rest and _means_original(rest, layer, suffix, piped)):
                raise
            _restore(decoder, rest, target, force)
            return [f"it is whole, but the preview in {source} is damaged. Encode it anew."]
        if region and layer == "original":
            raise JicdError("a region is not the original file. Ask for --layer exact.")
        if not region and _means_original(file, layer, suffix, piped):
            _restore(decoder, file, target, force)
            return []
        if piped and not suffix:
            raise JicdError(f"{target}: has no extension to name its format. Give --format.")
        form = output_format(target, suffix)
        if (asked := layer or file.layers[-1]) in ("exact", "original") and not form.lossless:
            raise JicdError(
                f"{suffix} would lose what its '{asked}' layer keeps. "
                "Write a PNG or a TIFF, or ask for --layer noisy or denoised."
            )
        stack = decoder.stack(file, layer, notes := list[str](), region)
        if asked in ("exact", "original") and (white := stack.metadata.white or 0) >> form.bits:
            stack = replace(stack, metadata=replace(stack.metadata, white=None))
            lacks = f"{form.name} cannot declare its range of 0 to {white}"
            notes.append(f"{lacks}, and holds its samples unscaled.")  # Or values would merge.
        counts = all("whole" in plane.chunks for plane in plane_files(file))
        with about(target):
            check_fit(stack, form, file.header.depth, counts)

        def planes() -> Iterator[Plane]:
            with about(source):
                yield from stack.planes()

        with about(target, unless=source):
            fitted = write_stack(target, replace(stack, planes=planes), form, force)
        return notes + fitted


def _restore(decoder: Decoder, file: Container, target: PathLike, force: bool) -> None:
    with output_file(target, force) as stream:
        decoder.restore(file, stream)


def _without_preview(data: Span) -> Container | None:
    """The file, if all is sound but its base layer, and it has an original that needs none."""
    try:
        file = container.unpack(data, unchecked=["denoised"])
    except JicdError:
        return None
    return file if file.layers == ["denoised", "original"] and not file.damage else None


def _means_original(file: Container, layer: str | None, suffix: str, piped: bool) -> bool:
    """Whether the user asks for the kept file itself, and not for its pixels."""
    if (layer or file.layers[-1]) != "original":
        return False
    kept = original.summary(file.layer_data("original"))
    if names.is_named_by(kept, suffix) or (piped and not suffix):
        return True
    if layer and names.names_a_format(suffix):
        raise JicdError(
            f"its original is a {names.suffix_for(kept)} file, not a {suffix} one. Name the output "
            "so, or leave out --layer to get its pixels."
        )
    if not (layer or suffix):
        raise JicdError(
            f"the output has no extension. End it in {names.suffix_for(kept)} for the original, "
            "or in / for a folder."
        )
    return layer is not None


def _check_target(source: PathLike, target: PathLike, force: bool) -> None:
    paths = [p for p in (source, target) if isinstance(p, str | os.PathLike)]
    files = [p for p in paths if not isinstance(p, StandardStream) and os.path.exists(p)]
    if len(files) == 2 and os.path.samefile(*files):
        raise JicdError(f"{target}: is the input itself. Name another output.")
    check_writable(target, force)


def _in_stored_units(request: Request, stack: Stack) -> Request:
    """A user speaks of a scaled file's physical values, and jicd codes its stored ones."""
    if stack.metadata.scale is None:
        return request
    gain, offset = stack.metadata.scale
    if request.value_range is not None:
        low, high = sorted((end - offset) / gain for end in request.value_range)
        request = replace(request, value_range=(low, high))
    if request.max_error is not None and not request.bound.in_sigmas:
        size = request.bound.size / abs(gain)
        request = replace(request, max_error=size if stack.dtype.kind == "f" else math.floor(size))
    return request
