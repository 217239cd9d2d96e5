"""What a codec is shown of a plane, and how its result becomes samples again.

A codec takes 8 or 16 bits from black to white, with no holes. So masked samples are set aside and
filled in, and a deep picture passes through a tone curve.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from jicd.core import sample_types
from jicd.core.codec import Layout
from jicd.core.container import Container, Header
from jicd.core.pixels import Pixels, peak_of
from jicd.errors import JicdError
from jicd.layers import inpainting, noise_profile, outliers
from jicd.layers.faintness import faint_range, suits_a_curve
from jicd.layers.mask import Flags, Mask, is_uniform, nodata_sample
from jicd.layers.tone import fitting
from jicd.layers.tone.curve import ToneCurve

_FAINTEST_NOISE = 0.15 / 255
"""Under this share of white, even the finest step is coarse beside the noise."""


@dataclass(frozen=True)
class SceneMap:
    """The way from a codec's planes back to a plane's samples."""

    curve: ToneCurve | None = None
    mask: Mask = field(default_factory=Mask)

    @classmethod
    def of(cls, file: Container) -> "SceneMap":
        chunks, dtype = file.chunks, sample_types.native(type_of(file))
        curve = ToneCurve.from_bytes(bytes(chunks["tone"]), dtype) if "tone" in chunks else None
        if curve is None and dtype != file.header.dtype:
            raise JicdError("its tone curve is missing.")
        if "mask" not in chunks:
            return cls(curve)
        return cls(
            curve, Mask.from_bytes(bytes(chunks["mask"]), layout_of(file.header).shape, dtype)
        )

    def chunks(self) -> dict[str, bytes]:
        found = {"tone": self.curve.to_bytes() if self.curve else b"", "mask": self.mask.to_bytes()}
        return {name: data for name, data in found.items() if data}

    def layout(self, header: Header) -> Layout:
        """Of the codec's planes."""
        layout = layout_of(header)
        return replace(layout, depth=self.curve.depth, dtype="uint16") if self.curve else layout

    def untoned(self, planes: Pixels) -> Pixels:
        return self.curve.undo(planes) if self.curve else planes


@dataclass(frozen=True)
class Scene:
    planes: Pixels
    map: SceneMap
    hot: Mask = field(default_factory=Mask)
    """The hot pixels, which the base layer leaves out."""
    sigma: float | None = None
    boost: float = 0.0
    """What the picture's noise adds to a quality."""
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    """Further notes, for a file that has neither an exact layer nor its original."""
    denoise_by_tone: tuple[float, ...] = ()
    """As in `Target`."""


def layout_of(header: Header) -> Layout:
    channels = 3 if header.channels >= 3 else 1
    return Layout(header.height, header.width, channels, header.depth, header.dtype)


def type_of(file: Container) -> np.dtype:
    if "type" in file.chunks:
        return sample_types.named_type(bytes(file.chunks["type"]))
    return np.dtype(file.header.dtype)


def scene_of(
    colour: Pixels,
    learned: bool = True,
    value_range: tuple[float, float] | None = None,
    nodata: float | None = None,
    valid: Flags | None = None,
    in_stack: bool = False,
) -> Scene:
    """`colour` is (H, W, 1 or 3), in the machine's byte order.

    A faint plane of 8 bits gets a curve if it is `in_stack`, where no one range suits all planes.
    """
    marker = nodata_sample(nodata, colour.dtype)
    plain = sample_types.is_plain(colour.dtype)
    toned = value_range is not None or not plain or (learned and colour.itemsize > 1)
    faint = faint_range(colour, even_if_flat=in_stack) if learned and not toned else None
    toned |= in_stack and faint is not None and suits_a_curve(colour, faint[1])
    as_it_is = Scene(colour, SceneMap(), caveats=_faintness(colour, *faint) if faint else ())
    if not toned and marker is None and valid is None:
        return as_it_is

    kept = ~np.isfinite(colour) if marker is None else ~np.isfinite(colour) | (colour == marker)
    holes = kept
    if valid is not None:
        holes = kept | ~valid[..., None]
        if all(is_uniform(plane[~valid]) for plane in np.moveaxis(colour, 2, 0)):
            kept = holes
    if toned and not holes.all():
        far = outliers.far_values(colour, holes)
        kept, holes = kept | far, holes | far
    mask = Mask.keeping(colour, kept, marker, valid)

    scene = _toned(colour, holes, learned, value_range) if toned else as_it_is
    holes = holes if scene.hot.kept is None else holes | scene.hot.kept
    planes = scene.planes
    if holes.any():
        planes = inpainting.filled(planes, holes)
        planes = inpainting.with_noise(planes, holes) if learned else planes
    return replace(scene, planes=planes, map=SceneMap(scene.map.curve, mask))


