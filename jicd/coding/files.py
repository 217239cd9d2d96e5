"""Picture files to `.jicd` files and back, with their metadata."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

from jicd.coding.decoder import Decoder, chosen_layer
from jicd.coding.encoder import Encoder
from jicd.coding.stacks import plane_files
from jicd.core import container
from jicd.core.files import PathLike, StandardStream
from jicd.core.output import check_writable, output_file
from jicd.core.request import Request
from jicd.errors import JicdError, about
from jicd.images.formats import Format, output_format
from jicd.images.stack import Plane, Stack
from jicd.images.stack_files import check_fit, open_stack, write_stack


@dataclass(frozen=True)
class Written:
    """A `.jicd` file that was written."""

    size: int
    pixels: int
    notes: tuple[str, ...] = ()

    @property
    def bpp(self) -> float:
        return 8 * self.size / self.pixels


def encode_file(
    encoder: Encoder,
    source: PathLike,
    target: PathLike,
    request: Request,
    strip_metadata: bool = False,
    force: bool = False,
) -> Written:
    _check_target(source, target, force)
    with about(source, unless=target), open_stack(source) as stack:
        request = _in_stored_units(request, stack)
        if strip_metadata:
            stack = replace(stack, metadata=stack.metadata.stripped())
        with encoder.encoded(stack, request) as (file, notes), output_file(target, force) as stream:
            container.write(file, stream)
            return Written(stream.tell(), file.header.pixels, (*stack.notes, *notes))


def decode_file(
    decoder: Decoder,
    source: PathLike,
    target: PathLike,
    layer: str | None = None,
    force: bool = False,
    form: Format | None = None,
) -> list[str]:
    """In the format of `form`, or else of the extension. It returns notes about `target`."""
    _check_target(source, target, force)
    form = form or output_format(target)
    with about(source, unless=target), container.open_file(source) as file:
        layer = chosen_layer(file, layer)
        if layer == "exact" and not form.lossless:
            raise JicdError(
                f"{os.path.splitext(target)[1] or form.name} would lose what its 'exact' layer "
                "keeps. Write a PNG or a TIFF, or ask for --layer noisy or denoised."
            )
        stack = decoder.stack(file, layer)
        counts = all("whole" in plane.chunks for plane in plane_files(file))
        with about(target):
            check_fit(stack, form, file.header.depth, counts)

        def planes() -> Iterator[Plane]:
            with about(source):
                yield from stack.planes()

        with about(target, unless=source):
            return write_stack(target, replace(stack, planes=planes), form, force)


def strip_file(source: PathLike, target: PathLike, force: bool = False) -> Written:
    """With `force`, `target` may be `source`."""
    with output_file(target, force) as stream, container.open_file(source) as file:
        container.write(file.stripped(), stream)
        return Written(stream.tell(), file.header.pixels)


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
