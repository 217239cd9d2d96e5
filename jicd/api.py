"""Pictures to `.jicd` files and back, with any codec."""

import functools
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from jicd import registry
from jicd.core import container
from jicd.core import quality as scale
from jicd.core.codec import Codec, Coded, Layout, Options, Target
from jicd.core.container import BURST_NUMBER, PICTURE_LAYERS, Container, Header
from jicd.core.files import PathLike
from jicd.core.pixels import (
    Pixels,
    as_planes,
    check_pixels,
    depth_of,
    from_planes,
    split_alpha,
    with_alpha,
)
from jicd.core.request import Request
from jicd.errors import JicdError, about, memory_to, unknown
from jicd.layers import alpha as alpha_coding
from jicd.registry import codec_name, open_codec

if TYPE_CHECKING:
    from torch import nn

T = TypeVar("T")

RATE_TOLERANCE = 0.03


def _open(name: str, options: Options) -> Codec:
    """A program that calls `encode` in a loop loads the shipped model once."""
    if options.settings or options.checkpoint:
        return open_codec(name, options)
    return _open_default(name, options.device)


@functools.lru_cache(maxsize=4)
def _open_default(name: str, device: str) -> Codec:
    return open_codec(name, Options(device=device))


class Encoder:
    """A codec, loaded once for any number of pictures."""

    def __init__(self, codec: str = "compact", options: Options | None = None):
        known = registry.entries("codec")
        if not isinstance(codec, str) or codec not in known:
            raise unknown("codec", str(codec), registry.file_codecs())
        if not known[codec].makes_jicd_file:
            raise JicdError(f"{codec} has a file format of its own, and is only for `jicd eval`.")
        self.name, self.entry, self.options = codec, known[codec], options or Options()

    @functools.cached_property
    def codec(self) -> Codec:
        return _open(self.name, self.options)

    def check(self, request: Request) -> None:
        """Load the codec, and refuse what it cannot do for any picture."""
        rates = (request.quality, request.bpp, request.noise_bpp)
        if self.codec.fixed_rate and any(rate is not None for rate in rates):
            raise JicdError(f"the checkpoint sets the rate of {self.name}. Give no quality or bpp.")
        if self.options.checkpoint and not self.entry.takes_checkpoint:
            weights = "its own" if self.entry.shipped else "no"
            raise JicdError(f"{self.name} has {weights} weights. Give no checkpoint.")
        if request.richest == "noisy" and not self.codec.has_noise_layer:
            raise JicdError(f"{self.name} has no 'noisy' layer. Use --keep exact.")

    @memory_to("encode it")
    def encode(
        self, pixels: Pixels, request: Request, metadata: Mapping[str, bytes] | None = None
    ) -> bytes:
        """`metadata` may hold the chunks `exif` and `icc`."""
        pixels = check_pixels(pixels)
        colour, alpha = split_alpha(as_planes(pixels))
        self.check(request)
        header = Header(
            self.entry.number or 0,
            width=pixels.shape[1],
            height=pixels.shape[0],
            channels=pixels.shape[2] if pixels.ndim == 3 else 0,
            dtype=pixels.dtype.name,
            depth=depth_of(colour),
            model=self.codec.model,
        )
        layout, chunks = layout_of(header), dict(metadata or {})
        if alpha is not None:
            chunks["alpha"] = alpha_coding.encode(alpha)

        coded = self._base(colour, layout, request, Container(header, chunks))
        chunks["denoised"] = coded.payload
        if request.richest == "noisy":
            chunks["noisy"] = self._noise(colour, coded, layout, request.noise_bpp)
        elif request.richest == "exact":
            from jicd.layers import exact

            base = self.codec.decode(coded, layout) if self.codec.reproducible else None
            chunks["exact"] = exact.encode(colour, base, layout, int(request.max_error or 0))
        return container.pack(Container(replace(header, quality=coded.quality), chunks))

    def _base(self, colour: Pixels, layout: Layout, request: Request, rest: Container) -> Coded:
        if request.bpp is None:
            quality = scale.DEFAULT if request.quality is None else float(request.quality)
            return self.codec.encode(colour, layout, Target(quality))

        def attempt(size: int) -> tuple[Coded, int]:
            coded = self.codec.encode(colour, layout, Target(size=size))
            return coded, len(coded.payload)

        overhead, least = len(container.pack(rest)), rest.header.least_bytes
        return _meet_rate(attempt, request.bpp, layout, "the picture", overhead, least)

    def _noise(self, colour: Pixels, coded: Coded, layout: Layout, bpp: float | None) -> bytes:
        if bpp is None:
            return self.codec.encode_noise(colour, coded, layout, None)

        def attempt(size: int) -> tuple[bytes, int]:
            payload = self.codec.encode_noise(colour, coded, layout, size)
            return payload, len(payload)

        return _meet_rate(attempt, bpp, layout, "its noise")


