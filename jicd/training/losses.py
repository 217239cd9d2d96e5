"""The names by which configs choose a loss of `compact`, or one for any network."""

from jicd.compact.losses import BaseLayerLoss, CodecLoss, DenoiserLoss, NoiseLayerLoss, TandemLoss
from jicd.training.outside import RateDistortionLoss

__all__ = [
    "BaseLayerLoss",
    "CodecLoss",
    "DenoiserLoss",
    "NoiseLayerLoss",
    "RateDistortionLoss",
    "TandemLoss",
]
