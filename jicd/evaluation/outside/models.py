"""Networks of others: any model with CompressAI's `compress` and `decompress`, and denoisers."""

import copy
import functools
import io
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from jicd.core import plugins
from jicd.core.codec import Codec, Coded, Degradation, Layout, Options, Restorer, Target
from jicd.core.learned import find_device, to_pixels, to_tensor
from jicd.core.pixels import Pixels
from jicd.errors import JicdError

_USUAL_STRIDE = 64
_ARRAY = 1
"""The type of msgpack's extension that holds a tensor."""


def is_model(thing: object) -> bool:
    """Whether it, or its instances, have CompressAI's two methods."""
    return all(callable(getattr(thing, name, None)) for name in ("compress", "decompress"))


def private_copy(model: Any, device: torch.device) -> Any:
    """In evaluation mode. The user's own keeps its mode, device and tables."""
    if not isinstance(model, nn.Module):
        return model
    kept = (value for module in model.modules() for value in vars(module).values())
    # A tensor that a training step left behind, with its graph, cannot be copied as it is.
    detached = {id(each): each.detach() for each in kept if torch.is_tensor(each) and each.grad_fn}
    return copy.deepcopy(model, detached).to(device).eval()


class ModelCodec(Codec):
    """Its file is the picture's size and the arguments of `decompress`, in msgpack.

    A second copy of the model decodes it, so nothing reaches the decoder but the file.
    """

    needs_scale = True

    def __init__(self, model: Any, options: Options):
        super().__init__(options)
        self._model, self._device = model, find_device(options.device)
        self.fixed_rate = "quality" not in plugins.parameters(model.compress)
        self.qualities = getattr(model, "qualities", None)

    @functools.cached_property
    def _encoder(self) -> Any:
        model = private_copy(self._model, self._device)
        if callable(update := getattr(model, "update", None)):
            plugins.call(update, force=True)  # Training leaves the tables stale.
        return model

    @functools.cached_property
    def _decoder(self) -> Any:
        return private_copy(self._encoder, self._device)

    @torch.no_grad()
    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        encoder, decoder = self._encoder, self._decoder
        x = _padded(_input(encoder, colour, layout, self._device), self._stride)
        coded = plugins.call(encoder.compress, x, quality=whole_if_possible(target.quality))
        if not (isinstance(coded, Mapping) and coded.keys() >= {"strings", "shape"}):
            raise JicdError("its `compress` must return a dict with 'strings' and 'shape'.")
        wanted = list(plugins.parameters(decoder.decompress))[2:]
        more = {name: coded[name] for name in wanted if name in coded}
        file = [layout.height, layout.width, coded["strings"], coded["shape"], *[more] * bool(more)]
        return Coded(msgpack.packb(file, default=_packed_tensor))

    @torch.no_grad()
    def decode(self, coded: Coded, layout: Layout) -> Pixels:
        height, width, strings, shape, *more = msgpack.unpackb(
            coded.payload, strict_map_key=False, list_hook=_shape_or_list, ext_hook=self._tensor
        )
        decoded = self._decoder.decompress(strings, shape, **dict(*more))
        if not (isinstance(decoded, Mapping) and "x_hat" in decoded):
            raise JicdError("its `decompress` must return a dict with 'x_hat'.")
        size = [side + -side % self._stride for side in (height, width)]
        x_hat = _checked(decoded["x_hat"], (1, _channels(self._decoder, layout), *size))
        return _pixels(x_hat[..., :height, :width], layout)

    @property
    def _stride(self) -> int:
        return int(getattr(self._model, "downsampling_factor", _USUAL_STRIDE))

    def _tensor(self, code: int, data: bytes) -> Tensor:
        return torch.from_numpy(np.load(io.BytesIO(data))).to(self._device)


class ModuleRestorer(Restorer):
    """A network from (1, C, H, W) in 0–1 to the same. If it asks, it is told `sigma` in 0–1."""

    needs_scale = True

    def __init__(self, module: nn.Module, options: Options):
        super().__init__(options)
        self._device = find_device(options.device)
        self._module = private_copy(module, self._device)

    @torch.no_grad()
    def restore(self, colour: Pixels, degradation: Degradation) -> Pixels:
        layout = degradation.layout
        x = _input(self._module, colour, layout, self._device)
        takes_sigma = "sigma" in plugins.parameters(self._module.forward)
        y = self._module(x, **{"sigma": degradation.sigma / layout.peak} if takes_sigma else {})
        return _pixels(_checked(y, tuple(x.shape)), layout)


def whole_if_possible(quality: float) -> float:
    """So that it can index a list, or stand in a command."""
    return int(quality) if float(quality).is_integer() else quality


def _channels(model: Any, layout: Layout) -> int:
    """A grey picture has three equal planes, unless the model's convolutions take just one."""
    modules = model.modules() if isinstance(model, nn.Module) else ()
    first = next((each for each in modules if isinstance(each, nn.Conv2d)), None)
    return 1 if layout.channels == 1 and first and first.in_channels == 1 else 3


def _input(model: Any, colour: Pixels, layout: Layout, device: torch.device) -> Tensor:
    x = to_tensor(colour, layout, device)[:, : _channels(model, layout)]
    return x.clone(memory_format=torch.contiguous_format)


def _padded(x: Tensor, multiple: int) -> Tensor:
    return F.pad(x, (0, -x.shape[3] % multiple, 0, -x.shape[2] % multiple), "replicate")


def _pixels(x: Tensor, layout: Layout) -> Pixels:
    return to_pixels(x.float().expand(-1, 3, -1, -1), layout)


def _checked(x: object, shape: tuple[int, ...]) -> Tensor:
    if not (isinstance(x, Tensor) and x.is_floating_point()):
        kind = x.dtype if isinstance(x, Tensor) else type(x).__name__
        raise JicdError(f"its picture must be a tensor of floats, not {kind}.")
    if x.shape != shape:
        raise JicdError(f"it returned the shape {tuple(x.shape)} for a picture of {shape}.")
    if not x.isfinite().all():
        raise JicdError("it returned values that are not finite.")
    if (mean := float(x.mean())) > 2:
        raise JicdError(f"it returned a picture whose mean is {mean:.3g}, where white is 1.")
    return x


def _packed_tensor(value: object) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, Tensor):
        raise JicdError(f"its `compress` returned a {type(value).__name__}, which no file holds.")
    stream = io.BytesIO()
    np.save(stream, value.cpu().numpy())
    return msgpack.ExtType(_ARRAY, stream.getvalue())


def _shape_or_list(items: list) -> Any:
    return torch.Size(items) if items and all(type(item) is int for item in items) else items