def _meet_rate(
    attempt: Callable[[int], tuple[T, int]],
    bpp: float,
    layout: Layout,
    what: str,
    overhead: int = 0,
    least: int = 0,
) -> T:
    """The result whose chunk, with `overhead` bytes beside it, takes `bpp`; or what is in reach."""

    def rate(length: int) -> float:
        return 8 * max(overhead + container.chunk_bytes(length), least) / layout.pixels

    room = max(math.floor(bpp * layout.pixels / 8) - overhead, 0)
    result, length = attempt(max(2 * room - container.chunk_bytes(room), 0))
    if abs(rate(length) - bpp) <= RATE_TOLERANCE * bpp:
        return result
    raw = layout.pixels * layout.channels * layout.depth // 8
    low, high = (rate(attempt(size)[1]) for size in (0, 2 * raw + 1024))
    gap = f", and the nearest is {rate(length):.3g}" if low < bpp < high else ""
    raise JicdError(
        f"{bpp:g} bpp is out of reach: {what} can take {low:.3g} to {high:.3g} bpp{gap}."
    )


def check_layer(layer: str | None) -> None:
    if layer is not None and layer not in PICTURE_LAYERS:
        raise unknown("layer", str(layer), PICTURE_LAYERS)


def layout_of(header: Header) -> Layout:
    channels = 3 if header.channels >= 3 else 1
    return Layout(header.height, header.width, channels, header.depth, header.dtype)


class Decoder:
    """Decodes any number of files, and loads each codec that they need once."""

    def __init__(self, options: Options | None = None):
        self.options = options or Options()
        self._codecs: dict[str, Codec] = {}

    @memory_to("decode it")
    def decode(self, file: Container, layer: str | None = None) -> Pixels:
        check_layer(layer)
        if layer is None or (layer == "noisy" and "exact" in file.layers):
            layer = file.layers[-1]
        header, payload = file.header, file.layer(layer)
        codec, layout = self._codec(header), layout_of(header)
        coded = Coded(file.layer("denoised"), header.quality)

        if layer == "denoised":
            colour = codec.decode(coded, layout)
        elif layer == "noisy":
            colour = codec.decode_noise(coded, payload, layout)
        else:
            from jicd.layers import exact

            base = codec.decode(coded, layout) if codec.reproducible else None
            colour = exact.decode(payload, base, layout)
        alpha = (
            alpha_coding.decode(file.small_chunks["alpha"], layout) if header.has_alpha else None
        )
        return from_planes(with_alpha(colour, alpha), 3 if header.channels else 2)

    def _codec(self, header: Header) -> Codec:
        if header.codec == BURST_NUMBER:
            raise JicdError("it holds a burst of frames. Use `jicd burst decode`.")
        if header.frames != 1:
            raise JicdError("its header holds an impossible number of frames.")
        name = codec_name(header.codec, header.model.name)
        if name not in self._codecs:
            with about(f"it needs the model {header.model}" if header.model.name else name):
                self._codecs[name] = _open(name, self.options)
        codec = self._codecs[name]
        if not codec.model.same_weights(header.model):
            raise JicdError(
                f"it was made with the model {header.model}, not {codec.model}. "
                "Pass that model with --checkpoint."
            )
        return codec


