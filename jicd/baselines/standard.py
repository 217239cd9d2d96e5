"""JPEG, JPEG 2000, WebP, AVIF, JPEG XL and PNG, each at its best settings for PSNR.

A payload is a whole file of the codec's own format. Qualities 1 to 8 span about 0.1 to 3 bpp on
clean photographs, as a learned codec's do, and 0 and 9 are the ends of the codec's own scale.
Each runs on one thread, because AVIF's bytes depend on the number.
"""

import io
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import imagecodecs
import numpy as np
import PIL
from PIL import Image, features

from jicd.baselines import libavif
from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.pixels import Pixels
from jicd.core.rate_control import meet_size
from jicd.errors import JicdError

LOWEST, HIGHEST = 0, 9
_LIBRARY_ERRORS = (OSError, ValueError, RuntimeError, SyntaxError, Image.DecompressionBombError)


class Standard(Codec):
    """A codec with a file format of its own, and a whole-number level that sets its rate."""

    format: ClassVar[str]
    """Pillow's name for it."""
    library: ClassVar[str]
    """The name of its library in `PIL.features`."""
    levels: ClassVar[tuple[int, ...]]
    """The level at each quality from `LOWEST` to `HIGHEST`."""

    def __init__(self, options: Options | None = None):
        super().__init__(options)
        self.lossless |= isinstance(self.settings, LosslessSettings) and self.settings.lossless
        self.fixed_rate, self.version = self.lossless, self._libraries()

    def _libraries(self) -> str:
        return f"Pillow {PIL.__version__}, {self.library} {features.version(self.library)}"

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        self._check(layout)
        try:
            return Coded(self._encode(np.ascontiguousarray(colour), layout, target))
        except _LIBRARY_ERRORS as error:
            raise JicdError(f"{self.format} cannot code this picture: {error}.") from error

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        try:
            return self._read(coded.payload, layout).reshape(layout.shape).astype(layout.dtype)
        except _LIBRARY_ERRORS as error:
            raise JicdError(
                f"not a {self.format} file of this picture, or a damaged one."
            ) from error

    def _check(self, layout: Layout) -> None:
        if layout.depth > 8:
            raise JicdError(
                f"{self.format} takes 8 bits here, not {layout.depth}. Use avif, jxl or png."
            )

    def _encode(self, colour: Pixels, layout: Layout, target: Target, **choices: Any) -> bytes:
        def write(level: int) -> bytes:
            return self._write(colour, layout, level, **choices)

        if target.size is None or self.fixed_rate:
            level = np.interp(target.quality, range(len(self.levels)), self.levels)
            return write(round(float(level)))
        start, doubling = self.levels[4], self.levels[5] - self.levels[3]
        return meet_size(write, target.size, self.levels[0], self.levels[-1], start, doubling)[1]

    @abstractmethod
    def _write(self, colour: Pixels, layout: Layout, level: int) -> bytes: ...

    def _save(self, colour: Pixels, layout: Layout, **options: Any) -> bytes:
        stream = io.BytesIO()
        Image.fromarray(_narrowest(colour, layout)).save(stream, self.format, **options)
        return stream.getvalue()

    def _read(self, payload: bytes, layout: Layout) -> Pixels:
        with Image.open(io.BytesIO(payload), formats=[self.format]) as image:
            if image.size != (layout.width, layout.height):
                raise ValueError(image.size)
            grey = layout.channels == 1 and image.mode == "RGB"  # WebP has only colour.
            return np.minimum(np.asarray(image.convert("L") if grey else image), layout.peak)


def _narrowest(colour: Pixels, layout: Layout) -> Pixels:
    """In the smallest type that holds it, and without a channel axis if it is grey."""
    planes = colour.astype(np.uint8 if layout.depth == 8 else np.uint16, copy=False)
    return planes if layout.channels == 3 else planes[..., 0]


def _check_range(name: str, value: int | None, low: int, high: int) -> None:
    if value is not None and not low <= value <= high:
        raise JicdError(f"{name} must be from {low} to {high}, not {value}.")


class Jpeg(Standard):
    """Nearly flat quantisation tables, and for each picture the better of 4:4:4 and 4:2:0.

    The level is −32·log₂ of the step of the mean.
    """

    format, library = "JPEG", "libjpeg_turbo"
    levels = (-256, -240, -208, -182, -158, -134, -110, -86, -62, 0)
    _SHAPE = 1 + 0.06 * np.add.outer(range(8), range(8)).ravel()

    def _encode(self, colour: Pixels, layout: Layout, target: Target, **choices: Any) -> bytes:
        full = super()._encode(colour, layout, target)
        if layout.channels == 1:
            return full
        size = len(full) if target.size is None else target.size
        halved = super()._encode(colour, layout, Target(size=size), halve=True)

        def cost(payload: bytes) -> tuple[float, float]:
            error = np.square(self._read(payload, layout).astype(np.float64) - colour).mean()
            return max(abs(len(payload) - size), 0.03 * size), error

        return min(full, halved, key=cost)

    def _write(self, colour: Pixels, layout: Layout, level: int, halve: bool = False) -> bytes:
        steps = 2 ** (-level / 32) * np.outer([1, 0.7 if halve else 1], self._SHAPE)
        options = {
            "qtables": np.rint(steps).clip(1, 255).astype(int).tolist()[: layout.channels],
            "subsampling": "4:2:0" if halve else "4:4:4",
            "optimize": True,
            "quality": -1,
        }
        files = (self._save(colour, layout, progressive=way, **options) for way in (False, True))
        return min(files, key=len)


@dataclass(frozen=True)
class LosslessSettings:
    lossless: bool = False


