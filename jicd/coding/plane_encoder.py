"""One plane, with its colours and alpha, to the chunks of a `.jicd` file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jicd.coding.facts import NOISE_CHUNK
from jicd.coding.rate import meet_rate
from jicd.coding.scene import Scene, layout_of, scene_of, scene_of_alpha
from jicd.coding.spacer import spacer_for
from jicd.core import container, sample_types
from jicd.core import quality as scale
from jicd.core.codec import Codec, Coded, Layout, Target
from jicd.core.container import QUALITY_UNIT, Container, Header
from jicd.core.fields import sized
from jicd.core.pixels import Pixels, as_planes, depth_of, split_alpha
from jicd.core.request import Request
from jicd.images.stack import Plane
from jicd.layers import alpha as alpha_coding
from jicd.registry import Entry

_MOST_PREVIEW_BITS, _LEAST_PREVIEW_BYTES = 1, 1024
"""For each sample; and what even the smallest plane may take."""


@dataclass(frozen=True)
class PlaneEncoder:
    codec: Codec
    entry: Entry
    in_stack: bool = False
    """There a rate that is out of reach is no error, since other planes make up for it."""
    beside_original: bool = False
    """The file will hold its input too, so what the denoised layer spoils is not lost."""

    def encode(
        self, plane: Plane, request: Request, metadata: Mapping[str, bytes]
    ) -> tuple[Container, tuple[str, ...]]:
        """The file, and notes for the user."""
        dtype = plane.pixels.dtype
        pixels = plane.pixels.astype(sample_types.native(dtype), copy=False)
        colour, alpha = split_alpha(as_planes(pixels))
        if plane.is_alpha:
            scene = scene_of_alpha(colour, plane.valid)
        else:
            learned, ends = self.entry.is_learned, request.value_range
            scene = scene_of(colour, learned, ends, request.nodata, plane.valid, self.in_stack)
        header = Header(
            self.entry.number or 0,
            width=pixels.shape[1],
            height=pixels.shape[0],
            channels=pixels.shape[2] if pixels.ndim == 3 else 0,
            dtype=header_type(dtype),
            depth=_depth(colour, scene),
            model=self.codec.model,
        )
        chunks = {**metadata, **type_chunk(dtype), **scene.map.chunks()}
        if alpha is not None:
            chunks["alpha"] = alpha_coding.encode(alpha)
        if scene.sigma is not None:
            chunks["noise"] = _noise_chunk(scene, self.quality(request))
        if _are_counts(colour):
            chunks["whole"] = b""
        if not self.in_stack:
            chunks |= spacer_for(Container(header, chunks))

        layout = scene.map.layout(header)
        coded = self._base(scene, layout, request, Container(header, chunks))
        if len(coded.payload) > (size := self._most_preview_bytes(scene, request)):
            target = _target(scene, request, size=int(size))
            coded = self.codec.encode(scene.planes, layout, target)
            chunks["noise"] = _noise_chunk(scene, quality=0)
        chunks["denoised"] = coded.payload
        if request.richest == "noisy":
            chunks["noisy"] = self._noise(scene, coded, layout, request.noise_bpp)
        elif request.richest == "exact":
            base = self.codec.decode(coded, layout) if self.codec.reproducible else None
            chunks["exact"] = _exact(colour, base, scene, header, request)
        notes = scene.notes + coded.notes
        if request.richest == "exact":
            notes += _notes_on_bound(colour, chunks["exact"], request)
        elif not self.beside_original:
            notes += scene.caveats
        return Container(replace(header, quality=coded.quality), chunks), notes

    def quality(self, request: Request) -> float:
        """The one that was asked for, or 0 if a rate was."""
        if request.bpp is not None or self.codec.fixed_rate:
            return 0.0
        return scale.DEFAULT if request.quality is None else float(request.quality)

    def _base(self, scene: Scene, layout: Layout, request: Request, rest: Container) -> Coded:
        if request.bpp is None:
            quality = self.quality(request) or scale.DEFAULT
            if not (self.codec.fixed_rate or self.codec.qualities):
                quality += scene.boost
            return self.codec.encode(scene.planes, layout, _target(scene, request, quality=quality))

        def attempt(size: int) -> tuple[Coded, int]:
            coded = self.codec.encode(scene.planes, layout, _target(scene, request, size=size))
            return coded, len(coded.payload)

        overhead, least = len(container.pack(rest)), rest.header.least_bytes
        return meet_rate(attempt, request.bpp, layout, self._named("the picture"), overhead, least)

    def _most_preview_bytes(self, scene: Scene, request: Request) -> float:
        """Detail near a deep picture's noise costs more in a preview than in the exact layer."""
        is_free = not (self.codec.fixed_rate or self.codec.qualities)
        by_default = request.quality is None and request.bpp is None
        if not (scene.sigma and request.richest == "exact" and is_free and by_default):
            return math.inf
        return max(_MOST_PREVIEW_BITS * scene.planes.size / 8, _LEAST_PREVIEW_BYTES)

    def _noise(self, scene: Scene, coded: Coded, layout: Layout, bpp: float | None) -> bytes:
        hot = sized(scene.hot.to_bytes()) if scene.map.curve else b""
        if bpp is None:
            return hot + self.codec.encode_noise(scene.planes, coded, layout, None)

        def attempt(size: int) -> tuple[bytes, int]:
            payload = self.codec.encode_noise(scene.planes, coded, layout, size)
            return payload, len(payload)

        return hot + meet_rate(attempt, bpp, layout, self._named("its noise"), len(hot))

    def _named(self, what: str) -> str | None:
        return None if self.in_stack else what