def options_of(
    checkpoint: "PathLike | nn.Module | None",
    device: str,
    settings: Mapping[str, Any] | None = None,
) -> Options:
    if not isinstance(settings, Mapping | None):
        raise JicdError(f"the settings must be a dict, not {type(settings).__name__}.")
    if not isinstance(checkpoint, str | os.PathLike | None):
        from jicd import zoo

        return Options(settings or {}, zoo.checkpoint_of(checkpoint), str(device))
    path = None if checkpoint is None else os.fspath(checkpoint)
    return Options(settings or {}, path, str(device))


def encode(
    pixels: Pixels,
    codec: str = "compact",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    keep: str | None = None,
    noise_bpp: float | None = None,
    max_error: int | None = None,
    checkpoint: "PathLike | nn.Module | None" = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> bytes:
    """Compress a picture to the bytes of a `.jicd` file.

    Args:
        pixels: `uint8` or `uint16`, shaped (H, W) or (H, W, C).
        codec: A learned, wavelet or satellite codec.
        quality: From 1 to 8, and 4 by default.
        bpp: In place of a quality, the bits per pixel of the file with only its base layer.
        keep: The richest layer: `denoised`, `noisy` or `exact`. It is `denoised` unless
            `noise_bpp` or `max_error` implies another.
        noise_bpp: The bits per pixel of the `noisy` layer, and 2 by default.
        max_error: How far a sample of the `exact` layer may be from the input, and 0 by default.
        checkpoint: A module, or weights from `jicd.save` or `jicd export`, in place of the
            shipped ones.
        settings: The codec's own settings, as `--set` gives them.
        device: Where a learned codec runs.
    """
    request = Request(quality, bpp, keep, noise_bpp, max_error)
    return Encoder(codec, options_of(checkpoint, device, settings)).encode(pixels, request)


def decode(
    data: bytes,
    layer: str | None = None,
    *,
    checkpoint: "PathLike | nn.Module | None" = None,
    device: str = "cpu",
) -> Pixels:
    """The pixels of a `.jicd` file, with the type and shape that were encoded.

    Args:
        data: The file's bytes.
        layer: `denoised`, `noisy` or `exact`; by default the richest that the file holds.
        checkpoint: The weights that made the file, unless they are the shipped ones.
        device: Where a learned codec runs.
    """
    return Decoder(options_of(checkpoint, device)).decode(container.unpack(data), layer)


def load(name_or_path: PathLike = "compact", *, quality: int | None = None) -> "nn.Module":
    """A trained network, with CompressAI's `forward`, `compress` and `decompress`.

    Args:
        name_or_path: A shipped model, or a checkpoint.
        quality: Only for `paper`, which has a network for each of 1 to 6. It is 4 by default.
    """
    from jicd import zoo

    if not isinstance(name_or_path, str | os.PathLike):
        raise JicdError(f"expected a model's name or path, not {type(name_or_path).__name__}.")
    if name_or_path == "paper" and (quality is not None or not os.path.isfile("paper")):
        return zoo.load(registry.rung("paper", scale.DEFAULT if quality is None else quality))
    if quality is not None:
        raise JicdError(
            f"{name_or_path}: only 'paper' is loaded by quality. `compact` takes one in each call."
        )
    is_name = isinstance(name_or_path, str) and re.fullmatch(r"[\w-]+", name_or_path)
    if is_name and name_or_path not in registry.shipped() and not os.path.exists(name_or_path):
        raise unknown("shipped model", str(name_or_path), registry.shipped())
    return zoo.load(name_or_path)
