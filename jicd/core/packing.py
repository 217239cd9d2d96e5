"""Kernels in 8 bits, for checkpoints that must be small. docs/format.md gives the layout.

Both directions work on the bytes of a safetensors file, so nothing else meets a packed kernel.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

_TOP = 127
_TAPS, _INPUTS = ":taps", ":inputs"


def packed(data: bytes, kernels: Iterable[str], metadata: dict[str, str]) -> bytes:
    """The same tensors, with those float16 `kernels` rounded to 8 bits."""
    tensors = safetensors.numpy.load(data)
    for name in kernels:
        tensors[name], tensors[name + _TAPS], tensors[name + _INPUTS] = _rounded(tensors[name])
    return safetensors.numpy.save(tensors, metadata)


def unpacked(data: bytes) -> bytes:
    """The inverse of `packed`. Each step is one IEEE operation, so all machines agree."""
    tensors = safetensors.numpy.load(data)
    for name in [name.removesuffix(_TAPS) for name in tensors if name.endswith(_TAPS)]:
        taps, inputs = tensors.pop(name + _TAPS), tensors.pop(name + _INPUTS)
        outputs, channels, *window = tensors[name].shape
        if (taps.shape, inputs.shape) != ((outputs, 1, *window), (1, channels, 1, 1)):
            raise ValueError(name)
        with np.errstate(all="ignore"):  # The reader refuses weights that are not finite.
            tensors[name] = (tensors[name] * _steps(taps, inputs)).astype(np.float16)
    return safetensors.numpy.save(tensors)


def _steps(taps: NDArray[Any], inputs: NDArray[Any]) -> NDArray[np.float32]:
    return taps.astype(np.float32) * inputs.astype(np.float32) / np.float32(_TOP)


def _rounded(kernel: NDArray[np.float16]) -> tuple[NDArray[Any], ...]:
    """The integers, a scale for each output and tap, and a scale for each input."""
    values = kernel.astype(np.float32)
    sizes = np.abs(values)
    inputs = _ratio(sizes, sizes.max((1, 2, 3), keepdims=True)).max((0, 2, 3), keepdims=True)
    taps = _ratio(sizes, inputs).max(1, keepdims=True).astype(np.float16)
    steps = _steps(taps, inputs).reshape(*kernel.shape[:2], -1)

    # Features are mostly smooth, so the sum of a filter's taps matters most. Each tap hands its
    # error on to the one with the next finer step.
    order = np.argsort(-steps, axis=2, kind="stable")
    values, steps = (np.take_along_axis(x.reshape(steps.shape), order, 2) for x in (values, steps))
    integers, error = np.zeros(steps.shape, np.int8), np.zeros(steps.shape[:2], np.float32)
    for tap in range(steps.shape[2]):
        wanted = values[..., tap] + error
        integers[..., tap] = np.rint(_ratio(wanted, steps[..., tap])).clip(-_TOP, _TOP)
        error = wanted - integers[..., tap] * steps[..., tap]
    return np.take_along_axis(integers, order.argsort(2), 2).reshape(kernel.shape), taps, inputs


def _ratio(values: NDArray[Any], scales: NDArray[Any]) -> NDArray[Any]:
    """0 where the scale is 0."""
    return np.asarray(values / np.where(scales > 0, scales, np.float32(np.inf)))
