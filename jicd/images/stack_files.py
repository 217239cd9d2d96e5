"""Stacks from and to files. TIFF and FITS hold any; the other formats hold one picture."""

import importlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import IO

import numpy as np

from jicd.core.files import PathLike, open_seekable
from jicd.core.output import output_file, write_bytes
from jicd.core.pixels import Pixels
from jicd.core.sample_types import is_plain, native, nearest
from jicd.core.spans import BLOCK_BYTES, Span
from jicd.errors import JicdError, about, memory_to
from jicd.images import palettes
from jicd.images.disk import picture_from_bytes, picture_to_bytes, upright_metadata
from jicd.images.formats import Format, reader_for
from jicd.images.metadata import Metadata
from jicd.images.picture import Picture
from jicd.images.samples import turn, whole_numbers
from jicd.images.stack import Plane, Stack, as_picture

_STACK_MODULES = ("tiff", "fits")
_WAY_OUT = "Write a .tif or .fits file."


@contextmanager
def open_stack(path: PathLike) -> Iterator[Stack]:
    """The upright planes of a file, in their own type. The content tells the format."""
    with open_picture_file(path) as stream, stack_in(stream, path) as stack:
        yield stack


def open_picture_file(path: PathLike) -> AbstractContextManager[IO[bytes]]:
    """A file that jicd does not read is refused by its start."""
    return open_seekable(path, lambda head: reader_for(head, path))


@contextmanager
def stack_in(stream: IO[bytes], name: PathLike) -> Iterator[Stack]:
    """As `open_stack`, for a file that is open and stays so."""
    with about(name), memory_to("read it"):
        reader = reader_for(bytes(Span.of(stream)[:BLOCK_BYTES]), name)
        stream.seek(0)
        picture = None if reader in _STACK_MODULES else picture_from_bytes(stream.read())
    if picture:
        yield Stack.of_picture(picture)
    else:
        with importlib.import_module(f"jicd.images.{reader}").open_stack(stream) as stack:
            yield _upright(stack)


def _upright(stack: Stack) -> Stack:
    """Only a single page is turned: no program that reads stacks heeds an orientation."""
    geometry = stack.geometry
    if geometry.axes not in ("YX", "YXS"):
        return stack
    orientation, metadata = upright_metadata(stack.metadata)
    if orientation >= 5:
        geometry = replace(geometry, shape=(*geometry.shape[1::-1], *geometry.shape[2:]))

    def turned(plane: Plane) -> Plane:
        valid = None if plane.valid is None else turn(plane.valid, orientation)
        pixels = np.ascontiguousarray(turn(plane.pixels, orientation))
        return plane._replace(pixels=pixels, valid=valid)

    return replace(stack.mapped(turned), geometry=geometry, metadata=metadata)


def read_image(path: PathLike) -> Pixels:
    """The upright samples of a picture file, or of a TIFF or FITS stack.

    Args:
        path: The file. Its content tells its format.

    Returns:
        For a picture, (H, W) or (H, W, C), with any palette applied. It is `uint8` or `uint16` if
        those hold every sample, and otherwise of its own type. A stack has its own axes and type.
    """
    with about(path), memory_to("read it"), open_stack(path) as stack:
        samples = stack.to_array()
        is_tiff_page = "fits" not in stack.metadata.blocks and stack.geometry.axes in ("YX", "YXS")
        if not is_tiff_page or max(samples.shape[2:], default=1) > 4:
            return samples
        try:
            samples = whole_numbers(samples)
        except JicdError:
            return samples
        return palettes.in_colour(Picture(samples, stack.metadata)).pixels


def holds_stacks(form: Format) -> bool:
    return form.module in _STACK_MODULES


def check_fit(stack: Stack, form: Format, depth: int, counts: bool = False) -> None:
    """Refuse, before any plane is decoded, what `form` cannot hold.

    `depth` is the bits in use, and `counts` says that floats were whole numbers of 16 bits.
    """
    geometry, dtype = stack.geometry, native(stack.dtype)
    if holds_stacks(form):
        return
    if not geometry.is_picture and (geometry.axes != "YXS" or geometry.count > 4):
        raise JicdError(
            f"{form.name} cannot hold {geometry.count} planes ({geometry.axes}). {_WAY_OUT}"
        )
    if dtype.kind == "f" and not counts:
        raise JicdError(f"{form.name} cannot hold {dtype.name} samples. {_WAY_OUT}")
    bits = 8 if dtype == np.uint8 else max(depth, 9) if is_plain(dtype) else 9
    form.check(bits, max(geometry.shape[2:], default=1))


def write_stack(path: PathLike, stack: Stack, form: Format, force: bool = False) -> list[str]:
    """Returns a sentence for each thing that the format made different."""
    with memory_to("write it"):
        if form.module != "tiff":
            blocks = own_blocks(stack.metadata)
            stack = replace(stack, metadata=replace(stack.metadata, blocks=blocks))
        if holds_stacks(form):
            module = importlib.import_module(f"jicd.images.{form.module}")
            stack, notes = module.fit_stack(stack, form)
            with output_file(path, force) as stream:
                return notes + module.write_stack(stack, stream)
        picture, notes = _as_plain_picture(stack, form)
        data, fitted = picture_to_bytes(picture, form)
        write_bytes(path, data, force)
        return notes + fitted


def own_blocks(metadata: Metadata) -> dict[str, bytes]:
    """Its blocks, but for one that tells only how a TIFF's samples lay, which nobody misses."""
    blocks = dict(metadata.blocks)
    if "tiff" in blocks:
        from jicd.images.tiff.fields import has_own_tags

        if not has_own_tags(metadata):
            del blocks["tiff"]
    return blocks


def layout_blocks(metadata: Metadata) -> dict[str, bytes]:
    """What must stay of its blocks for a TIFF's bands to mean what they did."""
    if "tiff" not in metadata.blocks:
        return {}
    from jicd.images.tiff.fields import only_layout

    return only_layout(metadata)


def _as_plain_picture(stack: Stack, form: Format) -> tuple[Picture, list[str]]:
    planes, notes = list(stack.planes()), []
    picture = as_picture(replace(stack, dtype=native(stack.dtype), planes=lambda: iter(planes)))
    if any(plane.valid is not None for plane in planes):
        notes.append(form.left_out("mask"))
    if not stack.geometry.is_picture and len(planes) > 1:
        roles = "colours" if len(planes) == 3 else "channels, the last of which is alpha"
        notes.append(f"{form.name} has no bands, and holds its {len(planes)} as {roles}.")
    if is_plain((pixels := picture.pixels).dtype):
        return picture, notes
    if not 0 <= pixels.min() <= float(pixels.max()) <= 65535:
        raise JicdError(
            f"{form.name} cannot hold {pixels.dtype.name} samples from {pixels.min():g} to "
            f"{pixels.max():g}. {_WAY_OUT}"
        )
    notes.append(f"{form.name} holds its {pixels.dtype.name} samples as uint16.")
    return picture.changed(nearest(pixels.astype(np.float64), np.dtype(np.uint16))), notes
