"""A `.jicd` file to its picture or its stack."""

import collections
import contextlib
import functools
from collections.abc import Iterator
from typing import IO

import numpy as np

from jicd.coding.opening import opened
from jicd.coding.scene import SceneMap, layout_of, type_of
from jicd.coding.stacks import plane_files
from jicd.core import sample_types
from jicd.core.codec import Codec, Coded, Options
from jicd.core.container import BURST_NUMBER, LAYERS, Container, Header
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels, from_planes, with_alpha
from jicd.errors import JicdError, about, memory_to, unknown
from jicd.images.metadata import Metadata
from jicd.images.refusals import expecting
from jicd.images.stack import Plane, Stack
from jicd.images.stack_files import stack_in
from jicd.layers import alpha as alpha_coding
from jicd.layers import original
from jicd.layers.mask import Mask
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
    def decode(self, file: Container, layer: str | None = None) -> Pixels:
        return self.stack(file, layer).to_array()

    def stack(
        self, file: Container, layer: str | None = None, notes: list[str] | None = None
    ) -> Stack:
        """With its metadata. Each plane is decoded only when it is reached.

        What reading an original leaves out is added to `notes` then.
        """
        layer = chosen_layer(file, layer)
        if layer == "original":
            next(plane_files(file))
            metadata = Metadata.from_chunks(file.small_chunks)
            read = functools.partial(self._planes_of_original, file, [] if notes is None else notes)
            return Stack(file.geometry, type_of(file), read, metadata)
        codec, metadata = self._codec(file.header), Metadata.from_chunks(file.small_chunks)
        next(plane_files(file, layer))  # A stack that claims too much is refused at once.

        def planes() -> Iterator[Plane]:
            for plane in plane_files(file, layer):
                with memory_to("decode it"):
                    decoded = _decode_plane(codec, plane, layer, metadata.white)
                yield decoded

        return Stack(file.geometry, type_of(file), planes, metadata)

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
        layers = file.layers
        if "original" in layers:
            with original.scratch() as restored:
                self.restore(file, restored)
            layers = ["denoised"]
        for layer in reversed(layers):
            collections.deque(self.stack(file, layer).planes(), maxlen=0)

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


def _decode_plane(codec: Codec, file: Container, layer: str, white: int | None) -> Plane:
    header, dtype, scene = file.header, sample_types.native(type_of(file)), SceneMap.of(file)
    if header.frames != 1:
        raise JicdError("its header holds an impossible number of frames.")
    coded, layout = Coded(file.layer("denoised"), header.quality), scene.layout(header)

    if layer == "exact":
        base = scene.untoned(codec.decode(coded, layout)) if codec.reproducible else None
        colour = _decode_exact(file, base, scene.mask, dtype)
    else:
        hot = Mask()
        if layer == "denoised":
            colour = scene.untoned(codec.decode(coded, layout))
        else:
            reader = Reader(file.layer("noisy"), "its 'noisy' layer")
            if scene.curve and (stored := reader.sized()):
                hot = Mask.from_bytes(stored, layout.shape, dtype)
            colour = scene.untoned(codec.decode_noise(coded, reader.take(reader.remaining), layout))
        if white and dtype == np.uint16 and white < layout_of(header).peak and not scene.curve:
            colour = np.minimum(colour, white)
        hot.restore(colour)
        scene.mask.restore(colour)

    alpha = None
    if header.has_alpha:
        alpha = alpha_coding.decode(file.small_chunks["alpha"], header.height, header.width, dtype)
    pixels = from_planes(with_alpha(colour, alpha), 3 if header.channels else 2)
    return Plane(pixels, scene.mask.valid)


def _decode_exact(file: Container, base: Pixels | None, mask: Mask, dtype: np.dtype) -> Pixels:
    from jicd.layers import exact
    from jicd.layers.exact.payload import GENERAL_METHOD

    payload, layout = file.layer("exact"), layout_of(file.header)
    if payload.startswith(bytes([GENERAL_METHOD])):
        from jicd.layers.exact import general

        return general.decode(payload, base, mask, layout, dtype)
    if dtype != layout.dtype:
        exact.summary(payload)
        raise JicdError("its 'exact' layer does not fit its type of samples.")
    return exact.decode(payload, base, layout)
