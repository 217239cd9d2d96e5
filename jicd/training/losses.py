"""The names by which configs choose a loss of `compact`."""

from jicd.compact.losses import BaseLayerLoss, CodecLoss, DenoiserLoss, NoiseLayerLoss

__all__ = ["BaseLayerLoss", "CodecLoss", "DenoiserLoss", "NoiseLayerLoss"]