def scene_of_alpha(band: Pixels, valid: Flags | None) -> Scene:
    """The mask keeps all of it, and the codec sees a flat plane."""
    curve = None if sample_types.is_plain(band.dtype) else fitting.full_curve(0, 0, band.dtype)
    planes = np.zeros(band.shape, np.uint16 if curve else band.dtype)
    mask = Mask.keeping(band, np.ones(band.shape, bool), valid=valid)
    return Scene(planes, SceneMap(curve, mask))


def _toned(
    colour: Pixels, holes: Flags, learned: bool, value_range: tuple[float, float] | None
) -> Scene:
    dtype, channels = colour.dtype, colour.shape[2]
    if holes.all():
        curve = fitting.full_curve(0, 0, dtype)
        return Scene(curve.apply(colour), SceneMap(curve))
    if not learned:
        values = noise_profile.sample_of(colour, holes)
        curve = fitting.full_curve(*_ends(values, value_range), dtype)
        return Scene(curve.apply(colour), SceneMap(curve), notes=_clipping(values, value_range))

    noise = noise_profile.measure(colour, holes)
    hot = outliers.hot_pixels(colour, holes, noise)
    values = noise_profile.sample_of(colour, holes | hot)
    notes = _clipping(values, value_range)
    if value_range is not None:
        least_span = noise.typical / fitting.STRONGEST_NOISE * 2
        curve = fitting.straight_curve(*_ends(values, value_range), dtype, least_span)
    elif (
        dtype == np.uint16
        and not hot.any()
        and fitting.is_photograph(values, noise, peak := peak_of(values), channels)
    ):
        share = fitting.noise_share(peak, values, noise)
        boost = fitting.quality_boost(share) if channels == 1 else 0.0
        caveats = _caveats(noise) if channels == 1 else ()
        return Scene(colour, SceneMap(), sigma=noise.typical, boost=boost, caveats=caveats)
    else:
        curve = fitting.fit(values, noise, dtype, channels)
    share = fitting.noise_share(curve, values, noise)
    if hot.any():
        notes += ("it has hot or dead pixels, which the denoised layer leaves out.",)
    if noise.typical and share < _FAINTEST_NOISE:
        notes += (
            "its range is so wide that the denoised layer loses detail near its noise. "
            "Give --range, or --max-error 0.5sigma.",
        )
    boost, spikes = fitting.quality_boost(share), Mask.keeping(colour, hot)
    caveats = _caveats(noise) if values[0] < values[-1] else ()
    by_tone = fitting.denoising_by_tone(curve, share, noise) if len(curve.values) > 2 else ()
    planes = curve.apply(colour)
    return Scene(planes, SceneMap(curve), spikes, noise.typical, boost, notes, caveats, by_tone)


def _caveats(noise: noise_profile.NoiseProfile) -> tuple[str, ...]:
    if not noise.typical:
        return (
            "no noise could be measured in it, so values that matter may have changed. "
            "Labels and sparse counts need --keep exact.",
        )
    if noise.has_pattern:
        return (
            "it has a fine pattern, such as a colour mosaic or fringes, which a denoiser may take "
            "for noise. --max-error 0.5sigma keeps it.",
        )
    return ()


def _faintness(colour: Pixels, low: int, high: int) -> tuple[str, ...]:
    clips = colour.max() > high
    cost = " That clips the few brighter samples, and --keep exact does not." if clips else ""
    return (
        f"nearly all its samples lie from {low} to {high}, and the denoised layer loses "
        f"detail of so little contrast. Give --range {low},{high}.{cost}",
    )


def _ends(values: Pixels, value_range: tuple[float, float] | None) -> tuple[float, float]:
    low, high = (values[0], values[-1]) if value_range is None else value_range
    return float(low), float(high)


def _clipping(values: Pixels, value_range: tuple[float, float] | None) -> tuple[str, ...]:
    if value_range is None or (value_range[0] <= values[0] and values[-1] <= value_range[1]):
        return ()
    low, high = value_range
    if low > values[-1] or high < values[0]:
        return (
            f"a whole plane lies outside {low:g} to {high:g}, and only an exact layer keeps it.",
        )
    return (f"samples outside {low:g} to {high:g} are clipped in all but an exact layer.",)
