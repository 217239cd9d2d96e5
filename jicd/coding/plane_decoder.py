"""The chunks of one plane to its samples, or to a region of them."""

from dataclasses import dataclass

import numpy as np

from jicd.coding.scene import SceneMap, layout_of, type_of
from jicd.core import sample_types
from jicd.core.codec import Codec, Coded, Layout
from jicd.core.container import Container
from jicd.core.fields import Reader
from jicd.core.pixels import Pixels, from_planes, with_alpha
from jicd.core.region import Region
from jicd.errors import JicdError, memory_to
from jicd.images.stack import Plane
from jicd.layers import alpha as alpha_coding
from jicd.layers.mask import Mask


@dataclass(frozen=True)
class _Lossy:
    """The codec's own layers of one plane, as samples."""

    codec: Codec
    coded: Coded
    scene: SceneMap
    layout: Layout

    def base(self, region: Region | None) -> Pixels:
        if region is None:
            return self.scene.untoned(self.codec.decode(self.coded, self.layout))
        return self.scene.untoned(self.codec.decode_region(self.coded, self.layout, region))

    def noisy(self, payload: bytes, region: Region | None) -> Pixels:
        given = self.coded, payload, self.layout
        if region is None:
            return self.scene.untoned(self.codec.decode_noise(*given))
        return self.scene.untoned(self.codec.decode_noise_region(*given, region))


@memory_to("decode it")
def decode_plane(
    codec: Codec, file: Container, layer: str, white: int | None, region: Region | None = None
) -> Plane:
    header, dtype, scene = file.header, sample_types.native(type_of(file)), SceneMap.of(file)
    if header.frames != 1:
        raise JicdError("its header holds an impossible number of frames.")
    lossy = _Lossy(
        codec, Coded(file.layer("denoised"), header.quality), scene, scene.layout(header)
    )
    window = region.window if region else ()

    if layer == "exact":
        colour = _decode_exact(file, lossy, dtype, region)
    else:
        hot = Mask()
        if layer == "denoised":
            colour = lossy.base(region)
        else:
            reader = Reader(file.layer("noisy"), "its 'noisy' layer")
            if scene.curve and (stored := reader.sized()):
                hot = Mask.from_bytes(stored, lossy.layout.shape, dtype)
            colour = lossy.noisy(reader.take(reader.remaining), region)
        if white and dtype == np.uint16 and white < np.iinfo(dtype).max:
            colour = np.minimum(colour, white)
        hot.restore(colour, window)
        scene.mask.restore(colour, window)

    alpha, valid = None, scene.mask.valid
    if header.has_alpha:
        stored = file.small_chunks["alpha"]
        alpha = alpha_coding.decode(stored, header.height, header.width, dtype)[window]
    pixels = from_planes(with_alpha(colour, alpha), 3 if header.channels else 2)
    return Plane(pixels, None if valid is None else valid[window])


def _decode_exact(file: Container, lossy: _Lossy, dtype: np.dtype, region: Region | None) -> Pixels:
    from jicd.layers import exact
    from jicd.layers.exact.payload import GENERAL_METHOD

    def base(part: Region | None) -> Pixels | None:
        return lossy.base(part) if lossy.codec.reproducible else None

    payload, layout = file.layer("exact"), layout_of(file.header)
    if payload.startswith(bytes([GENERAL_METHOD])):
        from jicd.layers.exact import general

        # Its remainders run through the whole plane, so a region saves no work.
        colour = general.decode(payload, base(None), lossy.scene.mask, layout, dtype)
        return colour[region.window].copy() if region else colour
    if dtype != layout.dtype:
        exact.summary(payload)
        raise JicdError("its 'exact' layer does not fit its type of samples.")
    return exact.decode(payload, base(region and exact.base_region(layout, region)), layout, region)
