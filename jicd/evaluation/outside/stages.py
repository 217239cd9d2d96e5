"""The user's objects as codecs and restorers, whose results are checked."""

from dataclasses import replace
from typing import Any

from torch import nn

from jicd.core import plugins
from jicd.core.codec import Codec, Coded, Degradation, Layout, Options, Restorer, Stage, Target
from jicd.core.pixels import Pixels, from_planes
from jicd.errors import JicdError
from jicd.evaluation.outside.fingerprint import fingerprint
from jicd.evaluation.outside.models import ModelCodec, ModuleRestorer, is_model, whole_if_possible
from jicd.evaluation.outside.programs import Program, ProgramCodec, digest_of


def is_codec(thing: Any) -> bool:
    """Whether it, or its instances, make files. Else it can only be a restorer."""
    if isinstance(thing, Program) or is_model(thing):
        return True
    is_network = issubclass(thing if isinstance(thing, type) else type(thing), nn.Module)
    methods = (getattr(thing, name, None) for name in ("encode", "decode"))
    return all(map(callable, methods)) and not (is_network and _has_forward(thing))


def _has_forward(network: Any) -> bool:
    """An autoencoder that denoises may have `encode` and `decode` too, on tensors."""
    kind: Any = network if isinstance(network, type) else type(network)
    return bool(kind.forward != nn.Module.forward)


def as_stage(thing: Any, name: str, device: str) -> Stage:
    options = Options(device=device)
    with plugins.blamed(name):
        if isinstance(thing, Codec):
            return CheckedCodec(name, thing)
        if is_codec(thing):
            kind: Any = ModelCodec if is_model(thing) else _ObjectCodec
            codec = (ProgramCodec if isinstance(thing, Program) else kind)(thing, options)
            return CheckedCodec(name, codec)
        if isinstance(thing, Restorer):
            return CheckedRestorer(name, thing)
        if isinstance(thing, nn.Module):
            return CheckedRestorer(name, ModuleRestorer(thing, options))
        if callable(function := getattr(thing, "restore", thing)):
            return CheckedRestorer(name, _FunctionRestorer(function))
        raise JicdError(
            f"a {type(thing).__name__} is no codec or restorer. Give a model with `compress` and "
            "`decompress`, an object with `encode` and `decode`, or a function of the pixels."
        )


def version_of(thing: Any) -> str | None:
    """All that decides its output, or None if that cannot be told.

    A network holds what it depends on. A function or a program may read anything, so it is known
    only if it states a `version`, and then by that and by all else that can be seen of it.
    """
    stated = getattr(thing, "version", None)
    if isinstance(stated, str | int | float) and stated != "":
        digest = digest_of(thing) if isinstance(thing, Program) else fingerprint(thing, False)
        return digest and f"version {stated}, digest {digest}"
    digest = fingerprint(thing) if isinstance(thing, nn.Module) else None
    return digest and f"digest {digest}"


def _given(colour: Pixels) -> Pixels:
    """A copy, shaped (H, W) if it is grey."""
    return from_planes(colour, 2 if colour.shape[2] == 1 else 3).copy()


class _ObjectCodec(Codec):
    """`encode(pixels, quality) -> bytes` and `decode(data) -> pixels`."""

    def __init__(self, thing: Any, options: Options):
        super().__init__(options)
        self._thing, self.lossless = thing, bool(getattr(thing, "lossless", False))
        self.fixed_rate = not set(list(plugins.parameters(thing.encode))[1:]) - {"peak"}
        self.qualities = getattr(thing, "qualities", None)

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        encode, quality = self._thing.encode, whole_if_possible(target.quality)
        if self.fixed_rate or "quality" in plugins.parameters(encode):
            return Coded(plugins.call(encode, _given(colour), quality=quality, peak=layout.peak))
        return Coded(plugins.call(encode, _given(colour), quality, peak=layout.peak))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        shape = layout.shape[: 2 if layout.channels == 1 else 3]
        known = {"shape": shape, "dtype": layout.dtype, "peak": layout.peak}
        decoded: Pixels = plugins.call(self._thing.decode, coded.payload, **known)
        return decoded


class _FunctionRestorer(Restorer):
    def __init__(self, function: Any):
        super().__init__()
        self._function = function

    def restore(self, colour: Pixels, degradation: Degradation) -> Pixels:
        known = {"sigma": degradation.sigma, "peak": degradation.layout.peak}
        restored: Pixels = plugins.call(self._function, _given(colour), **known)
        return restored


class CheckedCodec(Codec):
    def __init__(self, name: str, codec: Codec):
        super().__init__()
        self._name, self._codec, self.needs_scale = name, codec, codec.needs_scale
        self.fixed_rate, self.lossless = codec.fixed_rate, codec.lossless
        if codec.qualities is not None and not codec.fixed_rate:
            self.qualities = tuple(map(float, codec.qualities))

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        with plugins.blamed(self._name):
            coded = self._codec.encode(colour.copy(), layout, target)
            payload = getattr(coded, "payload", coded)
            if not isinstance(payload, bytes | bytearray | memoryview):
                raise JicdError(f"its `encode` must return bytes, not {type(payload).__name__}.")
            if not payload:
                raise JicdError("its `encode` returned no bytes.")
        return Coded(bytes(payload))

    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        with plugins.blamed(self._name):
            decoded = self._codec.decode(coded, layout)
            return plugins.checked_pixels(decoded, layout.shape, layout.dtype, layout.peak)


class CheckedRestorer(Restorer):
    def __init__(self, name: str, restorer: Restorer):
        super().__init__()
        self._name, self._restorer, self.oracle = name, restorer, restorer.oracle
        self.needs_scale = restorer.needs_scale

    def restore(self, colour: Pixels, degradation: Degradation) -> Pixels:
        if degradation.clean is not None:
            degradation = replace(degradation, clean=degradation.clean.copy())
        with plugins.blamed(self._name):
            restored = self._restorer.restore(colour.copy(), degradation)
            peak = degradation.layout.peak
            return plugins.checked_pixels(restored, colour.shape, colour.dtype.name, peak)