class Jpeg2000(Standard):
    """The 9/7 wavelet and the colour transform, as a bare codestream. The level is in bytes."""

    Settings = LosslessSettings
    format, library = "JPEG2000", "jpg_2000"

    def _check(self, layout: Layout) -> None:
        if layout.channels == 3:
            super()._check(layout)

    def _encode(self, colour: Pixels, layout: Layout, target: Target, **choices: Any) -> bytes:
        return self._write(colour, layout, target.budget(layout))

    def _write(self, colour: Pixels, layout: Layout, level: int) -> bytes:
        options: dict[str, Any] = {"no_jp2": True, "mct": int(layout.channels == 3)}
        if not self.settings.lossless:
            ratio = _narrowest(colour, layout).nbytes / max(level, 1)
            options |= {"irreversible": True, "quality_layers": [ratio]}
        return self._save(colour, layout, **options)


class Webp(Standard):
    """The slowest method. The level is libwebp's quality in tenths."""

    Settings = LosslessSettings
    format, library = "WEBP", "webp"
    levels = (0, 2, 30, 130, 380, 700, 840, 910, 970, 1000)

    def _write(self, colour: Pixels, layout: Layout, level: int) -> bytes:
        lossless = self.settings.lossless
        quality = 99 if lossless else level / 10  # Without loss it is the effort.
        return self._save(colour, layout, quality=quality, method=6, lossless=lossless)


@dataclass(frozen=True)
class AvifSettings:
    speed: int = 4
    subsampling: Literal["4:4:4", "4:2:2", "4:2:0"] = "4:4:4"
    pillow: bool = False
    """Code 8-bit pictures as Pillow does, in 8 bits of YCbCr. It mostly takes more bytes."""

    def __post_init__(self) -> None:
        _check_range("speed", self.speed, 0, 10)


class Avif(Standard):
    """libaom, tuned for PSNR. The level is libavif's quality.

    A picture is scaled to 10 bits, or to 12 if it has more than 10.
    """

    Settings = AvifSettings
    format, library = "AVIF", "avif"
    needs_scale = True
    levels = (0, 10, 22, 34, 46, 58, 70, 81, 90, 100)

    def _libraries(self) -> str:
        way = "8 bits of YCbCr" if self._uses_pillow(depth=8) else "YCgCo"
        return f"{super()._libraries()}, imagecodecs {imagecodecs.__version__}, {way}"

    def _uses_pillow(self, depth: int) -> bool:
        return depth == 8 and (self.settings.pillow or not libavif.is_available())

    def _check(self, layout: Layout) -> None:
        pass

    def _write(self, colour: Pixels, layout: Layout, level: int) -> bytes:
        subsampling = self.settings.subsampling if layout.channels == 3 else "4:0:0"
        if not self._uses_pillow(layout.depth):
            depth = _avif_depth(layout)
            scaled = np.rint(colour * (((1 << depth) - 1) / layout.peak))
            return libavif.encode(scaled, depth, level, self.settings.speed, subsampling)
        chosen = {"quality": level, "speed": self.settings.speed, "subsampling": subsampling}
        fixed = {"advanced": {"tune": "psnr"}, "autotiling": False, "max_threads": 1}
        return self._save(colour, layout, **chosen, **fixed)

    def _read(self, payload: bytes, layout: Layout) -> Pixels:
        if self._uses_pillow(layout.depth):
            return super()._read(payload, layout)
        shape = layout.shape if layout.channels == 3 else layout.shape[:2]
        room = np.zeros(shape, np.uint16)  # No other size is decoded.
        scaled = imagecodecs.avif_decode(payload, numthreads=1, out=room)
        peak = (1 << _avif_depth(layout)) - 1
        return np.rint(np.minimum(scaled, peak) * (layout.peak / peak))


def _avif_depth(layout: Layout) -> int:
    return 10 if layout.depth <= 10 else 12


class _AnyDepth(Standard):
    """Through imagecodecs, which takes 16 bits in colour too."""

    def _libraries(self) -> str:
        return f"imagecodecs {imagecodecs.__version__}"

    def _check(self, layout: Layout) -> None:
        pass

    def _read(self, payload: bytes, layout: Layout) -> Pixels:
        room = _narrowest(np.zeros(layout.shape, layout.dtype), layout)  # No other size is decoded.
        decode = getattr(imagecodecs, f"{self.library}_decode")
        return np.minimum(decode(payload, out=room), layout.peak)


@dataclass(frozen=True)
class JxlSettings(LosslessSettings):
    effort: int | None = None
    """By default 8, and without loss 7."""

    def __post_init__(self) -> None:
        _check_range("effort", self.effort, 1, 10)


class Jxl(_AnyDepth):
    """The level is −32·log₂ of libjxl's distance."""

    Settings = JxlSettings
    format, library = "JPEG XL", "jpegxl"
    needs_scale = True
    levels = (-148, -147, -116, -88, -62, -36, -8, 20, 48, 128)

    def _write(self, colour: Pixels, layout: Layout, level: int) -> bytes:
        lossless = self.settings.lossless
        payload = imagecodecs.jpegxl_encode(
            _narrowest(colour, layout),
            distance=None if lossless else 2 ** (-level / 32),
            lossless=lossless,
            effort=self.settings.effort or (7 if lossless else 8),
            bitspersample=layout.depth,
            numthreads=1,
        )
        return bytes(payload)


class Png(_AnyDepth):
    """The smaller of zlib's best with adaptive filters and with none."""

    format, library = "PNG", "png"
    levels = (9,)
    lossless = True

    def _write(self, colour: Pixels, layout: Layout, level: int) -> bytes:
        filters = imagecodecs.PNG.FILTER.ALL, imagecodecs.PNG.FILTER.NONE
        planes = _narrowest(colour, layout)
        files = (imagecodecs.png_encode(planes, level, filter=f) for f in filters)
        return bytes(min(files, key=len))