def _target(scene: Scene, request: Request, **rate: Any) -> Target:
    denoise = 1.0 if request.denoise is None else float(request.denoise)
    return Target(**rate, denoise=denoise, denoise_by_tone=scene.denoise_by_tone)


def _noise_chunk(scene: Scene, quality: float) -> bytes:
    return NOISE_CHUNK.pack(min(scene.sigma or 0, 3e38), round(quality * QUALITY_UNIT))


def header_type(dtype: np.dtype) -> str:
    return "uint8" if dtype == np.uint8 else "uint16"


def type_chunk(dtype: np.dtype) -> dict[str, bytes]:
    return {} if dtype == header_type(dtype) else {"type": dtype.str.encode()}


def _depth(colour: Pixels, scene: Scene) -> int:
    if not sample_types.is_plain(colour.dtype):
        return 16
    return depth_of(colour if scene.map.curve else scene.planes)


def _are_counts(colour: Pixels) -> bool:
    """Whether they are of another type but fit `uint16`, so that a PNG can take them rounded."""
    if sample_types.is_plain(colour.dtype):
        return False
    with np.errstate(invalid="ignore"):
        inside = colour.min() >= 0 and float(colour.max()) <= 65535
    return bool(inside and np.array_equal(colour, np.floor(colour)))


def _exact(
    colour: Pixels, base: Pixels | None, scene: Scene, header: Header, request: Request
) -> bytes:
    from jicd.layers import exact
    from jicd.layers.exact import general

    base, bound = None if base is None else scene.map.untoned(base), request.bound
    if sample_types.is_plain(colour.dtype) and not (scene.map.mask.to_bytes() or bound.in_sigmas):
        return exact.encode(colour, base, layout_of(header), int(bound.size))
    return general.encode(colour, base, scene.map.mask, bound)


def _notes_on_bound(colour: Pixels, payload: bytes, request: Request) -> tuple[str, ...]:
    """A bound in σ that changes no sample saves nothing, which its user would not expect."""
    from jicd.layers.exact.payload import sha256_of, summary

    bound = request.bound
    if not (bound.in_sigmas and bound.size and colour.min() != colour.max()):
        return ()
    if summary(payload).sha256 != sha256_of(colour):
        return ()
    return (
        f"it has too little noise for {bound.size:g}sigma to change any sample, so it is kept "
        "exactly. For a smaller file, give --max-error as a number.",
    )
