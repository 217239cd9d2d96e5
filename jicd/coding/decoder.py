"""A `.jicd` file to its picture or its stack."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from jicd.coding.opening import opened
from jicd.coding.plane_decoder import decode_plane
from jicd.coding.scene import type_of
from jicd.coding.stacks import plane_files
from jicd.core import sample_types
from jicd.core.codec import Codec, Options
from jicd.core.container import BURST_NUMBER, LAYERS, Container, Header
from jicd.core.pixels import Pixels
from jicd.core.region import Region
from jicd.errors import JicdError, about, memory_to, unknown
from jicd.images import exif
from jicd.images.metadata import BLOCKS, Metadata
from jicd.images.refusals import expecting
from jicd.images.stack import Plane, Stack
from jicd.images.stack_files import layout_blocks, own_blocks, stack_in
from jicd.layers import original
from jicd.registry import codec_name


def check_layer(layer: str | None) -> None:
    if layer is not None and layer not in LAYERS:
        raise unknown("layer", str(layer), LAYERS)


def chosen_layer(file: Container, layer: str | None) -> str:
    """The one that gives the pixels, by default the richest.

    An exact layer or an original serves for any second layer that is asked for, but `original`.
    """
    check_layer(layer)
    layer = layer or file.layers[-1]
    lossless = [name for name in ("exact", "original") if name in file.layers]
    if lossless and layer != "denoised" and (layer != "original" or "original" in lossless):
        layer = lossless[0]
    file.layer_data(layer)
    return layer


class Decoder:
    """Decodes any number of files, and loads each codec that they need once."""

    def __init__(self, options: Options | None = None):
        self.options = options or Options()
        self._codecs: dict[str, Codec] = {}

    @memory_to("decode it")
    def decode(
        self, file: Container, layer: str | None = None, region: Region | None = None
    ) -> Pixels:
        return self.stack(file, layer, region=region).to_array()

    def stack(
        self,
        file: Container,
        layer: str | None = None,
        notes: list[str] | None = None,
        region: Region | None = None,
    ) -> Stack:
        """With its metadata. Each plane is decoded only when it is reached.

        What reading an original or taking a region leaves out is added to `notes`.
        """
        layer, notes = chosen_layer(file, layer), [] if notes is None else notes
        geometry, metadata = file.geometry, Metadata.from_chunks(file.small_chunks)
        if region:
            region.check_inside(file.header.height, file.header.width)
            geometry = geometry.resized(region.height, region.width)
            metadata = _of_region(metadata, region, notes)
        if layer == "original":
            next(plane_files(file))
            read = functools.partial(self._planes_of_original, file, notes)
            stack = Stack(geometry, type_of(file), read, metadata)
            return stack.mapped(lambda plane: plane.cropped(region.window)) if region else stack
        codec = self._codec(file.header)
        next(plane_files(file, layer))  # A stack that claims too much is refused at once.

        def planes() -> Iterator[Plane]:
            for plane in plane_files(file, layer):
                yield decode_plane(codec, plane, layer, metadata.white, region)

        return Stack(geometry, type_of(file), planes, metadata)

    def plane(self, file: Container, index: int, layer: str | None = None) -> Plane:
        """One plane of a stack, without the work of those before it."""
        stack, layer = self.stack(file, layer), chosen_layer(file, layer)
        if layer == "original":
            return next(itertools.islice(stack.planes(), index, None))
        plane = next(itertools.islice(plane_files(file, layer), index, None))
        return decode_plane(self._codec(file.header), plane, layer, stack.metadata.white)

    @memory_to("restore it")
    def restore(self, file: Container, output: IO[bytes]) -> None:
        """Write the original file to an empty stream that can be read too, and check its hash."""

        def decoded() -> Iterator[Pixels]:
            file.layer_data("exact")
            yield from (plane.pixels for plane in self.stack(file, "exact").planes())

        layer, planes = file.layer_data("original"), decoded()
        original.restore(layer, file.small_chunks, file.header.pixels, lambda: planes, output)
        if "exact" in file.layers:  # So all of it has been checked, though it gave only a part.
            collections.deque(planes, maxlen=0)

    def verify(self, file: Container) -> None:
        """Decode every layer, and restore any original."""

        def decode(layer: str) -> None:
            collections.deque(self.stack(file, layer).planes(), maxlen=0)

        if "original" not in file.layers:
            for layer in reversed(file.layers):
                decode(layer)
            return
        with original.scratch() as restored:
            self.restore(file, restored)
        with about("its original is whole, but its preview does not decode"):
            decode("denoised")

    def _planes_of_original(self, file: Container, notes: list[str]) -> Iterator[Plane]:
        """The file inside may be forged too, so it may claim no more than the header does."""
        header = file.header
        with original.scratch() as restored, contextlib.ExitStack() as scope:
            self.restore(file, restored)
            with about("its original"), expecting(header.width * header.height):
                stack = scope.enter_context(stack_in(restored, "its original"))
            same_type = sample_types.native(stack.dtype) == sample_types.native(type_of(file))
            if stack.geometry != file.geometry or not same_type:
                raise JicdError(
                    "its original is another picture than its header says. "
                    "Restore the file itself with --layer original."
                )
            notes += [note for note in stack.notes if note not in notes]
            with about("its original"), memory_to("read it"):
                yield from stack.planes()

    def provide(self, header: Header, codec: Codec) -> None:
        """Use a codec that is loaded already for files with such a header."""
        self._codecs[codec_name(header.codec, header.model.name)] = codec

    def _codec(self, header: Header) -> Codec:
        if header.codec == BURST_NUMBER:
            raise JicdError("it holds a burst of frames. Use `jicd burst decode`.")
        name = codec_name(header.codec, header.model.name)
        if name not in self._codecs:
            with about(f"it needs the model {header.model}" if header.model.name else name):
                self._codecs[name] = opened(name, self.options)
        codec = self._codecs[name]
        if not codec.model.same_weights(header.model):
            raise JicdError(
                f"it was made with the model {header.model}, not {codec.model}. "
                "Pass that model with --checkpoint."
            )
        return codec


def _of_region(metadata: Metadata, region: Region, notes: list[str]) -> Metadata:
    """A format's own tags may hold coordinates and sizes, which would be wrong for a region."""
    if names := " and ".join(BLOCKS[name] for name in own_blocks(metadata)):
        notes.append(f"a region leaves out its {names}, which would describe the whole picture.")
    cropped = exif.cropped(metadata.exif, region)
    return replace(metadata, exif=cropped, blocks=layout_blocks(metadata))
