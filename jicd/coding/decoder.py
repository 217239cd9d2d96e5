"""A `.jicd` file to its picture or its stack."""

from collections.abc import Iterator

import numpy as np

from jicd.coding.opening import opened
from jicd.coding.scene import SceneMap, layout_of, type_of
from jicd.coding.stacks import plane_files
from jicd.core import sample_types
from jicd.core.codec import Codec, Coded, Options
from jicd.core.container import BURST_NUMBER, PICTURE_LAYERS, Container, Header
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels, from_planes, with_alpha
from jicd.errors import JicdError, about, memory_to, unknown
from jicd.images.metadata import Metadata
from jicd.images.stack import Plane, Stack
from jicd.layers import alpha as alpha_coding
from jicd.layers.mask import Mask
from jicd.registry import codec_name


def check_layer(layer: str | None) -> None:
    if layer is not None and layer not in PICTURE_LAYERS:
        raise unknown("layer", str(layer), PICTURE_LAYERS)


def chosen_layer(file: Container, layer: str | None) -> str:
    """By default the richest. An exact layer serves for the noisy one."""
    check_layer(layer)
    if layer is None or (layer == "noisy" and "exact" in file.layers):
        layer = file.layers[-1]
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

    def stack(self, file: Container, layer: str | None = None) -> Stack:
        """With its metadata. Each plane is decoded only when it is reached."""
        layer = chosen_layer(file, layer)
        codec, metadata = self._codec(file.header), Metadata.from_chunks(file.small_chunks)
        next(plane_files(file, layer))  # A stack that claims too much is refused at once.

        def planes() -> Iterator[Plane]:
            for plane in plane_files(file, layer):
                with memory_to("decode it"):
                    decoded = _decode_plane(codec, plane, layer, metadata.white)
                yield decoded

        return Stack(file.geometry, type_of(file), planes, metadata)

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
