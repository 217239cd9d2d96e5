"""The decoders of a network in memory, for its weights as they are now."""

from collections.abc import Callable
from typing import Any

from jicd.compact.base_decoder import BaseDecoder
from jicd.compact.float64 import Float64Base, Float64Noise
from jicd.compact.int16.base import Int16Base
from jicd.compact.int16.noise import Int16Noise
from jicd.compact.network import Compact
from jicd.compact.noise_decoder import NoiseDecoder
from jicd.core.checkpoint import FLOAT64


def base_decoder_of(network: Compact) -> BaseDecoder:
    if _is_float64(network):
        return Float64Base(network.base, network.shape.base)
    return Int16Base(_finder(network), network.shape.base)


def noise_decoder_of(network: Compact) -> NoiseDecoder:
    if _is_float64(network):
        return Float64Noise(network.noise)
    return Int16Noise(_finder(network), network.shape.noise)


def _is_float64(network: Compact) -> bool:
    """A network keeps the arithmetic of its checkpoint, so that the two code alike."""
    return network.origin is not None and network.origin.card.arithmetic == FLOAT64


def _finder(network: Compact) -> Callable[[str], Any]:
    weights = network.state_dict()
    return lambda name: weights[name].float().cpu().numpy()
